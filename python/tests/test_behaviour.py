"""Exceptions, threads, signals and logging."""

import logging
import math
import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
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
            # On a busy machine, this thread could otherwise finish before another wakes.
            time.sleep(0.005)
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


@pytest.mark.parametrize("record", ["evaluating the kernel", "marching"])
def test_ctrl_c_inside_a_log_handler_comes_back_as_itself(record, caplog, ctrl_c):
    caplog.set_level(logging.INFO, "parcq")
    caplog.handler.addFilter(lambda seen: record in seen.getMessage() and signal.raise_signal(signal.SIGINT))
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            echo_problem().solve(8, 5000)
    finally:
        caplog.handler.filters.clear()
    assert len(caught.value.finished.t) < 5001
    assert len(caught.value.density.t) < 5001


def test_ctrl_c_in_an_evaluation_that_the_solver_could_do_without():
    def kernel(s):
        if abs(s) > 1e9:
            raise KeyboardInterrupt
        return 1 / (s + 1)

    with pytest.raises(KeyboardInterrupt):
        parcq.solve_second_kind(kernel, 1.0, t_end=1, steps=100)


def echo_problem():
    return parcq.Scattering(parcq.Mesh.cube(1), parcq.Wave(direction=(1, 0, 0)), [(-2, 0.5, 0.5)])


def last_values(_):
    return [
        parcq.solve(Power(1), 1, t_end=1, steps=50_000, method="radau1").u[-1],
        parcq.solve(lambda s: 1 + 1 / s, np.sin, 1, 200, serial=False).u[-1],
        echo_problem().solve(8, 64)[0].u[-1, 0],
    ]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_does_not_hang():
    expected = last_values(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(last_values, [0]).get(60) == [pytest.approx(expected, abs=1e-7)]


def run_alone(script, **environment):
    """For what would kill the interpreter if it went wrong."""
    command = [sys.executable, "-c", textwrap.dedent(script)]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_other_threads_have_the_stack_for_lapack():
    script = """
        import numpy as np, parcq
        kernel = lambda s: np.linalg.inv(np.ones((150, 150)) / 150 + s * np.eye(150))
        sol = parcq.convolve(kernel, lambda t: np.full(150, t), 1, 20, serial=False, method="radau3")
        print(sol.u[-1, 0])
    """
    found = run_alone(script, RAYON_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2")
    assert float(found) == pytest.approx(math.exp(-1), rel=1e-6)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a process its limits")
def test_the_memory_limit_sees_ulimit():
    script = """
        import resource, parcq
        resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
        try:
            parcq.solve(parcq.kernels.Power(0.5), lambda t: t, 1, 40_000_000)
        except MemoryError as error:
            print(error)
    """
    assert "the limit is" in run_alone(script, RAYON_NUM_THREADS="2", OPENBLAS_NUM_THREADS="1")


def test_logging_can_be_turned_on_between_calls(caplog):
    for level in (logging.WARNING, logging.DEBUG, logging.WARNING):
        caplog.clear()
        with caplog.at_level(level, "parcq"):
            parcq.solve(parcq.kernels.Sphere(1), np.sin, 1, 8)
        assert bool(caplog.records) == (level == logging.DEBUG)
    with caplog.at_level(logging.DEBUG, "parcq"):
        parcq.prepare(parcq.kernels.Sphere(1), 1, 8)
    assert caplog.records
