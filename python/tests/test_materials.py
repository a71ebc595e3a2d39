"""Walls from impedances, and the reverberation of rooms."""

import pickle

import numpy as np
import pytest
from scenes import error, scaled, scatter, table, write_obj
from scipy import signal

from parcq import Mesh, Scattering, Wall, Wave

SPEED, DENSITY = 343, 1.204


def miki(frequency, flow_resistivity, thickness):
    """The impedance over ρc, with the coefficients for 1000·f/σ."""
    x = 1e3 * frequency / flow_resistivity
    wavenumber = 2 * np.pi * frequency / SPEED * (1 + (7.81 - 11.41j) * x**-0.618)
    return -1j * (1 + (5.50 - 8.43j) * x**-0.632) / np.tan(wavenumber * thickness)


def reflection(wall, frequencies):
    beta = np.array([wall.admittance_at(2j * np.pi * frequency) for frequency in frequencies])
    return (1 - beta) / (1 + beta)


@pytest.mark.parametrize("layer", [(10e3, 0.05), (5e3, 0.2), (50e3, 0.01), (200e3, 1), (2e7, 0.1)])
def test_a_porous_layer_is_passive_and_reflects_as_mikis(layer):
    wall, audible = pickle.loads(pickle.dumps(Wall.miki(*layer))), np.geomspace(20, 20e3, 333)
    impedance = miki(audible, *layer)
    assert abs(reflection(wall, audible) - (impedance - 1) / (impedance + 1)).max() < 0.02
    assert abs(reflection(wall, np.geomspace(0.01, 1e6, 999))).max() <= 1
    assert reflection(Wall("miki:{},{}".format(*layer)), [500]) == reflection(wall, [500])


def test_a_noisy_measurement_is_smoothed():
    frequencies, random = np.linspace(100, 2000, 1500), np.random.default_rng(0)
    impedance = miki(frequencies, 20e3, 0.04)
    exact = (impedance - 1) / (impedance + 1)
    measured = exact + 0.003 * random.standard_normal((1500, 2)) @ (1, 1j)
    wall = Wall.impedance(zip(frequencies, (1 + measured) / (1 - measured), strict=True))
    assert abs(reflection(wall, frequencies) - exact).max() < 0.005


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Wall.impedance({f: -1 + 0j for f in (100, 200)}), "no wall that reacts in time"),
        (lambda: Wall.impedance({}), "distinct positive frequencies"),
        (lambda: Wall.impedance({100: complex("nan")}), "finite"),
        (lambda: Wall.miki(10, 50), "flow resistivity from 1000"),
        (lambda: Scattering(Mesh.cube(1), Wave(source=(2, 0, 0)), wall="miki:1e4,0.05"), "say what it is in"),
    ],
)
def test_what_is_no_material_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_tube_hears_its_end_through_a_materials_file(tmp_path):
    """A piston drives a plane wave towards the material at x = 0.5."""
    tube = scaled(Mesh.cube(1), (0.5, 0.1, 0.1))
    x = tube.vertices[tube.triangles][..., 0].mean(axis=1)
    write_obj(
        tmp_path / "tube.obj", tube, {"g cone": x == 0, "g end": x == 0.5, "g pipe": (x > 0) & (x < 0.5)}
    )
    frequencies = np.geomspace(20, 1000, 18)
    rows = [[z.real, z.imag] for z in (DENSITY * SPEED * miki(frequencies, 20e3, 0.15)).tolist()]
    text = f"[measured]\nfrequencies = {frequencies.tolist()}\nimpedance = {rows}\n"
    (tmp_path / "walls.toml").write_text(text + "[wool]\nflow_resistivity = 20e3\nthickness = 0.15\n")
    line = "tube.obj --unit m --materials walls.toml --wall hard --velocity cone --probe 0.45,0.05,0.05"
    for name in "measured", "wool":
        found = table(tmp_path, f"{line} --wall end={name} --max-frequency 700 --spectrum s.csv", "s.csv")
        found = found[(found[:, 0] > 100) & (found[:, 0] < 500)]
        k, z = 2 * np.pi * found[:, 0] / SPEED, miki(found[:, 0], 20e3, 0.15)
        exact = (z * np.cos(0.05 * k) + 1j * np.sin(0.05 * k)) / (np.cos(0.5 * k) + 1j * z * np.sin(0.5 * k))
        assert error(found[:, 1] + 1j * found[:, 2], exact) < 0.05


def schroeder(response, middle, period=4, rate=2000):
    """T30 and EDT at each probe, with SciPy's filter. The WAV file's low cut would change the early decay."""
    frequencies = np.arange(1, int(period * response.band.high)) / period
    band = signal.butter(3, [middle / 2**0.5, middle * 2**0.5], "bandpass", analog=True)
    is_heard = frequencies > response.band.low
    gains = signal.freqs(*band, frequencies)[1] * np.exp(-2j * np.pi * frequencies * 0.2)
    spectra = np.zeros((len(frequencies) + 1, 2), complex)
    spectra[1:][is_heard] = gains[is_heard, None] * response.at(frequencies[is_heard])
    return [decay_times(heard[: len(heard) // 2], rate) for heard in np.fft.irfft(spectra.T, period * rate)]


def decay_times(response, rate):
    energy = np.cumsum(response[::-1] ** 2)[::-1]
    levels, times = 10 * np.log10(energy / energy[0]), np.arange(len(energy)) / rate
    parts = [(levels < -low) & (levels > -high) for low, high in [(5, 35), (0.1, 10.1)]]
    return [-60 / np.polyfit(times[part], levels[part], 1)[0] for part in parts]


def test_a_room_reverberates_as_its_impulse_response_does(tmp_path):
    room, probes = scaled(Mesh.cube(1), (2.3, 1.9, 1.5)), [(1.9, 1.5, 1.2), (0.4, 1.4, 0.3)]
    options = {"unit": "m", "wall": "admittance:0.04", "max_frequency": 125}
    problem = Scattering(room, Wave(source=(0.3, 0.4, 0.35)), probes, **options)
    run = problem.solver()
    response = problem.response(problem.solve(**run)[0], **run)
    times = response.reverberation()
    assert times.frequencies.tolist() == [31.25, 62.5]
    expected = np.array([schroeder(response, middle) for middle in times.frequencies])
    assert np.stack([times.t30, times.edt], axis=-1) == pytest.approx(expected, rel=0.03)
    # The one mode in the upper octave is the first along x.
    decay = SPEED * 0.04 * (2 / 2.3 + 1 / 1.9 + 1 / 1.5)
    assert times.t30[1] == pytest.approx(3 * np.log(10) / decay, rel=0.1)

    write_obj(tmp_path / "room.obj", room, {"g all": slice(None)})
    line = "room.obj --unit m --max-frequency 125 --probe 1.9,1.5,1.2 --reverberation t.csv"
    found = table(tmp_path, f"{line} --source 0.3,0.4,0.35 --wall admittance:0.04", "t.csv")
    assert found == pytest.approx(np.c_[times.frequencies, times.t30[:, 0], times.edt[:, 0]], rel=0.01)
    assert "only a room" in scatter(tmp_path, f"{line} --source 5,5,5 --wall hard").stderr
    cut = scatter(tmp_path, f"{line} --source 0.3,0.4,0.35 --wall hard --t-end 0.3")
    assert "before the octave" in cut.stderr
