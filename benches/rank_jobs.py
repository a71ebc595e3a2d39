"""What each rank runs for `ranks.py`: a function of this file, by its name and arguments."""

import itertools
import json
import signal
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

import parcq
from parcq.kernels import ByRows, SingleLayer

WORLD = MPI.COMM_WORLD
Figures = dict[str, float]
Signal = Callable[[float], NDArray[np.float64]]


class Counting(MPI.Intracomm):
    """Counts the messages of this rank, their bytes, and the processor time that they take."""

    spent = np.zeros(3)

    def _counted(self, size: int, operation: Callable[..., None], *arguments: Any) -> None:
        start = time.process_time()
        operation(*arguments)
        Counting.spent = Counting.spent + (1, size, time.process_time() - start)

    def Allreduce(self, in_place: Any, array: Any) -> None:
        self._counted(array.nbytes, super().Allreduce, in_place, array)

    def Sendrecv_replace(self, array: Any, *partner_and_tags: int) -> None:
        self._counted(array.nbytes, super().Sendrecv_replace, array, *partner_and_tags)


def pulse(places: NDArray[np.float64], weights: NDArray[np.float64]) -> Signal:
    return lambda t: weights * np.exp(-10 * (places - t + 2.5) ** 2)


def cloud(kind: str, d: int) -> tuple[Any, Signal]:
    """Points on a sphere that hear each other, without symmetry: a `dense` kernel, or one by `rows`."""
    points = np.random.default_rng(1).normal(size=(d, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)

    def rows(s: complex, rows: range) -> NDArray[np.complex128]:
        distances = np.sqrt(np.maximum(2 - 2 * points[rows] @ points.T, 0))
        block = np.exp(-s * distances) * ((1 + 0.3 * points[:, 0]) / (distances + 0.1) / (2 * d))
        block[np.arange(len(rows)), rows] += 1
        return block

    return ByRows(rows, (d, d)) if kind == "rows" else lambda s: rows(s, range(d)), pulse(
        points[:, 0], np.ones(d)
    )


def ring(d: int) -> tuple[Any, Signal]:
    """Points on a circle, as an operator that is applied by FFT."""
    angles = 2 * np.pi * np.arange(d) / d
    distances = 2 * np.sin(angles / 2)

    def kernel(s: complex) -> LinearOperator:
        symbol = 1 + np.fft.fft(np.exp(-s * distances) / (distances + 0.1)) / (3 * d)
        return LinearOperator((d, d), lambda x: np.fft.ifft(symbol * np.fft.fft(x.ravel())), dtype=complex)

    return kernel, pulse(np.cos(angles), np.ones(d))


def sphere(divisions: int) -> tuple[parcq.Mesh, Signal]:
    mesh = parcq.Mesh.sphere(divisions)
    return mesh, pulse(mesh.vertices[mesh.triangles].mean(axis=1)[:, 0], mesh.areas)


def solved(kernel: Any, rhs: Signal, steps: int, output: str, **options: Any) -> Figures:
    WORLD.barrier()
    start = time.perf_counter()
    solution = parcq.solve(kernel, rhs, 6, steps, tol=1e-6, comm=WORLD, **options)
    seconds = time.perf_counter() - start
    if WORLD.rank == 0:
        np.save(output, solution.u)
    return {"solve_seconds": seconds, "evaluations": solution.stats["evaluations"]}


def dense(kind: str, d: str, output: str) -> Figures:
    kernel, rhs = cloud(kind, int(d))
    plan = parcq.plan(kernel, 6, 256, dimension=int(d), tol=1e-6, comm=WORLD)
    return {"planned": plan.bytes, **solved(kernel, rhs, 256, output)}


def bempp(divisions: str, output: str) -> Figures:
    import bempp_cl.api as api

    mesh, rhs = sphere(int(divisions))
    space = api.function_space(api.Grid(mesh.vertices.T, mesh.triangles.T), "DP", 0)

    def single_layer(s: complex) -> NDArray[np.complex128]:
        operator = api.operators.boundary.helmholtz.single_layer(space, space, space, 1j * s)
        return np.asarray(operator.weak_form().to_dense())

    # The first call compiles.
    single_layer(1 + 1j)
    return solved(single_layer, rhs, 128, output, memory=2, growth=0)


def traffic(kind: str, size: str, steps: str) -> Figures:
    """Per step of a prepared march, on the busiest rank."""
    if kind == "shells":
        mesh, rhs = sphere(int(size))
        kernel = SingleLayer(mesh).shells()
    else:
        kernel, rhs = ring(int(size)) if kind == "operator" else cloud(kind, int(size))
    d = len(rhs(0))
    prepared = parcq.prepare(
        kernel, 6, int(steps), dimension=d, tol=1e-5, method="bdf1", comm=Counting(WORLD)
    )
    before, start = Counting.spent, time.process_time()
    stats = prepared.solve(rhs).stats
    messages, sent, waited = Counting.spent - before
    busy = WORLD.allreduce(time.process_time() - start - waited, MPI.MAX)
    per_step = {"messages": messages, "sent": sent, "busy": busy}
    return {
        "d": d,
        "operators": stats["stored_operators"],
        **{k: x / int(steps) for k, x in per_step.items()},
    }


class Injected(BaseException):
    """Carries the time at which it was raised."""


def failing(function: Callable[..., Any], call: int, delay: float = 0) -> Callable[..., Any]:
    """Fails on the last rank at this `call`, or by a signal some seconds after it."""
    calls = itertools.count()

    def fail(*_: object) -> None:
        raise Injected(time.time())

    def wrapped(*arguments: Any) -> Any:
        if (WORLD.rank, next(calls)) == (WORLD.size - 1, call):
            signal.signal(signal.SIGALRM, fail)
            signal.setitimer(signal.ITIMER_REAL, delay) if delay else fail()
        return function(*arguments)

    return wrapped


def failure(phase: str) -> Figures:
    """The seconds from an exception on the last rank until all have it."""
    (kernel, rhs), (mesh, on_mesh) = cloud("dense", 1000), sphere(24)
    run: dict[str, Any] = {"t_end": 6, "steps": 128, "tol": 1e-5, "comm": WORLD}

    def after_the_table() -> parcq.Solution:
        calls = itertools.count()
        parcq.prepare(lambda s: (next(calls), kernel(s))[1], dimension=1000, **run)
        return parcq.solve(failing(kernel, next(calls) - 1, delay=0.25), rhs, **run)

    calls: dict[str, Callable[[], parcq.Solution]] = {
        "survey": lambda: parcq.solve(failing(kernel, 0), rhs, **run),
        "table": lambda: parcq.solve(failing(kernel, 12), rhs, **run),
        "compression": after_the_table,
        "march": lambda: parcq.solve(kernel, failing(rhs, 64), **run),
        "Newton": lambda: parcq.solve(kernel, rhs, reaction=failing(lambda t, u: u**3, 200), **run),
        "all at once": lambda: parcq.solve_all_at_once(failing(kernel, 12), rhs, **run),
        "shells, integrals": lambda: parcq.solve(SingleLayer(mesh).shells(), failing(on_mesh, 0, 2), **run),
        "shells, march": lambda: parcq.solve(SingleLayer(mesh).shells(), failing(on_mesh, 64), **run),
    }
    try:
        calls[phase]()
    except Injected as error:
        delay = WORLD.allreduce(time.time(), MPI.MAX) - error.args[0]
        return {"delay": delay, "finished": len(vars(error)["finished"].t)}
    raise RuntimeError("the failure did not arrive")


if __name__ == "__main__":
    figures = globals()[sys.argv[1]](*sys.argv[2:])
    if WORLD.rank == 0:
        print(json.dumps(figures))
