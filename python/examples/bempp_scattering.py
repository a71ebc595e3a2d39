"""Sound-soft scattering with bempp-cl's single layer as the kernel.

Needs `pip install bempp-cl pyopencl meshio` and an OpenCL driver; without one bempp-cl uses Numba.
Give the number of steps as the argument. With 96, the default, the field is compared with the reference.
"""

import sys
from pathlib import Path

import bempp_cl.api as bempp
import numpy as np
from bempp_cl.api.integration.triangle_gauss import rule
from numpy.typing import NDArray

import parcq

DATA = Path(__file__).parents[2] / "tests" / "data"
DIRECTION = np.array([0.8, 0.48, 0.36])
PROBES = np.array([[-1.5, 0.3, 0.2], [2, 1, 0.7], [0.4, -1.6, 1.3]])


def main(steps: int) -> None:
    grid = bempp.import_grid(str(DATA / "cube-coarse.msh"))
    space = bempp.function_space(grid, "DP", 0)
    nodes, weights = rule(6)
    corners = grid.vertices.T[grid.elements.T]
    points = np.einsum("cq,ecx->eqx", np.vstack([1 - nodes.sum(axis=0), nodes]), corners)
    masses = 2 * np.outer(grid.volumes, weights)

    def single_layer(s: complex) -> NDArray[np.complex128]:
        # The Helmholtz kernel exp(ikr)/(4πr) with k = is.
        operator = bempp.operators.boundary.helmholtz.single_layer(space, space, space, 1j * s)
        return np.asarray(operator.weak_form().to_dense())

    def minus_incident(t: float) -> NDArray[np.float64]:
        return -(masses * np.exp(-10 * (points @ DIRECTION - t + 2.5) ** 2)).sum(axis=1)

    def potential(s: complex) -> NDArray[np.complex128]:
        distances = np.linalg.norm(PROBES[:, None, None] - points, axis=-1)
        return (masses * np.exp(-s * distances) / (4 * np.pi * distances)).sum(axis=-1)

    density = parcq.solve(
        single_layer, minus_incident, t_end=6, steps=steps, tol=1e-6, memory=3**0.5, growth=0
    )
    field = parcq.convolve(potential, density, t_end=6, steps=steps, tol=1e-6)
    print(
        f"{steps} steps: {density.stats['evaluations']} evaluations of V; classical CQ needs {steps // 2 + 1}"
    )
    print(f"peak of the field: {np.abs(field.u).max():.4f}")
    if steps == 96:
        reference = np.loadtxt(DATA / "cube-coarse-bdf2.csv", delimiter=",", skiprows=1)[:, 1:]
        distance = np.abs(field.u - reference).max() / np.abs(reference).max()
        print(f"distance from the reference: {distance:.1e} of the peak")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 96)
