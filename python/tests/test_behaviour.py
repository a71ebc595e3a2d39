"""Exceptions, threads, signals and logging."""

import logging
import math
import multiprocessing
import signal
import threading
import traceback

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import parcq
from parcq.kernels import Power, Sphere


class Custom(Exception):
    pass


def explode(*_):
    raise Custom("mine")


@pytest.mark.parametrize(
    "change",
    [
        {"kernel": explode},
        {"kernel": lambda s: explode() if s.imag > 10 else s},
        {"kernel": lambda s: LinearOperator((1, 1), matvec=explode, dtype=complex)},
        {"rhs": lambda t: explode() if t > 0.5 else t},
        {"reaction": explode},
        {"integrand": parcq.Term(lambda t, u: u, explode)},
    ],
)
def test_an_exception_in_a_callback_comes_back_as_itself(change):
    with pytest.raises(Custom, match="mine") as caught:
        parcq.solve(**{"kernel": Sphere(1), "rhs": math.sin, "t_end": 1, "steps": 100, **change})
    assert traceback.extract_tb(caught.tb)[-1].name == "explode"


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        ({"steps": 0}, ValueError, "steps"),
        ({"steps": -3}, ValueError, "steps"),
        ({"steps": 10**30}, ValueError, "steps"),
        ({"steps": 2.5}, TypeError, "steps"),
        ({"steps": 4 * 10**9}, MemoryError, "memory"),
        ({"t_end": math.nan}, ValueError, "t_end"),
        ({"t_end": "1"}, TypeError, "real number"),
        ({"tol": 1}, ValueError, "tol"),
        ({"tol": "small"}, TypeError, "tol"),
        ({"method": "rk4"}, ValueError, "radau"),
        ({"method": 2}, TypeError, "method"),
        ({"method": "bdf6"}, ValueError, "unstable"),
        ({"sampling": "best"}, ValueError, "hardy"),
        ({"sector": 45}, ValueError, "radians"),
        ({"tolerance": 1e-6}, TypeError, "no option 'tolerance'"),
        ({"kernel": 3}, TypeError, "callable"),
        ({"kernel": None}, TypeError, "callable"),
        ({"kernel": lambda s: None}, TypeError, "numeric"),
        ({"kernel": lambda s: [s, s]}, ValueError, "a number or a matrix"),
        ({"kernel": lambda s: np.eye(2)}, ValueError, "wrong shape"),
        ({"kernel": lambda s: math.nan}, parcq.KernelError, "NaN"),
        ({"kernel": lambda s: 1 + 1 / (s - 9)}, parcq.KernelError, "shift"),
        ({"rhs": np.zeros(7)}, ValueError, "101 samples"),
        ({"rhs": "sin"}, TypeError, "numeric"),
        ({"rhs": lambda t: np.eye(2)}, ValueError, "number or a vector"),
        ({"rhs": lambda t: []}, ValueError, "no components"),
        ({"reaction": lambda t, u: [u, u]}, ValueError, "reaction at t = 0.0 has the wrong shape"),
        ({"reaction": 1}, TypeError, "callable"),
    ],
)
def test_bad_arguments_are_named(change, kind, words):
    with pytest.raises(kind) as caught:
        parcq.solve(**{"kernel": Sphere(1), "rhs": math.sin, "t_end": 1, "steps": 100, **change})
    assert words in "".join(traceback.format_exception_only(caught.value))


def test_a_failed_march_carries_its_finished_steps():
    with pytest.raises(parcq.MarchError, match="Newton") as caught:
        parcq.solve_caputo(1, lambda t, u: u * u, 1.0, t_end=2, steps=2000)
    finished = caught.value.finished
    assert 0.98 < finished.t[-1] < 1
    np.testing.assert_allclose(finished.u[:500], 1 / (1 - finished.t[:500]), rtol=1e-4)


def test_callbacks_stay_on_the_calling_thread_unless_allowed():
    def threads(**options):
        seen = set()

        def note(value):
            seen.add(threading.get_ident())
            return value

        def kernel(s):
            return note(LinearOperator((40, 40), matvec=lambda x: note((s + 1) * x), dtype=complex))

        parcq.solve(kernel, lambda t: note(np.sin(t * np.arange(40))), t_end=1, steps=30, **options)
        return seen

    assert threads() == {threading.get_ident()}
    assert len(threads(serial=False)) > 1 or multiprocessing.cpu_count() == 1


@pytest.fixture
def ctrl_c():
    """A shell's background jobs ignore SIGINT, and Python then installs no handler for it."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def test_native_work_releases_the_gil_and_ctrl_c_stops_it(caplog, ctrl_c):
    """The second thread can only send its signal if the march lets it run."""
    marching = threading.Event()
    thread = threading.Thread(target=lambda: marching.wait(60) and signal.raise_signal(signal.SIGINT))
    thread.start()
    caplog.set_level(logging.INFO, "parcq")
    caplog.handler.addFilter(lambda record: "marching" in record.getMessage() and marching.set())
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            parcq.solve(Power(0), np.ones((300_001, 20)), t_end=1, steps=300_000)
    finally:
        caplog.handler.filters.clear()
        thread.join()
    assert len(caught.value.finished.t) < 300_001


def test_logs_reach_logging(caplog):
    noise = np.random.default_rng(1).normal(size=(61, 40))
    parcq.solve(lambda s: aslinearoperator(np.eye(40) * (1 + 1 / s)), noise, t_end=1, steps=60)
    assert [record.levelname for record in caplog.records if "full rank" in record.getMessage()] == [
        "WARNING"
    ]


def last_value(_):
    return parcq.solve(Power(1), 1, t_end=1, steps=50_000, method="radau1").u[-1]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_does_not_hang():
    expected = last_value(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(last_value, [0]).get(60) == [expected]
