"""Surfaces with named groups, for the acoustic benchmarks."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

import parcq


def box(size: ArrayLike, cells: tuple[int, int, int]) -> parcq.Mesh:
    """From the origin, with its faces as the groups x0, x1, y0 and so on."""
    corners, names = [], []
    for axis, side in itertools.product(range(3), range(2)):
        u, v = (axis + 1) % 3, (axis + 2) % 3
        for i, j in itertools.product(range(cells[u]), range(cells[v])):
            square = np.zeros((4, 3))
            square[:, axis] = side
            square[:, u], square[:, v] = (
                np.add(i, [0, 1, 1, 0]) / cells[u],
                np.add(j, [0, 0, 1, 1]) / cells[v],
            )
            corners += [square[[0, 1, 2]], square[[0, 2, 3]]]
            names += 2 * [f"{'xyz'[axis]}{side}"]
    mesh = parcq.Mesh(np.concatenate(corners) * np.asarray(size), np.arange(3 * len(names)).reshape(-1, 3))
    for name in sorted(set(names)):
        mesh = mesh.with_group(name, np.array(names) == name)
    return mesh


def torus(around: int, across: int) -> parcq.Mesh:
    """With the radii 1 and 0.4, about the z axis."""
    i, j = np.divmod(np.arange(around * across), across)
    u, v = 2 * np.pi * i / around, 2 * np.pi * j / across
    radius = 1 + 0.4 * np.cos(v)
    a, b, c, d = ((i + p) % around * across + (j + q) % across for p, q in [(0, 0), (1, 0), (1, 1), (0, 1)])
    vertices = np.c_[radius * np.cos(u), radius * np.sin(u), 0.4 * np.sin(v)]
    return parcq.Mesh(vertices, np.r_[np.c_[a, b, c], np.c_[a, c, d]])


def globe(rings: int) -> parcq.Mesh:
    """The unit sphere as a blown-up octahedron, with 8·rings² triangles."""
    corners = []
    for signs, i, j in itertools.product(itertools.product((1, -1), repeat=3), range(rings), range(rings)):
        for triangle in ([(i, j), (i + 1, j), (i, j + 1)], [(i + 1, j), (i + 1, j + 1), (i, j + 1)]):
            if max(map(sum, triangle)) <= rings:
                corners += [
                    np.sin(np.pi / 2 * np.array([p, q, rings - p - q]) / rings) * signs for p, q in triangle
                ]
    vertices = np.array(corners) / np.linalg.norm(corners, axis=1)[:, None]
    return parcq.Mesh(vertices, np.arange(len(corners)).reshape(-1, 3))
