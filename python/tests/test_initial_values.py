"""Caputo equations of high order, with terms and with delays; t0; sparse Jacobians."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.fft import dst
from scipy.special import erfcx, gamma

import parcq
from parcq.kernels import Power, TimeDomain


def mittag_leffler(alpha, beta, z):
    return sum(z**k / gamma(alpha * k + beta) for k in range(40))


def orders(run, exact, steps):
    """Of the largest error, and of that at the end."""
    coarse, fine = (np.abs(sol.u - exact(sol.t)) for sol in map(run, (steps, 2 * steps)))
    return math.log2(coarse.max() / fine.max()), math.log2(coarse[-1] / fine[-1])


@pytest.mark.parametrize(("method", "expected"), [("bdf2", 2), ("bdf3", 3), ("radau2", 3)])
def test_high_orders_and_several_terms_keep_the_order(method, expected):
    def high(steps):
        return parcq.solve_caputo(2.5, lambda t, u: -u, 1, (1, 3), steps, derivatives=[2, 3], method=method)

    def series(t):
        return sum((k + 1) * (t - 1) ** k * mittag_leffler(2.5, k + 1, -((t - 1) ** 2.5)) for k in range(3))

    def bagley_torvik(steps):
        def g(t, u):
            return math.exp(t) * (2 + math.erf(t**0.5)) - u

        return parcq.solve_caputo(2, g, 1, 2, steps, slope=1, terms=[(1, 1.5)], method=method)

    assert min(orders(high, series, 40) + orders(bagley_torvik, np.exp, 40)) > expected - 0.2


@pytest.mark.parametrize(
    ("alpha", "delay", "jump", "expected"),
    [(1, 1, 0, 2), (1, 0.73, 1, 2), (0.8, 1, 1, 1.8), (0.5, 1, 0, 1.5)],
)
def test_a_delay_follows_the_method_of_steps(alpha, delay, jump, expected):
    def exact(t):
        def power(k, n):
            return (-1) ** n * np.maximum(t - k * delay, 0) ** (n * alpha) / gamma(n * alpha + 1)

        return 1 + jump + sum(power(k, k + 1) + jump * power(k + 1, k + 1) for k in range(6))

    def run(steps):
        return parcq.solve_caputo(alpha, lambda t, u, v: -v, 1 + jump, 3.5, steps, delays=delay, prehistory=1)

    for steps in (70, 280, 1120):
        assert abs(run(steps).u[-1] - exact(3.5)) < (3.5 / steps) ** expected


def test_the_delayed_logistic_equation_meets_a_product_trapezoidal_rule():
    sol = parcq.solve_caputo(
        0.97,
        lambda t, u, v: 3.5 * u * (1 - v / 19),
        19.5,
        8,
        1000,
        delays=0.8,
        prehistory=19,
        method="radau3",
    )
    assert sol.u[-1] == pytest.approx(17.8487, abs=2e-4)


def test_several_delays_in_a_system():
    def circle(t):
        return np.array([np.sin(t), np.cos(t)])

    sol = parcq.solve_caputo(
        1,
        lambda t, u, v: [-v[0, 0], v[1, 0]],
        circle(1),
        (1, 7),
        200,
        delays=[np.pi / 2, np.pi],
        prehistory=circle,
        method="radau3",
    )
    assert np.abs(sol.u - circle(sol.t).T).max() < 1e-8


def test_every_march_starts_at_t0():
    run = {"t_end": (-1, 0.3), "steps": 50, "method": "radau3"}
    sol = parcq.solve(Power(1), np.cos, **run)
    assert (sol.t[0], sol.t[-1]) == (-1, 0.3)
    assert np.abs(sol.u - np.sin(sol.t) - np.sin(1)).max() < 1e-8
    back = parcq.convolve(Power(1), sol, 0.3, 50, t0=-1, method="radau3")
    assert np.abs(back.u - np.cos(back.t))[1:].max() < 1e-6
    march = parcq.prepare(Power(1), **run).march()
    while march.times.size:
        march.advance(np.cos(march.times))
    assert np.array_equal(march.solution.t, sol.t)
    assert np.abs(march.solution.u - sol.u).max() < 1e-14
    singular = parcq.solve_caputo(0.8, lambda t, u: (t - 1) ** -0.3, 0, (1, 2), 100)
    assert abs(singular.u[-1] - gamma(0.7) / gamma(1.5)) < 1e-4
    with pytest.raises(parcq.MarchError, match=r"t = 5\.9") as caught:
        parcq.solve_caputo(1, lambda t, u: u * u, 1, (5, 7), 100)
    assert caught.value.finished.t[0] == 5


@pytest.mark.parametrize("size", [30, 300, 3000])
def test_subdiffusion_with_a_sparse_jacobian_or_its_pattern(size):
    x = np.arange(1, size + 1) / (size + 1)
    matrix, u0 = sparse.diags([1.0, -2, 1], [-1, 0, 1], (size, size)) * (size + 1) ** 2, 4 * x * (1 - x)
    rates = (2 * (size + 1) * np.sin(np.pi * x / 2)) ** 2
    exact = dst(
        erfcx(np.outer(np.linspace(0, 1, 101) ** 0.5, rates)) * dst(u0, 1, norm="ortho"), 1, norm="ortho"
    )
    for known in ({"jacobian": lambda t, u: matrix}, {"sparsity": matrix}):
        g = parcq.Term(lambda t, u: matrix @ u, **known)
        errors = np.abs(parcq.solve_caputo(0.5, g, u0, 1, 100).u - exact)
        assert errors.max() < 1e-4 and errors[-1].max() < 2e-6
        memory = parcq.solve_second_kind(
            -TimeDomain(lambda t: (np.pi * t) ** -0.5, -0.5), lambda t: u0, 1, 100, integrand=g
        )
        assert np.abs(memory.u[-1] - exact[-1]).max() < 2e-5


@pytest.mark.parametrize(
    ("options", "kind", "words"),
    [
        ({"derivatives": [0, 1]}, ValueError, "order is above 2"),
        ({"derivatives": [0], "slope": 1}, ValueError, "not both"),
        ({"terms": [(1, 1.5)]}, ValueError, "below the equation's"),
        ({"terms": [1, 0.5]}, ValueError, "pairs"),
        ({"delays": 0.01}, ValueError, "at least 100 steps"),
        ({"delays": -1}, ValueError, "positive"),
        ({"delays": 0.5, "prehistory": lambda t: [1, 2]}, ValueError, "prehistory"),
        ({"delays": 0.5, "history": np.cos}, TypeError, "prehistory"),
        ({"prehistory": 1}, ValueError, "delays"),
        ({"t0": 1}, ValueError, "before the end"),
    ],
)
def test_a_bad_problem_names_its_remedy(options, kind, words):
    with pytest.raises(kind, match=words):
        parcq.solve_caputo(1.5, lambda t, u, *v: -u, 1, 1, 10, **options)


def test_an_integro_differential_kernel_holds_no_derivative():
    with pytest.raises(ValueError, match="solve_caputo"):
        parcq.solve_integro_differential(Power(0.5), lambda t, u: -u, 1, 1, 10)
