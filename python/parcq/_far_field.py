"""The sound far from a body."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._mesh import points_of
from ._pickling import Rebuilt


class FarField(Rebuilt):
    """The sound far from a body, over the signal; see `Scattering.far_field`.

    At the distance r from the origin, in metres if there is a unit, the pressure tends to F·exp(-ikr)/r. So F
    is the far field as it would be at one metre. A point source is a part of it, and a plane wave is not.

    Angles are in degrees from the `axis`. The azimuth rises to the left of it, and the elevation towards z,
    or towards y if the axis lies along z.
    """

    _native: _native.FarField

    @classmethod
    def _wrap(cls, native: Any) -> Self:
        far = cls()
        far._native = native
        return far

    def _arguments(self) -> tuple[Any, ...]:
        return (self._native.stored(),)

    def _build(self, *arguments: Any) -> None:
        self._native = _native.FarField(*arguments)

    def with_axis(self, axis: Sequence[float]) -> Self:
        """With another `axis`."""
        return self._wrap(self._native.with_axis(axis))

    def with_density(self, density: float) -> Self:
        """With the fluid's density, for the `power`. By default it is 1.204 kg/m³ with a unit, or else 1."""
        return self._wrap(self._native.with_density(density))

    @property
    def frequencies(self) -> NDArray[np.float64]:
        """Those that were asked for."""
        return np.array(self._native.frequencies())

    @property
    def axis(self) -> NDArray[np.float64]:
        """By default the direction in which the walls move, or else that of a plane wave, or else x."""
        return np.array(self._native.axis())

    def direction(self, azimuth: ArrayLike = 0, elevation: ArrayLike = 0) -> NDArray[np.float64]:
        """The unit vectors that have these angles, along a last axis."""
        angles = np.stack(np.broadcast_arrays(azimuth, elevation), axis=-1).astype(float)
        return np.reshape(self._native.directions(angles.reshape(-1, 2).tolist()), (*angles.shape[:-1], 3))

    def pressure(self, directions: ArrayLike) -> NDArray[np.complex128]:
        """F, of shape (frequencies, directions). Behind a plane it is that of the mirror image."""
        return np.array(self._native.pressure(points_of("directions", directions)))

    def pattern(self, azimuth: ArrayLike = 0, elevation: ArrayLike = 0) -> NDArray[np.complex128]:
        """F by frequency and angle. A row of either angle gives a polar, and a grid of both a balloon."""
        directions = self.direction(azimuth, elevation)
        return self.pressure(directions.reshape(-1, 3)).reshape(-1, *directions.shape[:-1])

    @property
    def power(self) -> NDArray[np.float64]:
        """The mean power on the fluid's side of any planes, if the signal is a sine of amplitude 1.

        With a unit that is in watts, for one pascal.
        """
        return np.array(self._native.power())

    @property
    def directivity_index(self) -> NDArray[np.float64]:
        """The decibels by which the axis is louder than if that power were spread over a whole sphere."""
        return np.array(self._native.directivity_index())

    @property
    def radiation_impedance(self) -> NDArray[np.complex128] | None:
        """∫ p·v dS / ∫ v² dS over the walls that move, divided by ρc. None if a wave is incident."""
        impedances = self._native.radiation_impedance()
        return None if impedances is None else np.array(impedances)
