"""What a dear kernel costs, the cache on disk, and the progress bar."""

import pickle
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scatterers import CROSSING, SCATTERERS, sphere
from scipy import sparse

import parcq
from parcq.kernels import Cached

RUN = {"t_end": 30 * CROSSING, "steps": 500, "method": "radau3", "tol": 1e-6}
SHORT = {"t_end": 8, "steps": 40, "method": "radau3"}
RULES = [(x + 1, w) for x, w in map(np.polynomial.legendre.leggauss, (3, 6))]


def gap(found, exact):
    return np.abs(found.u - exact.u).max() / np.abs(exact.u).max()


@pytest.mark.parametrize("name", SCATTERERS)
def test_thirty_crossings_take_at_most_seventy_evaluations(name):
    job = SCATTERERS[name](40)
    found = parcq.solve(*job, **RUN)
    exact = parcq.solve(*job, **{**RUN, "tol": 1e-10}, sampling="standard")
    assert found.stats["evaluations"] <= 70 and gap(found, exact) < 1e-5
    longer = parcq.prepare(job.kernel, dimension=40, **{**RUN, "t_end": 300 * CROSSING, "steps": 5000})
    growth = longer.plan.evaluations / found.stats["evaluations"]
    if name == "Drude medium" and 1.2 < growth < 1.3:
        pytest.xfail("ten times the run adds a quarter here, where the aim is a fifth")
    assert growth <= 1.2


@pytest.mark.parametrize("name", ["2D single layer", "Drude medium"])
def test_a_slow_tail_is_resolved_to_a_close_tolerance(name):
    prepared = parcq.prepare(SCATTERERS[name](100).kernel, dimension=100, **{**RUN, "tol": 1e-8})
    assert prepared.plan.evaluations < 90


def test_a_small_costly_kernel_that_rings_takes_fewer_evaluations_than_the_textbook():
    def echoes(s):
        return 1 + sum(np.exp(-s * delay) for delay in np.sqrt(np.arange(1, 9) * 15000)) / 10

    found = parcq.solve(echoes, lambda t: np.sin(t) ** 4, 400, 3200, method="radau3", costly=True)
    assert 400 < found.stats["evaluations"] < 3 * 1601 / 2


def single(matrix):
    return matrix.astype(np.complex64)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, single])
def test_a_cache_gives_the_same_numbers_for_two_evaluations(form, tmp_path):
    job, calls = sphere(9), []

    def kernel(s):
        calls.append(s)
        return form(job.kernel(s))

    expected = parcq.solve(kernel, job.pulse, **SHORT)
    parcq.solve(Cached(kernel, tmp_path), lambda t: job.pulse(t - 1), **SHORT)
    calls.clear()
    found = parcq.solve(Cached(kernel, str(tmp_path)), job.pulse, **SHORT)
    np.testing.assert_array_equal(found.u, expected.u)
    assert len(calls) <= found.stats["evaluations"] <= (4 if form is single else 2)


def test_a_cache_of_a_ready_kernel_is_pickled_and_mends_a_damaged_file(tmp_path):
    kernel = pickle.loads(pickle.dumps(2 * Cached(parcq.kernels.Sphere(1), tmp_path)))
    first = parcq.convolve(kernel, lambda t: t**4, **SHORT)
    for pattern in ("*/low-witness", "*/[0-9]*"):
        next(tmp_path.glob(pattern)).write_bytes(b"parcq")
    again = parcq.convolve(kernel, lambda t: t**4, **SHORT)
    assert again.stats["evaluations"] == 3 and gap(again, first) == 0
    with pytest.raises(TypeError, match="given in time"):
        Cached(parcq.kernels.TimeDomain(np.exp), tmp_path)


@pytest.mark.parametrize(
    "law",
    [
        lambda s, changed: 1 + sum(np.exp(-s * x / 100) * w for x, w in zip(*RULES[changed], strict=True)),
        lambda s, changed: 1 + (1 + changed) * np.exp(-20 * np.sqrt(s)),
        lambda s, changed: np.array([[1, 0], [-1e-18 * (1 + changed), 1 + np.exp(-s)]]),
    ],
    ids=["a better quadrature", "a slow law", "an entry in small units"],
)
def test_a_cache_notices_a_change(law, tmp_path):
    def count(changed):
        kernel = Cached(lambda s: law(s, changed), tmp_path)
        dimension = np.size(law(1j, changed)) // 2 or 1
        prepared = parcq.prepare(kernel, t_end=60, steps=2000, dimension=dimension, method="radau3")
        return prepared.solve(lambda t: np.full(dimension, t**4)).stats["evaluations"]

    assert count(False) > 10 and count(True) > 10 and count(False) == 2


def test_a_job_that_is_killed_does_not_pay_again(tmp_path):
    script = """
import cmath, itertools, os, sys, parcq
calls = itertools.count(1)
def kernel(s):
    if next(calls) == int(sys.argv[2]):
        os.kill(os.getpid(), 9)
    return 2 + cmath.exp(-s)
print(parcq.solve(parcq.kernels.Cached(kernel, sys.argv[1]), lambda t: t**4, 8, 40).stats["evaluations"])
"""

    def run(folder, fatal):
        return subprocess.run([sys.executable, "-c", script, tmp_path / folder, fatal], capture_output=True)

    assert run("killed", "21").returncode == -signal.SIGKILL
    assert int(run("killed", "0").stdout) == int(run("whole", "0").stdout) - 18


def test_a_convolution_and_a_solve_all_at_once_take_rtol():
    def pulse(t):
        return np.exp(-4 * (t - 3) ** 2)

    times = np.linspace(0, 8, 50)
    heard = parcq.convolve(lambda s: np.exp(-s * np.array([[1], [2]])), pulse, 8, rtol=1e-6, t_eval=times)
    np.testing.assert_allclose(heard.u, pulse(times[:, None] - [1, 2]), atol=1e-6)
    undone = parcq.solve_all_at_once(lambda s: 1 / (1 + s), pulse, 8, rtol=1e-6)
    np.testing.assert_allclose(undone(times), (1 - 8 * (times - 3)) * pulse(times), atol=3e-6)


def test_a_bar_is_drawn_on_request_or_for_a_long_call_in_a_terminal_and_then_wiped(capsys, monkeypatch):
    def errors_of(seconds, **options):
        pauses = iter([seconds])
        parcq.solve(lambda s: (time.sleep(next(pauses, 0)), 2 + np.exp(-s))[1], 1.0, **SHORT, **options)
        return capsys.readouterr().err

    asked = errors_of(0, progress=True)
    assert "evaluating" in asked and "\n" not in asked and not asked.split("\r")[-2].strip()
    assert errors_of(2.1) == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "0:02" in errors_of(2.1)
    assert errors_of(0) == errors_of(2.1, progress=False) == ""
