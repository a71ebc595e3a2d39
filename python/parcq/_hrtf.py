"""Head-related transfer functions."""

import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._mesh import Mesh, points_of
from ._pickling import Rebuilt
from ._sofa import sofa_bytes
from ._sound import row_of


class Hrtf(Rebuilt):
    """The pressure at the ears of a head, over that which the same source gives at its centre without it.

    A delay by t is the factor exp(-2πi·f·t).
    """

    _native: _native.Hrtf

    @classmethod
    def _wrap(cls, native: Any) -> Self:
        result = cls()
        result._native = native
        return result

    def _arguments(self) -> tuple[Any, ...]:
        return (self._native.stored(),)

    def _build(self, *arguments: Any) -> None:
        self._native = _native.Hrtf(*arguments)

    @property
    def frequencies(self) -> NDArray[np.float64]:
        """In hertz: the multiples of the first, up to the maximum frequency."""
        return np.array(self._native.frequencies())

    @property
    def directions(self) -> NDArray[np.float64]:
        """Unit vectors from the centre towards the sources, of shape (directions, 3)."""
        return np.array(self._native.directions())

    @property
    def ears(self) -> NDArray[np.float64]:
        """Their offsets from the centre in metres, of shape (ears, 3). A group has that of its centroid."""
        return np.array(self._native.ears())

    @property
    def centre(self) -> NDArray[np.float64]:
        """In the mesh's coordinates."""
        return np.array(self._native.centre())

    @property
    def distance(self) -> float:
        """Of the sources from the centre, in metres."""
        return self._native.distance()

    @cached_property
    def transfer_functions(self) -> NDArray[np.complex128]:
        """Of shape (frequencies, directions, ears)."""
        return self._native.transfer_functions().reshape(self._shape())

    def at(self, frequencies: ArrayLike) -> NDArray[np.complex128]:
        """The same at any `frequencies` from 0 to the maximum."""
        return self._native.at(row_of("frequencies", frequencies)).reshape(self._shape())

    def delay(self, sample_rate: float = 48000) -> float:
        """The whole samples, in seconds, by which all impulse responses are late, so as to start silent."""
        return self._native.delay(sample_rate)

    def impulse_responses(self, sample_rate: float = 48000, length: int | None = None) -> NDArray[np.float64]:
        """Of shape (length, directions, ears). Their spectra are the transfer functions with the `delay`.

        Above the maximum frequency those are continued at their last level, and faded out. By default the
        length is 256, or the least power of two that holds the responses.
        """
        if length is not None and length < 1:
            raise ValueError(f"the length must be a positive number of samples, not {length}")
        return self._native.impulse_responses(sample_rate, length).reshape(self._shape())

    def write_sofa(
        self, path: str | os.PathLike[str], sample_rate: float = 48000, length: int | None = None
    ) -> None:
        """Writes those as AES69's SimpleFreeFieldHRIR. It needs the package `sofar`."""
        Path(path).write_bytes(self._sofa(sample_rate, length))

    def _sofa(self, sample_rate: float, length: int | None) -> bytes:
        responses = self.impulse_responses(sample_rate, length)
        comment = (
            f"Computed up to {self.frequencies[-1]:g} Hz, relative to the free field at the head's centre, "
            f"and delayed by {self.delay(sample_rate) * sample_rate:.0f} samples."
        )
        return sofa_bytes(responses, sample_rate, self.distance * self.directions, self.ears, comment)

    def _shape(self) -> tuple[int, int, int]:
        return -1, len(self._native.directions()), len(self._native.ears())


def hrtf(
    mesh: Mesh | str | os.PathLike[str],
    *,
    ears: Iterable[str | ArrayLike] | None = None,
    directions: ArrayLike | None = None,
    distance: float | None = None,
    max_frequency: float = 16000,
    unit: str = "m",
    centre: Sequence[float] | None = None,
    speed: float | None = None,
    edges_per_wavelength: float | None = None,
) -> Hrtf:
    """The transfer functions of a rigid head, from all directions to all ears, in one run.

    The head looks along x, with its left ear towards y and its top towards z.

    Args:
        mesh: Its closed surface, or the file with that.
        ears: Points, or the names of groups over which the pressure is averaged. The left one comes first.
            By default they are where the line along y through the centre, or the origin, leaves the head.
        directions: From the centre towards the sources. By default they are 5° apart in azimuth and 10° in
            elevation, all around.
        distance: Of the sources from the centre, in the `unit`; 1.2 m by default.
        max_frequency: In hertz.
        unit: What all lengths are in: "m", "cm", "mm", "in" or "ft".
        centre: By default midway between two ears, and otherwise the origin.
        speed: Of sound, in metres per second; 343 by default.
        edges_per_wavelength: Longer edges are split. By default it is 5, or 3 if the mean edge fits 4.5
            times.
    """
    options = {
        "ears": None if ears is None else [_ear(ear) for ear in ([ears] if isinstance(ears, str) else ears)],
        "directions": None if directions is None else points_of("directions", directions),
        "distance": distance,
        "max_frequency": max_frequency,
        "unit": unit,
        "centre": centre,
        "speed": speed,
        "edges_per_wavelength": edges_per_wavelength,
    }
    surface = mesh if isinstance(mesh, Mesh) else Mesh.read(mesh)
    return Hrtf._wrap(_native.hrtf(surface._native, options))


def _ear(ear: str | ArrayLike) -> str | list[float]:
    if isinstance(ear, str):
        return ear
    if np.shape(ear) != (3,):
        raise ValueError("the ears are a list of points or of groups' names, such as [(0, 0.07, 0), 'right']")
    return row_of("ears", ear)
