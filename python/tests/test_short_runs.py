"""What a short run with a Python function costs."""

import numpy as np
import pytest

import parcq


def kernel(s):
    return 1 / (s + 1)


def test_a_python_function_gets_a_table_only_in_a_long_run_or_if_it_is_costly():
    def sampling(steps, **options):
        return parcq.plan(kernel, 10, steps, method="radau3", **options).sampling

    assert [sampling(384), sampling(385), sampling(384, costly=True)] == ["standard", "adaptive", "adaptive"]
    assert [sampling(85, sector=1.0), sampling(86, sector=1.0)] == ["standard", "hardy"]


@pytest.mark.parametrize(("method", "steps", "most"), [("radau5", 24, 120), ("radau7", 9, 70)])
def test_few_steps_take_few_evaluations(method, steps, most):
    sol = parcq.solve_second_kind(kernel, 1.0, 10, steps, method=method)
    assert sol.stats["evaluations"] <= most
    assert np.abs(sol.u - 0.5 - 0.5 * np.exp(-2 * sol.t)).max() < 1e-10


def test_a_kernel_that_decays_late_is_not_taken_to_grow():
    rates, sector = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 1.05, 1.2, 1.5, 2, 3]), 0.9042530931260722

    def late(s):
        return np.diag(np.exp(-rates * s ** (np.pi / (np.pi + 2 * sector))))

    found, expected = (
        parcq.weights(late, 1, 8, method="gauss7", tol=1e-4, sector=sector, sampling=rule)
        for rule in ("hardy", "standard")
    )
    assert np.abs(found - expected).max() < 1e-3
