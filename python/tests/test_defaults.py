"""What steps could pass over or damp away, solved with no option but `rtol`."""

import math
import resource
import subprocess
import sys

import numpy as np
import pytest
from references import brusselator
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import LinearOperator
from scipy.special import erfcx

import parcq
from parcq.kernels import Delay, Power, Prony, Sampled, Sphere, TimeDomain


@pytest.fixture(autouse=True)
def no_warnings(caplog):
    yield
    assert not caplog.get_records("call")


def excess(sol, exact, rtol=1e-3):
    """The largest error, from the first moments to the end, over `rtol` times each component's peak."""
    t = sol.t[-1] * np.append(np.geomspace(1e-8, 0.1, 40), np.random.default_rng(0).random(400))
    expected = exact(t)
    return (np.abs(sol(t) - expected).max(0) / np.abs(expected).max(0)).max() / rtol


def ode(g, u0, t_end):
    dense = solve_ivp(g, (0, t_end), u0, "DOP853", rtol=1e-13, atol=1e-30, dense_output=True).sol
    return lambda t: dense(t).T


def since(t, start):
    return np.maximum(t - start, 0)


def test_ringing_is_not_damped_away():
    damping, omega = 1e-3, math.sqrt(1 - 1e-6)

    def free(t):
        return math.exp(-damping * t) * (math.cos(omega * t) + damping / omega * math.sin(omega * t))

    for t_end in (200, 3000):
        sol = parcq.solve(lambda s: s * s + 2 * damping * s + 1, 1.0, t_end, t_eval=[t_end])
        assert sol.u[0] == pytest.approx(1 - free(t_end), abs=2e-3)
    friction = TimeDomain(lambda t: -math.exp(-2 * damping * t))
    sol = parcq.solve_integro_differential(friction, lambda t, v: 0.0, 1.0, 1000, t_eval=[1000])
    assert sol.u[0] == pytest.approx(free(1000), abs=1e-3)


@pytest.mark.parametrize("start", [0.0007, 0.31, 0.99])
def test_the_narrowest_pulse_is_found(start):
    width = 1 / 4000

    def pulse(t):
        return (start <= t < start + width) / width

    def area(t):
        return np.minimum(since(t, start) / width, 1)

    assert excess(parcq.solve_caputo(1, lambda t, u: pulse(t), 0.0, 1), area) < 1
    assert excess(parcq.solve_caputo(1, lambda t, u: -pulse(t) * u, 1.0, 1), lambda t: np.exp(-area(t))) < 1
    assert excess(parcq.solve(lambda s: s, pulse, 1), area) < 1
    sol = parcq.solve_second_kind(TimeDomain(pulse), 1.0, 1, integrand=lambda t, u: 0.5)
    assert excess(sol, lambda t: 1 - 0.5 * area(t)) < 1


def test_a_term_that_hides_its_use_of_the_time_is_scanned_too():
    def g(*arguments):
        return 1e3 * (0.5 < arguments[0] < 0.501)

    for term in (g, lambda t, u: (lambda: g(t))(), lambda t, u: g(locals()["t"])):
        assert parcq.solve_caputo(1, term, 0.0, 1).u[-1] == pytest.approx(1, 1e-3)


def epidemic(t, u):
    return [-0.5 * u[0] * u[1], 0.5 * u[0] * u[1] - 0.2 * u[1]]


def cells(t, u):
    """Their mean drifts slowly, and any difference between them grows fast."""
    split = u[0] - u[1]
    return [0.01 + split * (1 - split**2), 0.01 - split * (1 - split**2)]


@pytest.mark.parametrize(
    ("g", "u0", "t_end", "options"),
    [
        (epidemic, [1, 1e-8], 150, {}),
        (epidemic, [1, 1e-8], 150, {"atol": 1e-6}),
        (brusselator, [1 + 1e-7, 3], 50, {}),
        (cells, [1 + 1e-8, 1], 3000, {}),
    ],
)
def test_a_small_seed_takes_off(g, u0, t_end, options):
    assert excess(parcq.solve_caputo(1, g, u0, t_end, **options), ode(g, u0, t_end)) < 3


@pytest.mark.parametrize(("time", "unit"), [(1e-15, 1), (1e12, 1), (1, 1e-15), (1, 1e12)])
def test_units_change_nothing(time, unit):
    def solve(time, unit):
        scale = np.array([1, unit])
        sol = parcq.solve_caputo(
            0.8, lambda t, u: scale * brusselator(t, u / scale) / time**0.8, [1.2, 0], 20 * time
        )
        return sol(np.linspace(0, 20, 50) * time) / scale, sol.stats["steps"]

    (found, steps), (expected, usual) = solve(time, unit), solve(1, 1)
    assert np.abs(found - expected).max() < 1e-3 and abs(steps - usual) <= 0.1 * usual


def each_of_three(law):
    return lambda s: LinearOperator((3, 3), matvec=lambda x: law(s) * x, dtype=complex)


SAMPLED = np.linspace(0, 5, 400)
DECAYS = {
    "function": lambda s: 1 / (s + 1),
    "Prony": Prony([1], [1]),
    "in time": TimeDomain(lambda t: math.exp(-t)),
    "sampled": Sampled(SAMPLED, np.exp(-SAMPLED)),
    "product": TimeDomain(lambda t: 1.0) * Power(1) * Prony([1], [1]),
    "operator": each_of_three(lambda s: 1 / (s + 1)),
}


@pytest.mark.parametrize("jumps", [None, [1.3, 3.1]])
@pytest.mark.parametrize("form", DECAYS)
def test_data_switch_on_and_off_with_every_kernel(form, jumps):
    def answer(t, start):
        return np.outer((t > start) * (1 + np.exp(-2 * since(t, start))) / 2, np.ones(3))

    sol = parcq.solve_second_kind(
        DECAYS[form], lambda t: np.full(3, 1.3 < t < 3.1), 5, rtol=1e-6, jumps=jumps
    )
    assert excess(sol, lambda t: answer(t, 1.3) - answer(t, 3.1), 1e-6) < 1


def test_the_singular_answer_of_an_operator_to_a_switch():
    sol = parcq.solve(each_of_three(lambda s: s**0.5 + 1), lambda t: np.full(3, t > 1.3), 5)
    assert excess(sol, lambda t: np.outer(1 - erfcx(since(t, 1.3) ** 0.5), np.ones(3))) < 1


def test_a_switched_kernel_in_time_may_be_complex():
    sol = parcq.solve_second_kind(TimeDomain(lambda t: 1j * np.exp(-1j * t)), lambda t: float(t > 1.3), 5)
    assert excess(sol, lambda t: (t > 1.3) * (1 + np.exp(-2j * (t - 1.3))) / 2) < 1


@pytest.mark.parametrize("rtol", [1e-3, 1e-8])
def test_the_fronts_of_echoes(rtol):
    def stairs(t, start, echo=-0.5, delay=1):
        return sum(echo**k * (t > start + k * delay) for k in range(6))

    # The first has a front at the very end of the run.
    assert excess(parcq.solve(1 + 0.5 * Delay(1), 1.0, 5, rtol=rtol), lambda t: stairs(t, 0), rtol) < 1
    sol = parcq.solve(
        1 + 0.5 * Delay(1), lambda t: float(t > 1.3), 5, rtol=rtol, integrand=lambda t, u: u + u**3
    )
    t = np.linspace(0.01, 5, 77)
    assert np.abs(sol(t) + sol(t) ** 3 - stairs(t, 1.3)).max() < rtol
    assert (
        excess(parcq.solve(Sphere(1), lambda t: t, 5, rtol=rtol), lambda t: 2 * stairs(t, 0, 1, 2), rtol) < 1
    )


def abel(t):
    return (math.pi * t) ** -0.5


GRADED = np.geomspace(1e-6, 5, 200)
ABELS = {
    "power": Power(-0.5),
    "function": lambda s: 1 / np.sqrt(s),
    "declared": TimeDomain(abel, singularity=-0.5),
    "undeclared": TimeDomain(abel),
    "sampled": Sampled(GRADED, abel(GRADED)),
}


@pytest.mark.parametrize("form", ABELS)
def test_abels_equation_in_every_form(form):
    sol = parcq.solve_second_kind(ABELS[form], 1.0, 5, rtol=1e-6)
    assert excess(sol, lambda t: erfcx(t**0.5), 1e-6) < min(1, 1e7 * sol.error_estimate)
    sol = parcq.solve_first_kind(ABELS[form], lambda t: t, 5, rtol=1e-6)
    assert excess(sol, lambda t: 2 * np.sqrt(t / math.pi), 1e-6) < 1
    t = np.geomspace(1e-8, 5, 40)
    assert np.abs(parcq.solve_first_kind(ABELS[form], 1.0, 5)(t) / abel(t) - 1).max() < 3e-3


def test_a_singular_start_far_below_the_peak_is_held_to_its_own_size():
    # A slab under a heat flux, whose surface warms like that of a half-space at first.
    t = np.array([1e-4, 1e-3, 1e-2])
    sol = parcq.solve(lambda s: np.sqrt(s) * np.tanh(np.sqrt(s)), 1.0, 100)
    assert np.abs(sol(t) / (2 * np.sqrt(t / math.pi)) - 1).max() < 1e-2


def test_a_thin_layer_after_a_jump_of_the_solution_is_not_taken_for_a_part_of_it():
    sol = parcq.solve(1 + Prony([1], [1]), 1.0, 1e6)
    assert excess(sol, lambda t: (1 + np.exp(-2 * t)) / 2) < 1


@pytest.mark.parametrize("options", [{}, {"method": "bdf2"}])
def test_a_thin_initial_layer_is_in_the_dense_output_and_the_estimate(options):
    sol = parcq.solve_second_kind(DECAYS["in time"], 1.0, 1e4, **options)
    assert excess(sol, lambda t: (1 + np.exp(-2 * t)) / 2) < min(1, 3e3 * sol.error_estimate)


@pytest.mark.parametrize("slope", [0, 1])
@pytest.mark.parametrize("direction", [0, 1, -1])
def test_an_event_counts_its_zeros_as_in_scipy(slope, direction):
    def zero(t, u):
        return u[0]

    def g(t, u):
        return [u[1], -u[0]]

    zero.terminal, zero.direction, u0 = 3, direction, [1.0 - slope, slope]
    expected = solve_ivp(g, (0, 30), u0, events=zero, rtol=1e-10, atol=1e-12).t[-1]
    assert parcq.solve_caputo(1, g, u0, 30, rtol=1e-8, event=zero).event[0] == pytest.approx(expected, 1e-7)


def test_a_callback_is_handed_no_step_twice_and_none_that_is_wrong():
    # The solution is sin t, from which all others part like exp(t), so the run is repeated.
    seen = []
    parcq.solve_caputo(
        1, lambda t, u: u - math.sin(t) + math.cos(t), 0.0, 18, callback=lambda t, u: seen.append((t, u))
    )
    t, u = np.transpose(seen)
    assert (np.diff(t) > 0).all() and t[-1] == 18 and np.abs(u - np.sin(t)).max() < 1e-2


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
@pytest.mark.parametrize("options", ["", "100", "100, keep_every=10"])
def test_too_many_unknowns_are_refused(options):
    call = f"parcq.solve_caputo(0.5, lambda t, u: -u, numpy.ones(10**7), 1, {options})"
    run = subprocess.run(
        [sys.executable, "-c", f"import numpy, parcq; {call}"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 << 30,) * 2),
    )
    assert run.returncode == 1 and "MemoryError" in run.stderr


@pytest.mark.parametrize(("unit", "steps"), [(1e-15, None), (1e12, None), (1e-12, 200), (1e12, 200)])
def test_a_matrix_in_mixed_units_is_not_taken_for_singular(unit, steps):
    # u + ∫ B·u = (1, 0), with a rotation B, has the solution (cos t, sin t).
    units = np.array([1, unit])
    coupling = np.array([[0, 1], [-1, 0]]) * np.divide.outer(units, units)
    in_time = parcq.kernels.TimeDomain(lambda t: coupling) + parcq.kernels.Sum([(1, np.eye(2))])
    for kernel in (in_time, lambda s: np.eye(2) + coupling / s):
        sol = parcq.solve(kernel, lambda t: units * [1, 0], 5, steps)
        assert np.abs(sol.u / units - np.transpose([np.cos(sol.t), np.sin(sol.t)])).max() < 2e-3
