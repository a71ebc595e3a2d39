"""Solves without steps: their errors, and their options."""

import logging
import math
import pickle

import numpy as np
import pytest
from references import CASES, errors_of, mittag_leffler, switched
from scipy import sparse
from scipy.special import erfcx

import parcq
from parcq.kernels import Exponential, Power, Prony, Sphere, Sum, TimeDomain


def decay(t, u):
    return -u


def relaxed(t):
    return erfcx(np.sqrt(t))


@pytest.mark.parametrize("name", CASES)
def test_the_error_is_within_the_tolerance_and_the_estimate(name):
    for rtol in (1e-3, 1e-6, 1e-10):
        _, of_tolerance, of_estimate = errors_of(CASES[name], rtol, 1e-3 * rtol)
        assert of_tolerance < 10 and 1e-3 < of_estimate < 10


def test_robertson_is_right_in_every_component_over_eleven_decades():
    case, times = CASES["Robertson, α = 0.7, to t = 10⁵"], np.logspace(-6, 5, 45)
    sol = case.solve(rtol=1e-7, atol=[1e-10, 1e-16, 1e-22], t_eval=times)
    assert np.array_equal(sol.t, times) and sol.stats["steps"] < 200
    for found in (sol, case.solve(rtol=1e-6, atol=0, t_eval=times)):
        assert np.abs(found.u / case.exact()(times) - 1).max() < 1e-6


def test_a_blow_up_that_a_loose_atol_has_caused_is_not_reported():
    case = CASES["Robertson, α = 0.7, to t = 10⁵"]
    assert np.abs(case.solve(rtol=1e-2, atol=1e-2).u[-1] - case.exact()(np.array([1e5]))).max() < 1e-2


@pytest.mark.parametrize(
    "g", [lambda t, u: math.sin(1e12 * (t + u)) - u, parcq.Term(lambda t, u: -1e3 * u, lambda t, u: 1.0)]
)
def test_noise_or_a_wrong_jacobian_ends_the_run(g):
    with pytest.raises(parcq.MarchError, match="Jacobian"):
        parcq.solve_caputo(0.5, g, 1.0, 10, rtol=1e-7)


def test_a_solution_can_be_called_and_pickled():
    sol = pickle.loads(pickle.dumps(parcq.solve_caputo(0.5, decay, [1, 2j], (1, 3), rtol=1e-9)))
    assert (
        sol(1.37).shape == (2,) and sol([[1.5, 2, 3]]).shape == (1, 3, 2) and sol.errors.shape == sol.u.shape
    )
    assert np.abs(sol(1.37) - relaxed(0.37) * np.array([1, 2j])).max() < sol.error_estimate < 1e-8
    with pytest.raises(ValueError, match="outside the solution"):
        sol(0.5)
    with pytest.raises(ValueError, match="dense_output"):
        parcq.solve_caputo(0.5, decay, 1.0, 3, t_eval=[1, 2])(1.5)
    assert parcq.solve_caputo(0.5, decay, 1.0, 3, t_eval=[1], dense_output=True)(2) == pytest.approx(
        relaxed(2), 1e-3
    )


def test_a_solution_serves_as_data_on_any_grid():
    sol = parcq.solve_caputo(1, decay, 1.0, 3, rtol=1e-10)
    assert parcq.solve(Power(1), sol, 3, rtol=1e-9).u[-1] == pytest.approx(1 - math.exp(-3), 1e-8)
    assert parcq.convolve(Power(-1), sol, 3, 50, method="radau3").u[-1] == pytest.approx(
        1 - math.exp(-3), 1e-7
    )


@pytest.mark.parametrize("jumps", [None, [1]])
@pytest.mark.parametrize("alpha", [0.1, 0.7, 1])
def test_a_jump_is_passed_whether_it_is_declared_or_not(alpha, jumps):
    sol = parcq.solve_caputo(alpha, switched, 0.0, 3, rtol=1e-8, jumps=jumps)
    assert np.abs(sol.u - 1 + mittag_leffler(alpha, np.maximum(sol.t - 1, 0) ** alpha)).max() < 1e-8
    assert jumps is None or (1 in sol.t and sol.stats["rejected_steps"] < 10)


def test_a_grid_is_followed_as_it_is_unless_a_tolerance_is_given():
    grid = 5 * np.linspace(0, 1, 41) ** 4
    plain, close = (parcq.solve_caputo(0.5, decay, 1.0, 5, grid=grid, rtol=rtol) for rtol in (None, 1e-10))
    assert np.array_equal(plain.t, grid) and plain.stats["steps"] == 40
    assert 0.03 < np.abs(plain.u - relaxed(grid)).max() / plain.error_estimate < 3
    assert np.isin(grid, close.t).all() and np.abs(close.u - relaxed(close.t)).max() < 1e-10


def test_a_solution_that_is_infinite_at_the_start():
    sol = parcq.solve_first_kind(Power(-0.5), 1.0, 4, rtol=1e-7)
    assert 0 < sol.t[0] < 1e-12 and np.abs(sol.u * np.sqrt(np.pi * sol.t) - 1).max() < 1e-6
    assert parcq.solve_first_kind(Power(-0.5), 1.0, 4, t_eval=[0, 1]).u[0] == np.inf


def test_a_root_far_from_the_first_guess():
    sol = parcq.solve_first_kind(Power(-0.5), math.sqrt, 4, rtol=1e-8, integrand=lambda t, u: u**3)
    assert np.abs(sol.u**3 - math.gamma(1.5)).max() < 1e-7


@pytest.mark.parametrize("rtol", [1e-3, 1e-4, 1e-6, 1e-7])
def test_a_step_does_not_pass_through_a_diode_that_opens(rtol):
    def diode(t, u):
        return math.expm1(min(40 * u, 700))

    sol = parcq.solve(Power(0.5), lambda t: 100 * math.sin(t), 10, rtol=rtol, reaction=diode)
    assert sol.u.max() < 0.12 and sol.u[-1] == pytest.approx(-40.23, abs=0.05)


def test_the_default_atol_follows_a_small_solution():
    sol = parcq.solve_caputo(0.5, decay, 1e-12, 10, rtol=1e-6)
    assert np.abs(sol.u / relaxed(sol.t) / 1e-12 - 1).max() < 1e-6


def test_delays_terms_and_memory_terms():
    sol = parcq.solve_caputo(0.5, lambda t, u, v: -v, 1.0, 5, delays=0.7, rtol=1e-9)
    echoes = [
        (-1) ** k * np.maximum(sol.t - 0.7 * (k - 1), 0) ** (k / 2) / math.gamma(k / 2 + 1)
        for k in range(1, 9)
    ]
    assert np.abs(sol.u - 1 - sum(echoes)).max() < 1e-9
    sol = parcq.solve_caputo(
        2, lambda t, u: 2 + t * t + 4 * math.sqrt(t / math.pi) - u, 0.0, 3, terms=[(1.0, 1.5)], rtol=1e-9
    )
    assert np.abs(sol.u - sol.t**2).max() < 1e-8
    for kernel in (Prony([1], [1]), Exponential(1), TimeDomain(lambda t: math.exp(-t))):
        sol = parcq.solve_integro_differential(kernel, decay, 1.0, 5, rtol=1e-9)
        assert np.abs(sol.u - np.exp(-sol.t) * np.cosh(sol.t)).max() < 1e-9


@pytest.mark.parametrize(
    ("kernel", "options", "exact"),
    [
        (1 + Prony([1j], [1j]), {}, lambda t: 0.5 + 0.5 * np.exp(-2j * t)),
        (lambda s: s + 1j, {"sector": 1}, lambda t: 1j * (np.exp(-1j * t) - 1)),
        (Power(2) + 1, {}, lambda t: 1 - np.cos(t)),
        # The kernel grows faster than the solution, and so do the errors of its series.
        (1 + Exponential(-2), {}, lambda t: 2 - np.exp(t)),
    ],
)
def test_kernels_that_are_complex_or_grow(kernel, options, exact):
    sol = parcq.solve(kernel, 1.0, 10, rtol=1e-8, **options)
    error = np.abs(sol.u - exact(sol.t)).max()
    assert error < sol.error_estimate < 3e-8 * np.abs(sol.u).max()


def test_columns_of_different_growth():
    sol = parcq.solve(
        lambda s: np.array([[s * s + 1, 0], [-1, 1]]), lambda t: [1, 1], 10, rtol=1e-8, sector=1
    )
    assert np.abs(sol.u + np.cos(sol.t)[:, None] - [1, 2]).max() < 1e-8


def test_large_systems_with_and_without_a_jacobian():
    n = 300
    laplacian = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n), format="csr") * (n + 1) ** 2
    u0, rate = (
        np.sin(np.pi * np.arange(1, n + 1) / (n + 1)),
        (2 * (n + 1) * math.sin(math.pi / 2 / (n + 1))) ** 2,
    )
    exact, options = np.outer(erfcx(rate * np.array([0.1, 1])), u0), {"rtol": 1e-6, "t_eval": [0.01, 1]}
    for g in (parcq.Term(lambda t, u: laplacian @ u, sparsity=laplacian), lambda t, u: laplacian @ u):
        assert np.abs(parcq.solve_caputo(0.5, g, u0, 1, **options).u - exact).max() < 1e-7
    kernel = Sum([(Power(0.5), sparse.identity(n)), (-1, laplacian)])
    assert np.abs(parcq.solve(kernel, lambda t: -rate * u0, 1, **options).u + u0 - exact).max() < 1e-6


@pytest.mark.parametrize("rtol", [1e-7, 1e-9])
def test_a_fine_mesh_in_one_function_keeps_its_low_mode(rtol):
    n = 2000
    stiffness, mass = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n), "csr") * n**2, sparse.identity(n)
    mode, rate = np.sin(np.pi * np.arange(1, n + 1) / (n + 1)), (2 * n * math.sin(math.pi / 2 / (n + 1))) ** 2
    sol = parcq.solve(
        lambda s: s**0.5 * mass + stiffness,
        lambda t: (2 * t**1.5 / math.gamma(2.5) + rate * t**2) * mode,
        1,
        rtol=rtol,
        sector=1.5,
    )
    assert np.abs(sol.u - np.outer(sol.t**2, mode)).max() < min(rtol, 3 * sol.error_estimate)


def test_slight_noise_does_not_freeze_the_steps_of_a_large_system():
    def rhs(t):
        return t**0.3 * (1 + 1e-9 * np.sin(1e9 * np.arange(1, 51) * np.log(t + 1e-300)))

    sol = parcq.solve(
        Power(-0.5) * sparse.identity(50) + sparse.identity(50), rhs, 1e-2, rtol=1e-7, atol=1e-12
    )
    assert sol.stats["steps"] < 1000


def test_magnified_errors_are_cured_or_refused(caplog):
    def lorenz(t, u):
        return [10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]]

    with caplog.at_level(logging.WARNING, "parcq"):
        # The solution is sin t, from which all others part like exp(t).
        sol = parcq.solve_caputo(1, lambda t, u: u - math.sin(t) + math.cos(t), 0.0, 14, rtol=1e-5, atol=1e-5)
        assert np.abs(sol.u - np.sin(sol.t)).max() < 1e-4 and not caplog.text
    with pytest.raises(parcq.MarchError, match="magnifies") as caught:
        parcq.solve_caputo(1, lorenz, [1.0, 1, 1], 60)
    assert caught.value.finished.error_estimate > 1 and caught.value.finished.t[-1] == 60


def test_events_and_callbacks():
    def crossing(t, u):
        return u

    crossing.direction, seen = 1, []
    sol = parcq.solve_caputo(
        2, decay, 1.0, 50, rtol=1e-9, event=crossing, callback=lambda t, u: seen.append(t)
    )
    assert sol.event[0] == pytest.approx(1.5 * math.pi, 1e-9) and list(sol.t) == [0, sol.event[0]]
    assert len(seen) == sol.stats["steps"] + 1 and seen[-1] == sol.event[0]
    with pytest.raises(ZeroDivisionError) as caught:
        parcq.solve_caputo(0.5, decay, 1.0, 5, 1000, keep_every=100, callback=lambda t, u: 1 / (t < 2.2))
    assert np.abs(caught.value.finished.u - relaxed(np.array([0, 0.5, 1, 1.5, 2, 2.2]))).max() < 1e-5


def test_a_march_that_switches_its_data():
    march, power = parcq.prepare(Power(1), 4, rtol=1e-6, max_step=0.01).march(), 1.0
    while march.times.size:
        power = 1.0 if march.advance([power] * march.times.size) < 2 else -1.0
    assert abs(march.solution.u[-1] - 2) < 0.011 and march.solution.stats["steps"] < 450


@pytest.mark.parametrize(
    ("g", "words", "time"),
    [
        (lambda t, u: 1 + u * u, "blows up", math.pi / 4),
        (lambda t, u: -1 / u, "turns back", 0.5),
        (lambda t, u: -u if t < 1.5 else math.nan, "NaN", 1.5),
    ],
)
def test_a_solution_that_ends(g, words, time):
    with pytest.raises(parcq.MarchError, match=words) as caught:
        parcq.solve_caputo(1, g, 1.0, 2, rtol=1e-7)
    assert time - 1e-4 < caught.value.finished.t[-1] < time


def test_refinement_of_waves():
    def exact(t):
        return sum(8 * np.sin(np.maximum(t - 2 * k, 0)) ** 3 * np.cos(t - 2 * k) for k in range(3))

    def solve(*steps, **options):
        return parcq.solve(
            lambda s: (1 - np.exp(-2 * s)) / (2 * s), lambda t: np.sin(t) ** 4, 5, *steps, **options
        )

    sol, t = solve(rtol=1e-6), np.linspace(0, 5, 999)
    assert np.abs(sol(t) - exact(t)).max() < 10 * sol.error_estimate < 1e-4
    assert sol.stats["evaluations"] < 2.5 * solve(sol.stats["steps"], method="radau5").stats["evaluations"]
    with pytest.raises(parcq.MarchError, match="cannot be met"):
        # The solution is a train of impulses.
        parcq.solve(Sphere(1), 1.0, 5, memory_limit=2e7)


def test_scattering_to_an_accuracy():
    problem = parcq.Scattering(parcq.Mesh.cube(1), parcq.Wave(direction=(1, 0, 0)), [[-1, 0.5, 0.5]])
    field, density = problem.solve_to_accuracy(1e-3)
    finer, _ = problem.solve(problem.duration, 2 * density.stats["steps"], method="radau7")
    assert np.abs(field.u - finer.u[::2]).max() < 10 * field.error_estimate < 1e-2 * np.abs(finer.u).max()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: parcq.solve(Power(1), np.ones((9, 1)), 1), "function of time"),
        (lambda: parcq.solve(Power(1), 1.0, 1, 8, rtol=1e-3), "leave out steps"),
        (lambda: parcq.solve(Power(1), 1.0, 1, t_eval=[[0.5]]), "t_eval"),
        (lambda: parcq.solve(Power(1), 1.0, 1, event=lambda t, u: [u, u]), "one real number"),
        (lambda: parcq.solve(Power(1), 1.0, 1, event_direction=1), "give one too"),
        (lambda: parcq.convolve(Power(1), 1.0, 1, 8, keep_every=2), "keep_every"),
        (lambda: parcq.prepare(Power(1), 1, callback=print), "callback"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call()
