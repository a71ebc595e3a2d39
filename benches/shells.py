"""Large spheres on shells, against their series.

`python benches/shells.py JOB [COMMAND ...]` runs one job with several builds of `parcq`, side by side.
"""

import functools
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import bodies
import matplotlib.pyplot as plt
import numpy as np
import series
import sums
from measure import ROOT, Rows, command, duration, program, ratio, size, watch
from numpy.typing import NDArray

import parcq

RADIUS, SPEED = 0.0875, 343
ANGLES = np.radians([0, 60, 90, 120, 150, 170, 180])
ON_SPHERE = np.c_[-np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES]
# These and the sources are in radii.
PROBES = np.r_[ON_SPHERE, 2 * ON_SPHERE[::3]]
SOURCES = np.array([[-3, 0, 0], [0, 1.8, 2.4]])

Spectra = NDArray[np.complex128]
Outcome = tuple[dict[str, float], str]


def save(sphere: parcq.Mesh, folder: Path) -> Path:
    """At the size of a head."""
    with (folder / "head.obj").open("w") as file:
        np.savetxt(file, RADIUS * sphere.vertices, "v %.17g %.17g %.17g")
        np.savetxt(file, sphere.triangles + 1, "f %d %d %d")
    return folder / "head.obj"


def spectra(
    executable: str, rings: int, options: str, files: tuple[str, ...] = ("spectrum.csv",)
) -> tuple[dict[str, float], NDArray[np.float64], Spectra]:
    """The cost, the wavenumbers, and the total fields by file, wavenumber and probe."""
    with tempfile.TemporaryDirectory() as name:
        folder, surface = Path(name), save(bodies.globe(rings), Path(name))
        np.savetxt(folder / "probes.csv", RADIUS * PROBES, delimiter=",")
        line = f"{surface} --unit m --probes {folder}/probes.csv --spectrum {folder}/spectrum.csv"
        cost = watch(executable, "scatter", *f"{line} --output {folder}/field.csv {options}".split())
        tables = np.array([np.loadtxt(folder / file, delimiter=",", skiprows=1) for file in files])
    return cost, 2 * np.pi * tables[0, :, 0] * RADIUS / SPEED, tables[..., 1::3] - 1j * tables[..., 2::3]


def level_error(found: Spectra, exact: Spectra) -> str:
    """Wherever the level is within 20 dB of the probe's peak."""
    is_loud = abs(exact) > 0.1 * abs(exact).max(axis=-2, keepdims=True)
    return f"{abs(20 * np.log10(abs(found / exact)))[is_loud].max():.3f} dB"


def draw(wavenumbers: NDArray[np.float64], found: Spectra, summed: Spectra) -> None:
    frequencies = wavenumbers * SPEED / (2 * np.pi * RADIUS)
    levels, exact = (20 * np.log10(abs(field)) for field in (found, summed))
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    for k, angle in enumerate(np.degrees(ANGLES)):
        axes.plot(frequencies / 1000, levels[:, k], label=f"{angle:.0f}°")
    axes.plot(frequencies[::6] / 1000, exact[::6, : len(ANGLES)], "k.", markersize=3)
    axes.set(xlabel="frequency in kHz", ylabel="pressure over the incident one, in dB", xlim=(0, 8))
    axes.set_title("On a rigid sphere of radius 8.75 cm; dots are the series")
    figure.legend(title="from the front", loc="outside right center")
    figure.savefig(ROOT / "docs" / "figures" / "rigid-sphere.png", dpi=110)


def rigid(executable: str) -> Outcome:
    cost, wavenumbers, [found] = spectra(executable, 50, "--wall hard --max-frequency 8000")
    exact = [
        [series.transfer(k, x, lambda _: 0) + np.exp(1j * k * x[0]) for x in PROBES] for k in wavenumbers
    ]
    draw(wavenumbers, found, np.array(exact))
    return cost, level_error(found, np.array(exact))


def first_steps(executable: str, rings: int) -> Outcome:
    """A short run, with as many edges to a wavelength and to a step on any mesh."""
    options = f"--unit m --wall hard --max-frequency {160 * rings} --steps 16 --t-end {0.0253 / rings}"
    with tempfile.TemporaryDirectory() as name:
        return command(executable, save(bodies.globe(rings), Path(name)), options)[0], ""


def two_sources(executable: str) -> Outcome:
    sources = " ".join(f"--excitation source:{x},{y},{z}" for x, y, z in RADIUS * SOURCES)
    options, files = f"--wall hard --max-frequency 20000 {sources}", ("spectrum.1.csv", "spectrum.2.csv")
    cost, wavenumbers, found = spectra(executable, 112, options, files)
    exact = [[[series.from_source(k, source, x) for x in PROBES] for k in wavenumbers] for source in SOURCES]
    return cost, level_error(found, np.array(exact) / RADIUS)


def absorbing(executable: str) -> Outcome:
    """The error of the scattered field, over each probe's peak."""
    delay, rate = 5.6e-4, SPEED / RADIUS
    probes = " ".join(f"--probe={x},{y},{z}" for x, y, z in RADIUS * PROBES)
    options = f"--unit m --wall admittance:0.5 --max-frequency 8000 --pulse-delay {delay} {probes}"
    with tempfile.TemporaryDirectory() as name:
        cost, field = command(executable, save(bodies.globe(50), Path(name)), options)
    sharpness = (2 * np.pi * 8000 / rate) ** 2 / (4 * np.log(10))
    transfer = functools.partial(series.transfer, admittance=lambda _: 0.5)
    exact = series.echo(PROBES, rate * field[:, 0], sharpness, rate * delay, transfer)
    return cost, f"{(abs(field[:, 1:] - exact) / abs(exact).max(axis=0)).max():.2%}"


def soft(executable: str) -> Outcome:
    cost, error = sums.on_shells(parcq.Mesh.sphere(50), executable)
    return cost, f"{error:.1e}"


JOBS: dict[str, tuple[str, Callable[[str], Outcome]]] = {
    "rigid": ("Rigid, 20,000 triangles, to 8 kHz", rigid),
    "coarse": ("Rigid, 20,000 triangles, 16 steps", functools.partial(first_steps, rings=50)),
    "fine": ("Rigid, 199,712 triangles, 16 steps", functools.partial(first_steps, rings=158)),
    "two_sources": ("Rigid, 100,352 triangles, two sources, to 20 kHz", two_sources),
    "absorbing": ("β = 0.5, 20,000 triangles, to 8 kHz", absorbing),
    "soft": ("Soft, 50,000 triangles", soft),
}


def heads() -> Rows:
    yield ["sphere", "largest error", "time", "peak memory"]
    for title, job in (JOBS[name] for name in ("rigid", "two_sources", "absorbing", "coarse", "fine")):
        cost, error = job(program("parcq"))
        yield [title, error, duration(cost["seconds"]), size(cost["bytes"])]


SECTIONS = {section.__name__: section for section in (heads,)}

if __name__ == "__main__":
    (title, job), costs = JOBS[sys.argv[1]], []
    for executable in sys.argv[2:] or [program("parcq")]:
        cost, error = job(executable)
        costs.append(cost)
        gains = [ratio(costs[0][key] / cost[key]) for key in ("seconds", "bytes")]
        print(title, executable, error, duration(cost["seconds"]), size(cost["bytes"]), *gains, sep=" | ")
