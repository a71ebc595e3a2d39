"""Scattering to a given error beside bempp-cl, NGSolve and the first release, and meshes of 50,000 triangles."""

import functools
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import frequency_sums as peers
import numpy as np
import series
from frequency_sums import Array, Complex, Pulse, error
from matplotlib.figure import Figure
from measure import DATA, ROOT, Rows, command, duration, native, program, ratio, released, size
from scipy.interpolate import make_interp_spline

import parcq

CUBE = DATA / "cube-fine.msh"
ON_CUBE = Pulse((0.8, 0.48, 0.36), 10, 2.5, 6, [(-1.5, 0.3, 0.2), (2, 1, 0.7), (0.4, -1.6, 1.3)])
GOALS = (1e-2, 1e-3, 1e-4)
HEADLINE = 1e-3
# Its spectrum is down to 1% at ω = 43, and the edges of 50,000 triangles are 0.024 long.
ON_SPHERE = Pulse((1, 0, 0), 100, 1.4, 5, [(-1.5, 0, 0), (0, 1.5, 0), (1.5, 0, 0)])


class Run(NamedTuple):
    seconds: float
    error: float
    peak_bytes: float
    setting: str


@functools.cache
def converged() -> tuple[Array, Array]:
    """The cube's field from the exact operator, for so long that its Laplace transform is known."""
    options = ON_CUBE._replace(t_end=12).options()
    field = command(program("parcq"), CUBE, f"{options} --method radau5 --steps 160 --tol 1e-6 --all-at-once")[1]
    times = np.linspace(0, 12, 1201)
    return times, make_interp_spline(field[:, 0], field[:, 1:], k=9)(times)


def exact_at(times: Array) -> Array:
    return np.asarray(make_interp_spline(*converged(), k=5)(times))


def on_cube(executable: str, setting: str) -> Run:
    stats, field = command(executable, CUBE, f"{ON_CUBE.options()} {setting}")
    return Run(stats["seconds"], error(field[:, 1:], exact_at(field[:, 0])), stats["bytes"], setting)


def transfer(ks: Complex) -> Complex:
    times, field = converged()
    spectrum = np.sqrt(np.pi / ON_CUBE.sharpness) * np.exp(1j * ks * ON_CUBE.delay - ks**2 / (4 * ON_CUBE.sharpness))
    return np.asarray(np.exp(1j * np.outer(ks, times)) @ field * times[1] / spectrum[:, None])
