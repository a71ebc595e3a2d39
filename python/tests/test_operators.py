"""Apply-only kernels: their paths, their plans, and the operators that stay alive."""

import logging
import pickle
import weakref

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import parcq

DISTANCES = np.abs(np.subtract.outer(*2 * [np.linspace(0, 2, 80)]))
NOISE = np.random.default_rng(2).normal(size=(129, 80))
GRID = {"t_end": 4, "steps": 128}


def dense(s):
    return np.eye(80) + np.exp(-s * DISTANCES) / 160


class Counted:
    def __init__(self):
        self.alive = weakref.WeakSet()

    def __call__(self, s):
        self.alive.add(operator := aslinearoperator(dense(s)))
        return operator


def test_costly_false_takes_the_classical_recursion_as_planned():
    expected = parcq.solve(dense, NOISE, start="plain", **GRID)
    plan = parcq.plan(Counted(), dimension=80, costly=False, **GRID)
    thin, classical = plan.paths
    assert (plan.history, thin.history, classical.history) == ("fft", "thin", "fft")
    assert pickle.loads(pickle.dumps(plan)) == plan
    assert parcq.plan(dense, dimension=80, **GRID).paths == ()

    cheap, dear = (
        parcq.solve(Counted(), NOISE, costly=costly, start="plain", **GRID) for costly in (False, None)
    )
    for found in (cheap, dear):
        np.testing.assert_allclose(found.u, expected.u, rtol=0, atol=1e-7 * np.abs(expected.u).max())
    assert cheap.stats["evaluations"] == plan.evaluations
    assert dear.stats["evaluations"] <= 1.1 * thin.evaluations
    assert cheap.stats["matvecs"] == pytest.approx(classical.products, rel=0.05)
    assert 2 * classical.products < dear.stats["matvecs"] <= thin.most_products


def test_a_prepared_solver_lets_go_of_the_operators_that_it_does_not_keep():
    kernel = Counted()
    prepared = parcq.prepare(kernel, dimension=80, costly=False, operator_limit=9, **GRID)
    march = prepared.march()
    for row in NOISE:
        march.advance(row)
        assert len(kernel.alive) <= 9 + 2
    np.testing.assert_array_equal(march.solution.u, prepared.solve(NOISE).u)
    assert march.solution.stats["stored_operators"] == 9


def test_a_failure_of_the_kernel_in_mid_run_keeps_the_finished_steps():
    taken = []

    def kernel(s):
        if len(taken) > 100:
            raise OSError("the disk is full")
        return aslinearoperator(dense(s))

    with pytest.raises(OSError, match="disk") as caught:
        parcq.solve(kernel, lambda t: taken.append(t) or NOISE[0] * t, costly=False, operator_limit=0, **GRID)
    assert 95 < len(caught.value.finished.t) < 105


def test_declared_noise_alone_raises_the_default_tolerance(caplog):
    def inexact(s):
        return aslinearoperator(dense(s) * (1 + 1e-6 * np.sin(abs(s))))

    with pytest.raises(parcq.KernelError, match="declare noise=1e-6"):
        parcq.solve(inexact, NOISE, **GRID)
    with caplog.at_level(logging.WARNING, "parcq"):
        found = parcq.solve(inexact, NOISE, noise=1e-6, costly=False, **GRID)
    assert "using tol=1e-5" in caplog.text
    np.testing.assert_allclose(found.u, parcq.solve(dense, NOISE, **GRID).u, rtol=0, atol=1e-4)
    with pytest.raises(ValueError, match="noise"):
        parcq.solve(inexact, NOISE, noise=1e-6, tol=1e-8, **GRID)
