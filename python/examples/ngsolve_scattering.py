"""Sound-soft scattering with NGSolve's multipole single layer as the kernel, beside parcq's own elements.

Needs `pip install ngsolve`. The arguments are a mesh file and the number of steps.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import ngsolve as ng
import numpy as np
from netgen import meshing
from ngsolve.bem import HelmholtzSL
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

import parcq

SPHERE = Path(__file__).parents[2] / "tests" / "data" / "sphere.msh"
DIRECTION = np.array([0.8, 0.48, 0.36])
PROBES = [[-1.5, 0.3, 0.2], [2, 1, 0.7], [0.4, -1.6, 1.3]]
# Expansions of this order err by about NOISE, and in a way that is not analytic in s.
MULTIPOLE_ORDER = 10
NOISE = 1e-6


def multipole_single_layer(mesh: parcq.Mesh) -> Callable[[complex], LinearOperator]:
    surface = meshing.Mesh(dim=3)
    surface.AddPoints(np.array(mesh.vertices))
    face = surface.Add(meshing.FaceDescriptor(surfnr=1, domin=1, bc=1))
    surface.AddElements(dim=2, index=face, data=np.array(mesh.triangles, np.int32), base=0)
    space = ng.SurfaceL2(ng.Mesh(surface), order=0, complex=True)
    (u, v), ds = space.TnT(), ng.ds(bonus_intorder=2)

    def single_layer(s: complex) -> LinearOperator:
        # The Helmholtz kernel exp(ikr)/(4πr) with k = is.
        matrix = (HelmholtzSL(u * ds, 1j * s, fmm_minorder=MULTIPOLE_ORDER) * v * ds).mat
        x, y = matrix.CreateRowVector(), matrix.CreateColVector()

        def product(values: NDArray[np.complex128]) -> NDArray[np.complex128]:
            x.FV().NumPy()[:] = values.ravel()
            y.data = matrix * x
            return np.array(y.FV().NumPy())

        operator = LinearOperator((space.ndof, space.ndof), product, dtype=complex)
        operator.precondition = lambda values: values / mesh.areas
        return operator

    return single_layer


def main(path: Path, steps: int) -> None:
    mesh = parcq.Mesh.read(path)
    corners = mesh.vertices[mesh.triangles]
    midpoints = (corners + np.roll(corners, 1, axis=1)) / 2
    grid = {"t_end": 6, "steps": steps}

    def minus_incident(t: float) -> NDArray[np.float64]:
        return -mesh.areas * np.exp(-4 * (midpoints @ DIRECTION - t + 3) ** 2).mean(axis=1)

    start = time.perf_counter()
    with ng.TaskManager():
        kernel = multipole_single_layer(mesh)
        density = parcq.solve(kernel, minus_incident, tol=1e-4, noise=NOISE, cheap=True, **grid)
    stats, seconds = density.stats, time.perf_counter() - start
    print(
        f"{len(mesh.triangles)} triangles, {steps} steps, {seconds:.0f} s: {stats['evaluations']} operators, "
        f"{stats['matvecs']} products in the history and {stats['solve_matvecs']} in the solves"
    )

    ours = parcq.solve(parcq.kernels.SingleLayer(mesh), minus_incident, tol=1e-6, **grid)
    potential = parcq.kernels.Potential(mesh, PROBES)
    fields = [parcq.convolve(potential, solution, tol=1e-6, **grid).u for solution in (density, ours)]
    for name, (found, expected) in (("density", (density.u, ours.u)), ("field", fields)):
        distance = np.abs(found - expected).max() / np.abs(expected).max()
        print(f"the {name} differs from that of parcq's elements by {distance:.1e} of its peak")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else SPHERE, int(sys.argv[2]) if len(sys.argv) > 2 else 64)
