"""What each rank runs for `test_python.py`. The arguments name the functions."""

import os
import pickle
import re
import signal
import sys
import threading
import time
from unittest import mock

import numpy as np
import pytest
from mpi4py import MPI
from scipy.sparse.linalg import aslinearoperator

import parcq
from parcq.kernels import ByRows, Power, SingleLayer, Sum, TimeDomain

COMM = MPI.COMM_WORLD
IS_LAST = COMM.rank == COMM.size - 1
# Three panels, the last of five rows.
D = 21
DISTANCES = np.abs(np.subtract.outer(np.arange(D), np.arange(D))) / D
RUN = {"t_end": 3, "steps": 24, "tol": 1e-7}


def dense(s):
    return np.eye(D) + np.exp(-s * DISTANCES) / (D + np.arange(D))


def rhs(t):
    return np.sin(t * np.linspace(1, 2, D)) ** 4


def step_by_step(**options):
    march = parcq.prepare(dense, dimension=D, **options).march()
    while march.times.size:
        march.advance([rhs(t) for t in march.times])
    return march.solution


def agreement():
    mesh = parcq.Mesh.cube(2)
    scattering = parcq.Scattering(mesh, parcq.Wave(direction=[1, 0, 0]), [[-2, 0, 0]], assembly="shells")
    calls = {
        "dense": lambda **run: parcq.solve(dense, rhs, **run),
        "by rows": lambda **run: parcq.solve(ByRows(lambda s, rows: dense(s)[rows], (D, D)), rhs, **run),
        "complex": lambda **run: parcq.solve(lambda s: dense(s + 1j), rhs, **run),
        "apply-only": lambda **run: parcq.solve(lambda s: aslinearoperator(dense(s)), rhs, **run),
        "sum": lambda **run: parcq.solve(
            Sum([(Power(0.5), np.eye(D)), (lambda s: 1 / s, dense(1))]), rhs, **run
        ),
        "nonlinear": lambda **run: parcq.solve(dense, rhs, reaction=lambda t, u: u**3, **run),
        "caputo": lambda **run: parcq.solve_caputo(0.5, lambda t, u: -u * u, 1.0, **run),
        "in time": lambda **run: parcq.solve_integro_differential(
            TimeDomain(lambda t: np.exp(-t) * dense(1)), lambda t, u: -u, rhs(1), **run
        ),
        "prepared": lambda **run: parcq.prepare(dense, dimension=D, **run).solve(rhs),
        "steps": step_by_step,
        "convolve": lambda **run: parcq.convolve(dense, rhs, **run),
        "all at once": lambda **run: parcq.solve_all_at_once(dense, rhs, **run),
        "table": lambda **run: parcq.solve(SingleLayer(mesh), lambda t: mesh.areas * t**4, **run),
        "shells": lambda **run: scattering.solve(**run | {"tol": 1e-5})[0],
    }
    for name, call in calls.items():
        serial, shared = COMM.bcast(call(**RUN) if IS_LAST else None, COMM.size - 1), call(**RUN, comm=COMM)
        gap = np.abs(shared.u - serial.u).max() / np.abs(serial.u).max()
        assert gap < (1e-5 if name == "shells" else RUN["tol"]), (name, gap)
        assert shared.stats["evaluations"] == serial.stats["evaluations"], name
        assert np.array_equal(COMM.bcast(shared.u), shared.u), name


def plans():
    alone, shared = (parcq.plan(dense, dimension=D, **RUN, comm=comm) for comm in (None, COMM))
    assert abs(pickle.loads(pickle.dumps(alone)).bytes_per_rank(COMM.size) - shared.bytes) <= 2
    assert shared.bytes_per_rank(1) == alone.bytes

    def limit(comm):
        with pytest.raises(MemoryError) as caught:
            parcq.solve(ByRows(dense, (10**6, 10**6)), lambda t: np.zeros(10**6), 1, 8, comm=comm)
        number, unit = re.search(r"the limit is (\S+) (\w)B", str(caught.value)).groups()
        return float(number) * {"M": 1e6, "G": 1e9}[unit]

    assert limit(COMM) == pytest.approx(limit(None) / COMM.size, rel=0.02)


class Unpicklable(ArithmeticError):
    def __init__(self, first, second):
        super().__init__(first + second)


def failing(function, call, error):
    """Raises the `error` on the last rank at this `call`; a signal is sent instead."""
    calls = iter(range(10**9))

    def wrapped(*arguments):
        if IS_LAST and next(calls) == call:
            if not isinstance(error, signal.Signals):
                raise error
            os.kill(os.getpid(), error)
        return function(*arguments)

    return wrapped


def failures():
    whole = parcq.solve(dense, rhs, **RUN, comm=COMM)

    def expect(kind, words, kept, kernel=dense, data=rhs, **more):
        with pytest.raises(kind, match=words) as caught:
            parcq.solve(kernel, data, **RUN | more, comm=COMM)
        finished = getattr(caught.value, "finished", None)
        assert (0 if finished is None else len(finished.t)) == kept
        assert not kept or more or np.array_equal(finished.u, whole.u[:kept])

    expect(KeyError, "survey", 0, kernel=failing(dense, 0, KeyError("survey")))
    expect(OSError, "table", 0, kernel=failing(dense, 4, OSError("table")))
    expect(ArithmeticError, "oddly", 0, kernel=failing(dense, 4, Unpicklable("odd", "ly")))
    expect(KeyError, "start", 0, data=failing(rhs, 0, KeyError("start")))
    # The first value is asked for twice.
    expect(LookupError, "march", 11, data=failing(rhs, 12, LookupError("march")))
    for sent in (signal.SIGINT, signal.SIGTERM):
        expect(KeyboardInterrupt, None, 11, data=failing(rhs, 12, sent))
    expect(
        ValueError,
        "domain",
        9,
        reaction=lambda t, u: u if t < 1.1 else failing(abs, 0, ValueError("domain"))(u),
    )
    expect(parcq.KernelError, "NaN", 0, kernel=lambda s: dense(s) * (np.nan if IS_LAST else 1))
    expect(TypeError, "no option 'tolerance'", 0, **{"tolerance": 1} if IS_LAST else {})
    expect(ValueError, "steps = 25", 0, steps=24 + IS_LAST)
    expect(ValueError, "not the same on rank", 0, data=lambda t: rhs(t) + IS_LAST)
    processes = COMM.allgather(os.getpid())

    def terminating_all(t):
        """As mpirun does, with the signal of the others a little late."""
        if IS_LAST and t > 1.3:
            threading.Timer(
                0.02, lambda: [os.kill(other, signal.SIGTERM) for other in processes[:-1]]
            ).start()
            os.kill(os.getpid(), signal.SIGTERM)
        return rhs(t)

    # A rank that has had its signal must not wait out the time that it allows a late one.
    began = time.monotonic()
    with mock.patch("parcq._ranks.SIGNAL_SKEW", 60):
        expect(KeyboardInterrupt, None, 11, data=terminating_all)
    assert time.monotonic() - began < 60
    assert np.array_equal(parcq.solve(dense, rhs, **RUN, comm=COMM).u, whole.u)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def groups():
    """Each half solves its own problem, and a message of the user's is on its way meanwhile."""
    half = COMM.Split(COMM.rank % 2)
    pending = half.isend("mine", half.rank)
    found = parcq.solve(dense, lambda t: rhs(t) * (1 + COMM.rank % 2), **RUN, comm=half).u
    assert np.allclose(found / (1 + COMM.rank % 2), parcq.solve(dense, rhs, **RUN).u, 0, 1e-7)
    assert half.recv() == "mine"
    pending.wait()


def duplicates():
    """A duplicate inherits attributes, and drops them when it is freed."""
    alive = []
    key = MPI.Comm.Create_keyval(lambda *_: alive.append(1) or 1, lambda *_: alive.pop())
    group = COMM.Split(0)
    group.Set_attr(key, 1)
    alive.append(1)
    prepared = parcq.prepare(Power(0.5), 1, 4, comm=group)
    prepared.solve(1.0)
    assert len(alive) == 2
    group.Free()
    assert not alive
    with pytest.raises(TypeError, match="intracommunicator"):
        prepared.solve(1.0)


def finalize():
    """With the duplicate of the world still attached."""
    parcq.convolve(Power(-1), 1.0, 1, 4, comm=COMM)
    MPI.Finalize()


for name in sys.argv[1:]:
    globals()[name]()
print("passed")
