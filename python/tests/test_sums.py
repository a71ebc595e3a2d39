"""Sums of fixed matrices, and shells."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import parcq
from parcq.kernels import Delay, Potential, Power, SingleLayer, Sum

MASS = np.diag([1.0, 2.0, 1.5]) + 0.1
STIFFNESS = np.array([[20.0, -10, 0], [-9, 20, -10], [0, -10, 10]])
FORMS = [np.array, sparse.csr_array, sparse.coo_matrix, aslinearoperator]
RUN = {"t_end": 3, "steps": 120, "tol": 1e-8}


def law(s):
    return 1 - 0.5 / (1 + np.sqrt(s))


def whole(s):
    return s * s * MASS + law(s) * STIFFNESS


def load(t):
    return np.sin(t) ** 3 * np.array([1.0, -2.0, 3.0])


def assert_close(found, expected, share):
    np.testing.assert_allclose(found.u, expected.u, rtol=0, atol=share * abs(expected.u).max())


@pytest.mark.parametrize("first", FORMS)
@pytest.mark.parametrize("second", FORMS)
def test_matrices_of_any_form_go_together(first, second):
    kernel = Sum([(Power(2), first(MASS)), (law, second(STIFFNESS))])
    for call in (parcq.solve, parcq.convolve):
        assert_close(
            call(kernel, load, method="radau2", **RUN), call(whole, load, method="radau2", **RUN), 2e-7
        )
    value = kernel(1 + 2j)
    product = value.matvec(np.ones(3)) if aslinearoperator in (first, second) else value @ np.ones(3)
    np.testing.assert_allclose(product, whole(1 + 2j).sum(axis=1))


def test_a_nonlinear_march_stores_only_the_matrices():
    kernel = Sum([(Power(2), MASS), (parcq.vectorized(law), STIFFNESS)])
    found, expected = (parcq.solve(k, load, reaction=lambda t, u: 50 * u**3, **RUN) for k in (kernel, whole))
    assert_close(found, expected, 2e-7)
    assert found.stats["stored_operators"] == 2


def test_numbers_stand_for_constants_and_for_the_identity():
    kernel = Sum([(Power(1), 1), (2j, sparse.eye(2))])
    sol = parcq.solve(kernel, lambda t: np.array([1, 2]) * (2 * t + 2j * t * t), 1, 20, method="radau3")
    np.testing.assert_allclose(sol.u, np.outer(sol.t**2, [1, 2]), atol=1e-7)
    np.testing.assert_allclose(kernel(3).toarray(), (3 + 2j) * np.eye(2))


def test_a_sum_keeps_its_own_copy_of_the_entries():
    matrix = MASS.copy()
    kernel = Sum([(Power(2), matrix), (law, STIFFNESS)])
    matrix[:] = 0
    for copy in (kernel, pickle.loads(pickle.dumps(kernel))):
        assert_close(parcq.solve(copy, load, **RUN), parcq.solve(whole, load, **RUN), 2e-7)
        np.testing.assert_allclose(copy(2.0), whole(2.0))


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ([], "at least one pair"),
        ([Power(1), MASS], "pair"),
        ([(MASS, Power(1))], "scalar kernel first"),
        ([(Power(1), whole)], "fixed matrix"),
        ([(Power(1), np.ones(3))], "rows and columns"),
        ([(Power(1), MASS), (Delay(1), np.eye(2))], "same shape"),
        ([(Power(1), MASS * np.nan)], "NaN"),
        ([(whole, MASS)], "scalar first"),
    ],
)
def test_a_sum_that_makes_no_sense_is_refused(terms, words):
    with pytest.raises((TypeError, ValueError), match=words):
        parcq.solve(Sum(terms), load, **RUN)


def test_an_error_in_a_scalar_comes_through():
    with pytest.raises(ZeroDivisionError):
        parcq.solve(Sum([(Power(1), MASS), (lambda s: 1 // 0, STIFFNESS)]), load, **RUN)


def test_the_membrane_moves_as_its_modes_do():
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "viscoelastic_membrane.py"))
    side, law = 15, example["law"]
    mass, stiffness, _ = example["model"](side)
    sine = np.sin(np.pi * np.arange(1, side + 1) / (side + 1))
    mode = np.outer(sine, sine).ravel()
    eigenvalue = mode @ stiffness @ mode / (mode @ mass @ mode)
    assert eigenvalue == pytest.approx(2 * np.pi**2, rel=0.01)
    sol = parcq.solve(Sum([(Power(2), mass), (law, stiffness)]), lambda t: t**3 * (mass @ mode), **RUN)
    amplitude = parcq.solve(lambda s: s * s + law(s) * eigenvalue, lambda t: t**3, **RUN).u
    np.testing.assert_allclose(sol.u, np.outer(amplitude, mode), atol=1e-7 * amplitude.max())


def test_scattering_states_and_keeps_the_accuracy_of_its_assembly():
    mesh, wave, run = (
        parcq.Mesh.sphere(4),
        parcq.Wave(direction=(1, 0, 0), sharpness=3),
        {"t_end": 9, "steps": 50},
    )
    table, shells = (parcq.Scattering(mesh, wave, [(2, 0, 0)], assembly=name) for name in ("table", "shells"))
    shells = pickle.loads(pickle.dumps(shells))
    assert (table.estimate(**run).assembly, table.estimate(**run, tol=1e-7).accuracy) == ("table", 1e-7)
    estimate = shells.estimate(**run)
    assert (estimate.assembly, estimate.accuracy, estimate.plan) == ("shells", 1e-4, shells.plan(**run))
    assert_close(shells.solve(**run)[0], table.solve(**run)[0], estimate.accuracy)
    with pytest.raises(ValueError, match="auto, table or shells"):
        parcq.Scattering(mesh, wave, [(2, 0, 0)], assembly="fast")


def test_shells_are_kernels_like_any_other():
    mesh, run = parcq.Mesh.sphere(4), {"t_end": 8, "steps": 40, "method": "radau2", "tol": 1e-5}
    layer, potential = SingleLayer(mesh), Potential(mesh, [(0, 0, 1.5), (3, 0, 0)])
    heights = mesh.vertices[mesh.triangles].mean(axis=1)[:, 2]

    def field(layer, potential):
        density = parcq.solve(layer, lambda t: np.exp(-3 * (t - 3.5 - heights) ** 2), **run)
        return parcq.convolve(potential, density, **run)

    assert_close(field(layer.shells(), potential.shells()), field(layer, potential), 1e-4)
    ones = np.ones(len(heights))
    np.testing.assert_allclose(layer.shells()(1 + 1j).matvec(ones), layer(1 + 1j) @ ones, rtol=1e-4)
