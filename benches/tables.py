"""The adaptive table on users' own operators: evaluations, memory, and a race against plain CQ."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.linalg
from frequency_sums import Array, Complex
from measure import DATA, ROOT, Rows, duration, ratio, scatter, size, watch

import parcq

sys.path.append(str(ROOT / "python" / "tests"))
from scatterers import CROSSING, SCATTERERS, sphere  # noqa: E402

CROSSINGS, STEPS, TOL = 30, 500, 1e-6
ROOT6 = 6**0.5
RADAU3 = np.array(
    [
        [(88 - 7 * ROOT6) / 360, (296 - 169 * ROOT6) / 1800, (-2 + 3 * ROOT6) / 225],
        [(296 + 169 * ROOT6) / 1800, (88 + 7 * ROOT6) / 360, (-2 - 3 * ROOT6) / 225],
        [(16 - ROOT6) / 36, (16 + ROOT6) / 36, 1 / 9],
    ]
)


def gap(found: Array, exact: Array) -> float:
    return float(np.abs(found - exact).max() / np.abs(exact).max())


def following() -> Rows:
    yield ["kernel", "evaluations", "error", "by Hardy", "ten times the run", "`tol` 1e-8", "to `rtol` 1e-4"]
    for name, scatterer in SCATTERERS.items():
        job, t_end = scatterer(100), CROSSINGS * CROSSING
        found, hardy, closer, exact = (
            parcq.solve(*job, t_end, STEPS, method="radau3", tol=tol, sampling=rule)
            for tol, rule in ((TOL, "auto"), (TOL, "hardy"), (1e-8, "auto"), (1e-10, "standard"))
        )
        longer = parcq.solve(*job, 10 * t_end, 10 * STEPS, method="radau3", tol=TOL)
        runs = (found, hardy, longer, closer, parcq.solve(*job, t_end, rtol=1e-4))
        first, *others = (str(run.stats["evaluations"]) for run in runs)
        yield [name, first, f"{gap(found.u, exact.u):.0e}", *others]


def dense_memory() -> Rows:
    def row(name: str, unknowns: int, cost: dict[str, float]) -> list[str]:
        matrices = cost["bytes"] / (16 * unknowns**2)
        return [name, str(unknowns), duration(cost["seconds"]), size(cost["bytes"]), f"{matrices:.1f}"]

    yield ["run", "unknowns", "time", "peak memory", "in complex matrices"]
    for unknowns in (1500, 3000):
        yield row("the 3D single layer", unknowns, watch(sys.executable, Path(__file__), unknowns))
    cube = scatter("cube-fine.msh", "--steps 5120 --method bdf1")
    yield row(f"the paper's cube, from {cube['evaluations']} evaluations", 2748, cube)


def plain_cq(
    kernel: Callable[[complex], Complex], data: Callable[[float], Array], t_end: float, steps: int
) -> Array:
    """Textbook Radau IIA all at once: one solve for each eigenvalue on half of a circle."""
    step, radius = t_end / steps, (TOL / 10) ** (1 / steps)
    samples = np.array([[data((n + c) * step) for c in RADAU3.sum(1)] for n in range(steps)])
    powers = radius ** np.arange(steps)[:, None, None]
    spectrum = np.fft.rfft(samples * powers, axis=0)
    for k, zeta in enumerate(radius * np.exp(-2j * np.pi * np.arange(len(spectrum)) / steps)):
        inverses, vectors = np.linalg.eig(RADAU3 + zeta / (1 - zeta) * RADAU3[-1])
        loads = zip(1 / (inverses * step), np.linalg.solve(vectors, spectrum[k]), strict=True)
        spectrum[k] = vectors @ [
            scipy.linalg.lu_solve(scipy.linalg.lu_factor(kernel(s)), f) for s, f in loads
        ]
    return np.asarray((np.fft.irfft(spectrum, steps, axis=0) / powers)[:, -1])


def own_operator() -> Rows:
    import bempp_cl.api as api

    mesh, crossing, calls = parcq.Mesh.read(DATA / "cube-coarse.msh"), 3**0.5, [0]
    grid = api.Grid(mesh.vertices.T, mesh.triangles.T)
    space, ahead = api.function_space(grid, "DP", 0), grid.centroids @ [0.8, 0.48, 0.36]

    def kernel(s: complex) -> Complex:
        calls[0] += 1
        layer = api.operators.boundary.helmholtz.single_layer(
            space, space, space, 1j * s, device_interface="numba"
        )
        return np.asarray(layer.weak_form().to_dense())

    def timed(job: Callable[..., Array], *arguments: object) -> tuple[Array, float, int]:
        calls[0], start = 0, time.perf_counter()
        return job(*arguments), time.perf_counter() - start, calls[0]

    def ours(data: Callable[[float], Array], t_end: float, steps: int, tol: float) -> Array:
        return parcq.solve(kernel, data, t_end, steps, method="radau3", tol=tol, start="plain").u[1:]

    # This compiles its kernels.
    kernel(1 + 1j)
    yield [
        "crossings",
        "steps",
        "plain CQ: evaluations",
        "time",
        "error",
        "parcq: evaluations",
        "time",
        "error",
        "gain",
    ]
    for crossings in (CROSSINGS, 6, 3, 1.5):
        t_end, steps = crossings * crossing, round(STEPS * crossings / CROSSINGS)
        # A short run needs a short pulse.
        width = min(0.5, t_end / 12)

        def data(t: float, width: float = width) -> Array:
            return np.asarray(-grid.volumes * np.exp(-(((t - ahead - 1) / width - 4) ** 2)))

        exact = ours(data, t_end, steps, 1e-9)
        runs = timed(plain_cq, kernel, data, t_end, steps), timed(ours, data, t_end, steps, TOL)
        cells = ([str(count), duration(seconds), f"{gap(u, exact):.0e}"] for u, seconds, count in runs)
        yield [
            f"{crossings:g}",
            str(steps),
            *(cell for run in cells for cell in run),
            ratio(runs[0][1] / runs[1][1]),
        ]


SECTIONS = {section.__name__: section for section in (following, dense_memory, own_operator)}

if __name__ == "__main__":
    parcq.solve(*sphere(int(sys.argv[1])), CROSSINGS * CROSSING, STEPS, method="radau3", tol=TOL)
