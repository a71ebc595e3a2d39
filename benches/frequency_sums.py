"""Scattering by the peers: one Helmholtz problem for each frequency that the pulse needs.

That is classical CQ with a method that has no error of its own, and with all other frequencies left out.
The loads and the probes come from a few lines of NumPy here, and their time is not counted.
"""

import itertools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray
from series import in_time

import parcq

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
# From a wavenumber and the integrals of the data over the triangles to the density.
Helmholtz = Callable[[complex, Complex], Complex]


class Pulse(NamedTuple):
    direction: tuple[float, float, float]
    sharpness: float
    delay: float
    t_end: float
    probes: list[tuple[float, float, float]]

    def options(self) -> str:
        def listed(vector: tuple[float, ...]) -> str:
            return ",".join(map(str, vector))

        return (
            f"--t-end {self.t_end} --direction {listed(self.direction)} --pulse-delay {self.delay} "
            f"--pulse-sharpness {self.sharpness} " + " ".join(f"--probe={listed(x)}" for x in self.probes)
        )

    def field(self, values: ArrayLike, ks: Complex, times: Array) -> Array:
        return in_time(values, ks, times, self.sharpness, self.delay)


def fewest_wavenumbers(
    pulse: Pulse, transfer: Callable[[Complex], Complex], times: Array, exact: Array, goal: float
) -> Complex:
    """Tunes the period and the damping on the known answer, which no user could."""
    best = np.zeros(200, complex)
    for period, nepers in itertools.product(
        np.arange(0.5, 2.5, 0.05) * pulse.t_end, np.arange(0.25, 8, 0.25)
    ):
        ks = ((np.arange(len(best) - 1) + 0.5) * 2 * np.pi + 1j * nepers) / period
        ks = ks[ks.real < 8 * np.sqrt(pulse.sharpness)]
        values = transfer(ks)
        for count in range(len(ks), 0, -1):
            if error(pulse.field(values[:count], ks[:count], times), exact) > goal:
                break
            best = ks[:count]
    return best


def error(found: Array, exact: Array) -> float:
    """The largest over all times and probes, relative to the peak."""
    return float(np.abs(found - exact).max() / np.abs(exact).max())


def echo_of(solve: Helmholtz, mesh: parcq.Mesh, pulse: Pulse, k: complex) -> tuple[Complex, float]:
    """The field that the plane wave scatters to the probes, and the time of the peer's part."""
    corners = mesh.vertices[mesh.triangles]
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2
    nodes, weights = np.polynomial.legendre.leggauss(3)
    u, v = (grid.ravel() for grid in np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2, indexing="ij"))
    points = np.einsum("cq,tcx->tqx", [1 - u, u * (1 - v), u * v], corners)
    masses = np.outer(areas, u * np.outer(weights, weights).ravel() / 2)
    load = -(masses * np.exp(1j * k * points @ pulse.direction)).sum(axis=1)
    start = time.perf_counter()
    density = solve(k, load)
    seconds = time.perf_counter() - start
    r = np.linalg.norm(points - np.array(pulse.probes)[:, None, None], axis=-1)
    return (masses * np.exp(1j * k * r) / (4 * np.pi * r)).sum(axis=2) @ density, seconds


def bempp(mesh: parcq.Mesh, order: int) -> Helmholtz:
    """Dense matrices in single precision, with this order of quadrature, and LU."""
    import bempp_cl.api as api

    space = api.function_space(api.Grid(mesh.vertices.T, mesh.triangles.T), "DP", 0)
    parameters = api.DefaultParameters()
    parameters.quadrature.regular, parameters.quadrature.singular = order, max(order, 3)
    options = {"parameters": parameters, "device_interface": "opencl", "precision": "single"}

    def solve(k: complex, load: Complex) -> Complex:
        layer = api.operators.boundary.helmholtz.single_layer(space, space, space, k, **options)
        factors = scipy.linalg.lu_factor(layer.weak_form().to_dense().T, overwrite_a=True, check_finite=False)
        return np.asarray(scipy.linalg.lu_solve(factors, load.astype(np.complex64), trans=1))

    # This compiles its kernels.
    solve(1 + 1j, np.ones(len(mesh.triangles), complex))
    return solve


def ngsolve(mesh: parcq.Mesh, tol: float, bonus: int = 0, **options: Any) -> Helmholtz:
    """The multipole operator with these `options` and a `bonus` on its order of quadrature, and GMRES."""
    import ngsolve as ng
    from netgen import meshing
    from ngsolve.bem import HelmholtzSL
    from scipy.sparse.linalg import LinearOperator, gmres

    surface = meshing.Mesh(dim=3)
    surface.AddPoints(np.array(mesh.vertices))
    face = surface.Add(meshing.FaceDescriptor(surfnr=1, domin=1, bc=1))
    surface.AddElements(dim=2, index=face, data=np.array(mesh.triangles, np.int32), base=0)
    space = ng.SurfaceL2(ng.Mesh(surface), order=0, complex=True)
    (u, v), ds = space.TnT(), ng.ds(bonus_intorder=bonus)

    def solve(k: complex, load: Complex) -> Complex:
        with ng.TaskManager():
            matrix = (HelmholtzSL(u * ds, complex(k), **options) * v * ds).mat
            x, y = matrix.CreateRowVector(), matrix.CreateColVector()

            def product(values: Complex) -> Complex:
                x.FV().NumPy()[:] = values
                y.data = matrix * x
                return np.array(y.FV().NumPy())

            operator = LinearOperator((len(load),) * 2, product, dtype=complex)
            # The true residual stops at the multipole error, so the callers judge by the field instead.
            return np.asarray(gmres(operator, load, rtol=tol, restart=300, maxiter=1)[0])

    return solve
