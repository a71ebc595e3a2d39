"""Triangulated surfaces."""

import os
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._callbacks import refuse_masks
from ._native import count
from ._pickling import Rebuilt

MAX_DIVISIONS = 200

NativeMesh: TypeAlias = _native.Mesh


def points_of(name: str, points: ArrayLike) -> list[list[float]]:
    refuse_masks(name, points)
    array = np.atleast_2d(np.asarray(points, float))
    if array.shape[1:] != (3,):
        raise ValueError(f"{name} must have shape (n, 3), not {array.shape}")
    return [list(point) for point in array.tolist()]


def checked_divisions(divisions: int) -> int:
    if not 1 <= (divisions := count("divisions", divisions)) <= MAX_DIVISIONS:
        raise ValueError(f"invalid divisions: {divisions} is outside 1 to {MAX_DIVISIONS}")
    return divisions


class Mesh(Rebuilt):
    """A surface of flat triangles, from (n, 3) coordinates and (m, 3) indices into them.

    Triangles without area, and doubled ones, are dropped with a warning.
    """

    _native: NativeMesh

    def __init__(self, vertices: ArrayLike, triangles: ArrayLike) -> None:
        refuse_masks("triangles", triangles)
        indices = np.asarray(triangles)
        if indices.shape[1:] != (3,) or indices.dtype.kind not in "iu" or (indices < 0).any():
            raise ValueError("triangles must be an array of shape (m, 3) of indices from 0")
        self._native = _native.Mesh(points_of("vertices", vertices), indices.tolist())

    def _arguments(self) -> tuple[Any, ...]:
        vertices, triangles, centre, diameter, _ = self._native.parts()
        return np.array(vertices), np.array(triangles), centre, diameter, self.groups

    def _build(self, *arguments: Any) -> None:
        vertices, triangles, centre, diameter, groups = arguments
        members = {name: indices.tolist() for name, indices in groups.items()}
        self._native = _native.Mesh.from_parts(
            (vertices.tolist(), triangles.tolist(), centre, diameter, members)
        )

    def with_group(self, name: str, triangles: ArrayLike) -> Self:
        """The same mesh with a `name` for some `triangles`: their indices, or a boolean for each."""
        refuse_masks("triangles", triangles)
        chosen = np.asarray(triangles)
        if chosen.dtype == bool and chosen.shape == self.areas.shape:
            chosen = np.flatnonzero(chosen)
        if chosen.ndim != 1 or chosen.dtype.kind not in "iu" or (chosen < 0).any():
            raise ValueError("a group is a row of indices from 0, or one boolean for each triangle")
        return self._wrap(self._native.with_group(name, chosen.tolist()))

    def refined(self, longest: float) -> Self:
        """The same surface, with each edge divided until it is at most `longest`."""
        return self._wrap(self._native.refined(longest))

    def oriented(self) -> Self:
        """The same surface, with all corners anticlockwise about normals that point out of closed parts."""
        return self._wrap(self._native.oriented())

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Reads a Gmsh 2.2 or 4.1, STL, OBJ or PLY file."""
        return cls._wrap(_native.Mesh.read(path))

    @classmethod
    def cube(cls, divisions: int) -> Self:
        """The cube [0, 1]³, with 12·divisions² triangles; `divisions` is from 1 to 200."""
        return cls._wrap(_native.Mesh.cube(checked_divisions(divisions)))

    @classmethod
    def sphere(cls, divisions: int) -> Self:
        """The unit sphere about the origin, with 20·divisions² triangles; `divisions` is from 1 to 200."""
        return cls._wrap(_native.Mesh.sphere(checked_divisions(divisions)))

    @classmethod
    def _wrap(cls, native: NativeMesh) -> Self:
        mesh = cls.__new__(cls)
        mesh._native = native
        return mesh

    @property
    def vertices(self) -> NDArray[np.float64]:
        """The vertices, of shape (n, 3)."""
        return np.array(self._native.vertices())

    @property
    def triangles(self) -> NDArray[np.intp]:
        """The triangles in the order of the unknowns, of shape (m, 3)."""
        return np.array(self._native.triangles())

    @property
    def groups(self) -> dict[str, NDArray[np.intp]]:
        """The triangles of each name: Gmsh's physical surfaces, OBJ groups and materials, or STL solids."""
        return {name: np.array(members) for name, members in self._native.groups().items()}

    @property
    def areas(self) -> NDArray[np.float64]:
        """The area of each triangle."""
        return np.array(self._native.areas())
