"""Runs Mesh2HRTF's solver NumCalc on a rigid body, of which some triangles vibrate."""

import resource
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull

SPEED, DENSITY = 343.0, 1.204
# Its number for the multilevel fast multipole method, which Mesh2HRTF recommends.
MULTILEVEL = 4

Points = NDArray[np.float64]
Triangles = NDArray[np.int64]


def _write_mesh(folder: Path, name: str, points: Points, triangles: Triangles, first: int, kind: str) -> None:
    """Numbered from `first` on."""
    nodes = [f"{first + k} {x:.12g} {y:.12g} {z:.12g}" for k, (x, y, z) in enumerate(points)]
    elements = [f"{first + k} {a} {b} {c} {kind}" for k, (a, b, c) in enumerate(triangles + first)]
    for suffix, lines in [("nodes", nodes), ("elements", elements)]:
        (folder / f"{name}.{suffix}").write_text("\n".join([str(len(lines)), *lines, ""]))


def solve(
    program: str, vertices: Points, triangles: Triangles, moving: list[int], points: Points, frequency: float
) -> tuple[NDArray[np.complex128], float]:
    """The pressure at some `points` on a sphere over that of a free source as strong, and the processor time.

    Lengths are metres, normals point outwards, and a delay t is the factor exp(-2πift).
    """
    grid = ConvexHull(points).simplices
    lines = [
        *("mesh2scattering 1.0.5", "head", "0", "1 1 0.000001 0.00e+00 1 0 0"),
        *("0 2", "0.000000 0.000000e+00 0.0", f"0.000001 {frequency:e} 0.0"),
        f"2 {len(triangles) + len(grid)} {len(vertices) + len(points)} 0 0 2 1 {MULTILEVEL} 0",
        *("0 0 0 0.0000e+00 0 0", "0", f"{SPEED} {DENSITY} 1.0"),
        *("NODES", "body.nodes", "grid.nodes", "ELEMENTS", "body.elements", "grid.elements", "BOUNDARY"),
        *(f"ELEM {k} TO {k} VELO 1.0 -1 0.0 -1" for k in moving),
        *("RETU", "POST PROCESS", "END", ""),
    ]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_mesh(folder, "body", vertices, triangles, 0, "0 0 0")
        _write_mesh(folder, "grid", points, grid, len(triangles), "2 0 1")
        (folder / "NC.inp").write_text("\n".join(lines))
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run([program], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        _, real, imaginary = np.loadtxt(folder / "be.out" / "be.1" / "pEvalGrid", skiprows=3).T
    a, b, c = vertices[triangles[moving]].transpose(1, 0, 2)
    area, distances = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2, np.linalg.norm(points, axis=1)
    omega = 2 * np.pi * frequency
    free = 1j * omega * DENSITY * area * np.exp(-1j * omega * distances / SPEED) / (4 * np.pi * distances)
    return (real - 1j * imaginary) / free, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
