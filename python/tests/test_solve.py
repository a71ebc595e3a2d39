"""The entry points against closed forms, and every kind of kernel value."""

import cmath
import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu
from scipy.special import binom, erfcx

import parcq
from parcq.kernels import Delay, Exponential, Power, Sphere

MATRIX = np.array([[3.0, 1.0, 0.0], [-0.5, 2.0, 0.25], [0.0, 1.0, 4.0]])


def implicit_euler(matrix, rhs, t_end, steps):
    """u' + matrix·u = rhs, from rest."""
    step, u, rows = t_end / steps, np.zeros(len(matrix)), []
    for t in np.linspace(0, t_end, steps + 1):
        u = np.linalg.solve(np.eye(len(matrix)) / step + matrix, rhs(t) + u / step)
        rows.append(u)
    return np.array(rows)


def test_the_documented_call_works():
    sol = parcq.solve(
        lambda s: (1 - np.exp(-2 * s)) / (2 * s),
        lambda t: np.sin(t) ** 6,
        t_end=5.0,
        steps=4096,
        method="bdf2",
        tol=1e-8,
        sampling="auto",
        reaction=None,
        integrand=None,
        sector=None,
        growth=None,
        memory=None,
    )
    echoes = [np.maximum(sol.t - delay, 0) for delay in (0, 2, 4)]
    assert sol.t.shape == sol.u.shape == (4097,) and sol.u.dtype == float
    np.testing.assert_allclose(sol.u, sum(12 * np.sin(t) ** 5 * np.cos(t) for t in echoes), atol=1e-3)
    assert sol.stats["evaluations"] < 1000 and {"matvecs", "solves", "stored_operators"} <= sol.stats.keys()


def with_solve(matrix):
    operator = LinearOperator(matrix.shape, matvec=lambda x: matrix @ x, dtype=complex)
    operator.solve = splu(sparse.csc_array(matrix)).solve
    return operator


SHARED = np.empty((3, 3), complex)


def reused(matrix):
    SHARED[:] = matrix
    return SHARED


@pytest.mark.parametrize("method", ["bdf1", "radau1"])
@pytest.mark.parametrize(
    "wrap",
    [
        np.asarray,
        np.asfortranarray,
        np.ndarray.tolist,
        reused,
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        lambda a: a.astype(">c16"),
        lambda a: a.astype(np.clongdouble),
        lambda a: a.astype(object),
        sparse.csr_matrix,
        sparse.csc_array,
        sparse.dia_array,
        sparse.lil_matrix,
        aslinearoperator,
        with_solve,
    ],
)
def test_every_kind_of_value_gives_implicit_euler(wrap, method):
    def rhs(t):
        return [math.sin(t), t, 0]

    sol = parcq.solve(lambda s: wrap(s * np.eye(3) + MATRIX), rhs, t_end=2, steps=100, method=method)
    assert sol.u.dtype == float
    np.testing.assert_allclose(sol.u, implicit_euler(MATRIX, rhs, 2, 100), atol=1e-7)


def test_unusual_numbers_are_accepted(caplog):
    for value in (
        2,
        2.0,
        np.int8(2),
        Fraction(2),
        np.array(2),
        np.array([[2]]),
        aslinearoperator(np.array([[2]])),
    ):
        np.testing.assert_allclose(
            parcq.solve(lambda s, v=value: v, lambda t: 1, t_end=1, steps=np.int64(3)).u, 0.5
        )
    sol = parcq.solve(
        lambda s: (s * np.eye(3) + MATRIX).astype(np.complex64), lambda t: [t, t, t], 2, 100, method="bdf1"
    )
    np.testing.assert_allclose(sol.u, implicit_euler(MATRIX, lambda t: t, 2, 100), atol=1e-5)
    assert "single precision" in caplog.text


@pytest.mark.parametrize(
    ("kernel", "rhs", "reaction"),
    [
        (lambda s: s + 1j, lambda t: t, None),
        (lambda s: s, lambda t: t, lambda t, u: 1j * u),
        (lambda s: np.array([[s + 1j]]), np.linspace(0, 2, 51), None),
    ],
)
def test_a_complex_problem_is_found_out(kernel, rhs, reaction):
    sol = parcq.solve(kernel, rhs, t_end=2, steps=50, method="bdf1", reaction=reaction)
    np.testing.assert_allclose(sol.u, implicit_euler(np.array([[1j]]), lambda t: t, 2, 50)[:, 0], atol=1e-7)


def test_data_that_turn_complex_late_or_only_in_type():
    late = parcq.solve(Power(0), lambda t: 0.0 if t < 1 else 1j, t_end=2, steps=4)
    np.testing.assert_allclose(late.u, [0, 0, 1j, 1j, 1j], atol=1e-8)
    assert parcq.solve(Sphere(1), cmath.sin, t_end=2, steps=40).u.dtype == float


@pytest.mark.parametrize("method", ["bdf2", "trapezoidal", "radau3", "lobatto3"])
def test_all_forms_of_data_agree(method):
    def solve(rhs):
        return parcq.solve_second_kind(Exponential(1), rhs, t_end=3, steps=300, method=method).u

    expected = solve(np.cos)
    for rhs in (
        parcq.vectorized(np.cos),
        np.cos(np.linspace(0, 3, 301)),
        np.cos(np.linspace(0, 3, 301)).tolist(),
    ):
        np.testing.assert_allclose(solve(rhs), expected, atol=1e-9)
    np.testing.assert_allclose(solve(np.cos(parcq.sample_times(3, 300, method=method)))[1:], expected[1:])
    np.testing.assert_allclose(solve(1), 0.5 + 0.5 * np.exp(-2 * np.linspace(0, 3, 301)), atol=1e-4)


def test_a_million_steps_take_few_calls():
    calls = []

    def counted(function):
        return parcq.vectorized(lambda x: calls.append(1) or function(x))

    sol = parcq.solve_second_kind(
        counted(lambda s: 1 / (s + 1)), counted(np.ones_like), t_end=10, steps=10**6
    )
    assert len(calls) < 100
    np.testing.assert_allclose(sol.u, 0.5 + 0.5 * np.exp(-2 * sol.t), atol=1e-8)


def test_caputo_equations():
    sol = parcq.solve_caputo(0.5, lambda t, u: -u, 1.0, t_end=5, steps=4096, method="bdf2")
    np.testing.assert_allclose(sol.u, erfcx(np.sqrt(sol.t)), atol=1e-6, rtol=0)
    for g in (
        lambda t, u: -u,
        parcq.Term(lambda t, u: -u, lambda t, u: -np.eye(2)),
        parcq.Term(lambda t, u: -u, lambda t, u: [-1, -1], uncoupled=True),
    ):
        sol = parcq.solve_caputo([0.5, 2], g, [1, 0], t_end=2, steps=1000, slope=[0, 1])
        np.testing.assert_allclose(sol.u.T, [erfcx(np.sqrt(sol.t)), np.sin(sol.t)], atol=1e-5)


def test_volterra_equations():
    sol = parcq.solve_first_kind(Power(-0.5), lambda t: 2 * math.sqrt(t / math.pi), t_end=1, steps=50)
    np.testing.assert_allclose(sol.u, 1, atol=1e-7)
    sol = parcq.solve(
        Power(-1), 1.0, 2, 50, method="radau3", reaction=lambda t, u: u, integrand=lambda t, u: u * u
    )
    np.testing.assert_allclose(sol.u, 1 / (1 + sol.t), atol=1e-8)


def test_convolutions_and_weights():
    pulse = parcq.vectorized(lambda t: np.exp(-8 * (t - 2) ** 2))
    options = {"t_end": 5, "steps": 500, "method": "radau3"}
    delayed = parcq.convolve(lambda s: np.exp(-s * np.array([[1.0], [2.0]])), pulse, **options)
    np.testing.assert_allclose(delayed.u.T, [pulse(delayed.t - 1), pulse(delayed.t - 2)], atol=1e-7)
    few = parcq.convolve_at(Delay(1), pulse, at=[300, 250], **options)
    np.testing.assert_allclose([few.t, few.u], [[3, 2.5], [1, math.exp(-2)]], atol=1e-7)
    undone = parcq.solve_all_at_once(
        Sphere(1), parcq.convolve(Sphere(1), pulse, tol=1e-11, **options), **options
    )
    np.testing.assert_allclose(undone.u, pulse(undone.t), atol=1e-7)
    euler = parcq.GeneratingFunction([1, -1])
    for method, lags in ((euler, 11), (parcq.Tableau([[1]], [1], [1]), 10)):
        expected = binom(0.5, np.arange(lags)) * (-1.0) ** np.arange(lags)
        np.testing.assert_allclose(parcq.weights(cmath.sqrt, 10, 10, method=method), expected, atol=1e-8)
    assert (
        parcq.convolve(Sphere(1), pulse, 5, 5000, method="bdf1", sampling=parcq.Paper(1)).stats["evaluations"]
        < 700
    )


def test_plans_prepared_solvers_and_single_steps():
    def kernel(s):
        return s * np.eye(3) + MATRIX

    options = {"t_end": 2, "steps": 100, "method": "bdf1", "dimension": 3}
    prepared = parcq.prepare(kernel, **options)
    assert prepared.plan == parcq.plan(kernel, **options)
    expected = implicit_euler(MATRIX + np.eye(3), lambda t: t, 2, 100)
    np.testing.assert_allclose(
        prepared.solve(lambda t: [t] * 3, reaction=lambda t, u: u).u[1:], expected[1:], atol=1e-7
    )
    march = prepared.march(reaction=lambda t, u: u)
    del prepared
    for row in expected:
        np.testing.assert_allclose(march.advance(np.repeat(march.times, 3)), row, atol=1e-7)
    assert march.times.size == 0 and march.solution.u.shape == (101, 3)
    with pytest.raises(ValueError, match="dtype=complex"):
        parcq.prepare(Sphere(1), 1, 10).solve(lambda t: 1j)


def test_scattering_matches_the_reference(data):
    wave = parcq.Wave(direction=(0.8, 0.48, 0.36), delay=2.5, sharpness=10)
    mesh = parcq.Mesh.read(data / "cube-coarse.msh")
    probes = [(-1.5, 0.3, 0.2), (2, 1, 0.7), (0.4, -1.6, 1.3)]
    problem = parcq.Scattering(parcq.Mesh(mesh.vertices, mesh.triangles), wave, probes)
    field, density = problem.solve(t_end=6, steps=96)
    reference = np.loadtxt(data / "cube-coarse-bdf2.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(np.c_[field.t, field.u], reference, atol=1e-5)
    assert density.stats["evaluations"] == problem.plan(6, 96).evaluations
    np.testing.assert_allclose(
        parcq.convolve(parcq.kernels.Potential(mesh, probes), density, 6, 96).u, field.u, atol=1e-7
    )
    np.testing.assert_allclose(np.diag(parcq.kernels.SingleLayer(mesh)(1e5)), mesh.areas / 2e5, rtol=1e-3)
