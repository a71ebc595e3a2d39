"""Large spheres on shells, against their series.

`python benches/shells.py JOB [COMMAND ...]` runs one job with each of several builds of `parcq`, side by side.
"""

import functools
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import bodies
import numpy as np
import series
import sums
from measure import Rows, duration, program, ratio, size, watch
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


def spectra(
    executable: str, rings: int, options: str, files: tuple[str, ...] = ("spectrum.csv",)
) -> tuple[dict[str, float], NDArray[np.float64], Spectra]:
    """The cost, the wavenumbers, and the total fields by file, wavenumber and probe, for a sphere of head size."""
    mesh = bodies.globe(rings)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "head.obj").open("w") as file:
            np.savetxt(file, RADIUS * mesh.vertices, "v %.17g %.17g %.17g")
            np.savetxt(file, mesh.triangles + 1, "f %d %d %d")
        np.savetxt(folder / "probes.csv", RADIUS * PROBES, delimiter=",")
        line = f"{folder}/head.obj --unit m --probes {folder}/probes.csv --spectrum {folder}/spectrum.csv"
        cost = watch(executable, "scatter", *f"{line} --output {folder}/field.csv {options}".split())
        tables = np.array([np.loadtxt(folder / file, delimiter=",", skiprows=1) for file in files])
    return cost, 2 * np.pi * tables[0, :, 0] * RADIUS / SPEED, tables[..., 1::3] - 1j * tables[..., 2::3]


def under_a_plane_wave(wavenumbers: NDArray[np.float64], admittance: float) -> Spectra:
    total = [
        [series.transfer(k, x, lambda _: admittance) + np.exp(1j * k * x[0]) for x in PROBES]
        for k in wavenumbers
    ]
    return np.array(total)


def level_error(found: Spectra, exact: Spectra) -> str:
    """Wherever the level is within 20 dB of the probe's peak."""
    is_loud = abs(exact) > 0.1 * abs(exact).max(axis=-2, keepdims=True)
    return f"{abs(20 * np.log10(abs(found / exact)))[is_loud].max():.3f} dB"


def rigid(executable: str, rings: int = 50) -> Outcome:
    cost, wavenumbers, [found] = spectra(executable, rings, "--wall hard --max-frequency 8000")
    return cost, level_error(found, under_a_plane_wave(wavenumbers, 0))


def two_sources(executable: str) -> Outcome:
    sources = " ".join(f"--excitation source:{x},{y},{z}" for x, y, z in RADIUS * SOURCES)
    options, files = f"--wall hard --max-frequency 20000 {sources}", ("spectrum.1.csv", "spectrum.2.csv")
    cost, wavenumbers, found = spectra(executable, 112, options, files)
    exact = [[[series.from_source(k, source, x) for x in PROBES] for k in wavenumbers] for source in SOURCES]
    return cost, level_error(found, np.array(exact) / RADIUS)


def absorbing(executable: str) -> Outcome:
    cost, wavenumbers, [found] = spectra(executable, 50, "--wall admittance:0.5 --max-frequency 8000")
    exact = under_a_plane_wave(wavenumbers, 0.5)
    return cost, f"{(abs(found - exact) / abs(exact).max(axis=0)).max():.2%}"


def soft(executable: str) -> Outcome:
    cost, error = sums.on_shells(parcq.Mesh.sphere(50), executable)
    return cost, f"{error:.1e}"


JOBS: dict[str, tuple[str, Callable[[str], Outcome]]] = {
    "rigid": ("Rigid, 20,000 triangles, to 8 kHz", rigid),
    "rigid_fine": ("The same with 199,712 triangles", functools.partial(rigid, rings=158)),
    "two_sources": ("Rigid, 100,352 triangles, two sources, to 20 kHz", two_sources),
    "absorbing": ("β = 0.5, 20,000 triangles, to 8 kHz", absorbing),
    "soft": ("Soft, 50,000 triangles", soft),
}


def heads() -> Rows:
    yield ["sphere", "largest error", "time", "peak memory"]
    for title, job in (JOBS[name] for name in ("rigid", "rigid_fine", "two_sources", "absorbing")):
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
