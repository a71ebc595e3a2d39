"""Ordinary calls that must be right or refused: trial points, solutions as data, masks, options."""

import copy
import functools
import gc
import math
import pickle
import weakref

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator
from scipy.special import erfcx

import parcq
from parcq.kernels import (
    ByRows,
    Delay,
    Exponential,
    Potential,
    Power,
    Prony,
    Sampled,
    SingleLayer,
    Sphere,
    Sum,
    TimeDomain,
)


@pytest.mark.parametrize("power", [lambda u: u**1.5, lambda u: math.sqrt(u) ** 3, lambda u: math.pow(u, 1.5)])
def test_a_negative_trial_value_leaves_a_real_problem_real(power):
    sol = parcq.solve_caputo(1, lambda t, u: -500 * power(u), 1.0, t_end=5, steps=100)
    assert sol.u.dtype == float
    np.testing.assert_allclose(sol.u, (1 + 250 * sol.t) ** -2, rtol=0.02)


def test_a_trial_value_that_overflows_makes_newton_back_off():
    def diode(t, u):
        return 1e-9 * (math.exp(40 * u) - 1)

    sol = parcq.solve(Power(1), lambda t: 1e4 * t, t_end=1, steps=10, reaction=diode)
    assert sol.u[-1] == pytest.approx(brentq(lambda u: diode(1, u) - 1e4, 0, 1), rel=1e-5)


def test_a_problem_that_is_truly_complex_still_works():
    sol = parcq.solve_caputo(1, lambda t, u: 1j * abs(u) ** 2 * u, 1.0, t_end=2, steps=100, method="radau3")
    np.testing.assert_allclose(sol.u, np.exp(1j * sol.t), atol=1e-7)
    late = parcq.solve_caputo(1, lambda t, u: -u + 1j * max(t - 1, 0) ** 3, 1.0, 2, 100, method="radau3")
    exact = solve_ivp(lambda t, u: -u + 1j * max(t - 1, 0) ** 3, (0, 2), [1 + 0j], rtol=1e-10, atol=1e-12)
    assert late.u[-1] == pytest.approx(exact.y[0, -1], abs=1e-7)


def test_a_term_that_fails_at_the_solution_raises_its_own_exception():
    with pytest.raises(ValueError, match="math domain error|expected a") as caught:
        parcq.solve_caputo(0.5, lambda t, u: math.sqrt(1 - t), 1.0, t_end=2, steps=100)
    assert caught.value.finished.t[-1] == pytest.approx(1)


def test_a_source_that_is_infinite_at_the_start():
    # The half integral of 1/√t is √π, so this is the relaxation from √π.
    sol = parcq.solve_caputo(0.5, lambda t, u: 1 / math.sqrt(t) - u, 0.0, t_end=2, steps=400)
    assert sol.u[-1] == pytest.approx(math.sqrt(math.pi) * erfcx(math.sqrt(2)), rel=1e-2)
    with pytest.raises(parcq.MarchError, match="radau"):
        parcq.solve(Power(0.5), lambda t: t**-0.25, t_end=2, steps=400)


def wave(t_end, steps, method):
    return parcq.convolve(Power(0), lambda t: np.sin(3 * t) ** 2, t_end, steps, method=method)


def integral_error(data, method):
    sol = parcq.convolve(Power(-1), data, 2, 50, method=method)
    return abs(sol.u - (sol.t / 2 - np.sin(6 * sol.t) / 12)).max()


def test_a_solution_serves_as_data_only_if_it_holds_the_times_needed():
    assert integral_error(wave(2, 50, "radau3"), "radau3") < 1e-7
    assert integral_error(wave(2, 50, "radau2"), "bdf2") < 6e-3
    for made_by, used_by in [("radau3", "gauss3"), ("bdf2", "radau2")]:
        with pytest.raises(ValueError, match="another method"):
            integral_error(wave(2, 50, made_by), used_by)
    assert integral_error(wave(2, 50, "radau3").u, "gauss3") < 1e-5


@pytest.mark.parametrize(("t_end", "steps"), [(2, 100), (1, 50)])
def test_a_solution_from_another_grid_is_refused(t_end, steps):
    with pytest.raises(ValueError, match="one grid"):
        integral_error(wave(t_end, steps, "bdf2"), "radau2")


def test_a_solution_pickled_by_the_first_release_opens_and_serves_as_data(data):
    with open(data / "solution-0.1.pickle", "rb") as file:
        stored = pickle.load(file)
    np.testing.assert_allclose(stored.u, np.sin(3 * stored.t) ** 2, atol=1e-7)
    assert stored.stages.shape == (150,)
    assert integral_error(stored, "radau3") < 1e-7


@pytest.mark.parametrize(
    "call",
    [
        lambda masked: parcq.convolve(Power(-1), masked, 1, 2),
        lambda masked: parcq.solve(Power(1), lambda t: masked, 1, 10),
        lambda masked: parcq.solve_caputo(0.5, lambda t, u: -u, masked, 1, 10),
        lambda masked: parcq.solve_caputo(0.5, lambda t, u: masked, np.ones(3), 1, 10),
        lambda masked: Potential(parcq.Mesh.cube(1), [masked]),
    ],
)
def test_masked_entries_are_refused(call):
    with pytest.raises(ValueError, match="masked"):
        call(np.ma.masked_equal([3.0, -9999, 3.0], -9999))
    call(np.ma.masked_equal([3.0, 3.0, 3.0], -9999))


@pytest.mark.parametrize(
    ("call", "option"),
    [
        (lambda **o: parcq.solve_caputo(0.5, lambda t, u: -u, 1.0, 1, 20, **o), {"sector": 0.3}),
        (lambda **o: parcq.convolve(Sphere(1), np.sin, 1, 20, **o), {"memory": 2.0}),
        (lambda **o: parcq.convolve_at(Sphere(1), np.sin, 1, 20, at=[3], **o), {"memory": 2.0}),
        (lambda **o: parcq.solve_all_at_once(Sphere(1), np.sin, 1, 20, **o), {"memory": 2.0}),
        (lambda **o: parcq.plan(Sphere(1), 1, 20, all_at_once=True, **o), {"memory": 2.0}),
        (lambda **o: parcq.weights(Sphere(1), 1, 20, **o), {"memory": 2.0}),
        (lambda **o: parcq.solve_second_kind(TimeDomain(np.cos), 1.0, 1, 20, **o), {"symmetric": True}),
        (lambda **o: parcq.sample_times(1, 20, **o), {"tol": 1e-5}),
        (lambda **o: cube_problem().plan(4, 20, **o), {"serial": False}),
        (lambda **o: cube_problem().solve(4, 20, **o), {"callback": print}),
    ],
)
def test_an_option_that_a_call_cannot_honour_is_refused(call, option):
    (name,) = option
    call(**{name: {"symmetric": np.False_, "tol": 1e-8, "serial": True}.get(name)})
    with pytest.raises(ValueError, match=f"invalid {name}: .*leave it out"):
        call(**option)


def cube_problem():
    return parcq.Scattering(parcq.Mesh.cube(1), parcq.Wave(direction=(1, 0, 0)), [(3, 0, 0)])


class Decay:
    def __call__(self, tau):
        return np.exp(-tau)


@pytest.mark.parametrize(
    "k",
    [
        lambda t: np.exp(-t),
        parcq.vectorized(lambda times: np.exp(-times)),
        functools.partial(lambda rate, lag: np.exp(-rate * lag), 1),
        functools.cache(lambda time: np.exp(-time)),
        Decay(),
        Decay().__call__,
    ],
)
def test_a_function_of_time_is_refused_as_a_transform_and_both_remedies_work(k):
    for use in (lambda: parcq.solve_second_kind(k, 1.0, 5, 500), lambda: Power(1) + k, lambda: Sum([(k, 1)])):
        with pytest.raises(ValueError, match=r"TimeDomain\(k\).*lambda s: K\(s\)"):
            use()
    sol = parcq.solve_second_kind(TimeDomain(k), 1.0, 5, 500)
    np.testing.assert_allclose(sol.u, (1 + np.exp(-2 * sol.t)) / 2, atol=1e-3)
    delayed = parcq.convolve(lambda s: k(s), lambda t: t**3, 2, 200)
    assert delayed.u[-1] == pytest.approx(1, abs=1e-3)


RATES = np.diag([1.0, 2.0, 3.0])


def relaxing(s):
    return s * np.eye(3) + RATES


@pytest.mark.parametrize("vector", [[1, 2, 3], (1.0, 2.0, 3.0), np.array([1j, 2, 3]), [[1, 2, 3]]])
@pytest.mark.parametrize("steps", [None, 200])
@pytest.mark.parametrize(
    "options", [{}, {"keep_every": 7}, {"event": lambda t, u: t + 1}, {"callback": lambda t, u: None}]
)
def test_a_constant_vector_is_a_right_hand_side(vector, steps, options):
    run = {"t_end": 1, "steps": steps, "method": "radau3", "sector": 1.5}
    expected = np.ravel(vector) * (1 - np.exp(-RATES.diagonal())) / RATES.diagonal()
    np.testing.assert_allclose(parcq.solve(relaxing, vector, **run, **options).u[-1], expected, rtol=1e-3)
    if not options:
        prepared = parcq.prepare(relaxing, dimension=3, dtype=complex, **run)
        np.testing.assert_allclose(prepared.solve(vector).u[-1], expected, rtol=1e-3)


@pytest.mark.parametrize(
    "kernel",
    [
        relaxing,
        parcq.vectorized(lambda s: s[:, None, None] * np.eye(3) + RATES),
        lambda s: csr_array(relaxing(s)),
        lambda s: aslinearoperator(relaxing(s)),
        ByRows(lambda s, rows: relaxing(s)[rows], (3, 3)),
        Power(1) + RATES,
        Prony([RATES], [1]),
        TimeDomain(lambda t: np.exp(-t) * RATES),
        TimeDomain(np.cos) * RATES,
        Sampled([0, 1, 2], [RATES] * 3),
    ],
)
@pytest.mark.parametrize("steps", [2, 20])
def test_beside_a_matrix_a_vector_is_a_constant_even_if_it_is_as_long_as_the_grid(kernel, steps):
    coupled = functools.partial(parcq.solve, reaction=lambda t, u: [u[0], u[1], u[2] + u[0]])
    for call in (coupled, parcq.convolve):
        expected = call(kernel, lambda t: [1, 2, 3], 1, steps).u
        np.testing.assert_array_equal(call(kernel, [1, 2, 3], 1, steps).u, expected)
        with pytest.raises(ValueError, match="each column"):
            call(kernel, [1, 2, 3, 4], 1, steps)


@pytest.mark.parametrize("kernel", [Power(1), lambda s: s, lambda s: [[s]], Prony([1, 1], [1, 2]) + 1])
@pytest.mark.parametrize("options", [{}, {"keep_every": 2}])
def test_a_wrong_count_of_samples_does_not_become_a_system(kernel, options):
    for count in (1, 2, 20, 22):
        with pytest.raises(ValueError, match="samples.*single row"):
            parcq.solve(kernel, np.ones(count), 1, 20, **options)


@pytest.mark.parametrize(("vector", "steps"), [([1, 2], None), ([[1, 2]], 20), ([[1] * 21], 20), ([3], None)])
def test_a_constant_vector_beside_a_scalar_kernel(vector, steps):
    np.testing.assert_allclose(parcq.solve(Power(0) * 2, vector, 1, steps).u[-1], np.ravel(vector) / 2)


@pytest.mark.parametrize("clone", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy])
def test_meshes_kernels_and_problems_pickle(clone):
    mesh = parcq.Mesh.sphere(1)
    np.testing.assert_array_equal(clone(mesh).vertices, mesh.vertices)
    np.testing.assert_array_equal(clone(mesh).triangles, mesh.triangles)
    scalars = [Power(0.5), Delay(2), Exponential(3), Sphere(4)]
    for kernel in [*scalars, SingleLayer(mesh, 2), Potential(mesh, [(3, 0, 0)], 2)]:
        assert type(clone(kernel)) is type(kernel)
        np.testing.assert_array_equal(clone(kernel)(1 + 2j), kernel(1 + 2j))
    problem = parcq.Scattering(mesh, parcq.Wave(direction=(1, 0, 0)), [(3, 0, 0)], sheet=(1, 0))
    np.testing.assert_array_equal(clone(problem).solve(9, 40)[0].u, problem.solve(9, 40)[0].u)


class Model:
    """Holds what its own methods went into."""

    def __init__(self, wrap):
        self.wrap = wrap
        self.prepared = parcq.prepare(self.kernel, 1, 20, dimension=3)
        self.march = self.prepared.march(reaction=self.reaction)

    def kernel(self, s):
        value = self.wrap(np.eye(3) * s)
        if not isinstance(value, np.ndarray):
            value.owner = self
        return value

    def reaction(self, t, u):
        return u


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_cycles_through_prepared_solvers_are_collected(wrap):
    model = Model(wrap)
    march, alive = model.march, weakref.ref(model)
    del model
    gc.collect()
    while march.times.size:
        last = march.advance(np.ones((march.times.size, 3)))
    np.testing.assert_allclose(last, 1 - math.exp(-1), rtol=2e-3)
    del march
    gc.collect()
    assert alive() is None
