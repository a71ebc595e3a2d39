"""What a wall does with the sound that meets it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._callbacks import refuse_masks
from ._pickling import Rebuilt
from ._ready import native_scalar

Law = Callable[[NDArray[np.float64]], ArrayLike]


class Wall(Rebuilt):
    """A wall that reacts locally: "soft", "hard", "admittance:β", "nonlinear:β,q" or "miki:σ,d".

    The pressure p drives the velocity v into the wall, which is in units of pressure, as ρc times the true
    velocity. The nonlinear wall has v = β·p + q·|p|·p. Two texts with a slash between them are `two_sided`.
    The class methods make the other kinds.
    """

    _native: _native.Wall

    def __init__(self, text: str = "soft") -> None:
        if not isinstance(text, str):
            raise TypeError(f"a wall is a Wall, or text such as 'hard' or 'admittance:0.3', not {text!r}")
        self._build("parse", text)

    def _arguments(self) -> tuple[Any, ...]:
        return self._recipe

    def _build(self, *arguments: Any) -> None:
        """From the name of a native constructor, and what it takes."""
        self._recipe = arguments
        name, given = arguments
        if name == "admittance_kernel":
            given = native_scalar(given)
        elif name == "nonlinear":
            given = _checked(given)
        elif name == "two_sided":
            given = [side._native for side in given]
        # The checks reach far past the frequencies and pressures of a run.
        with np.errstate(all="ignore"):
            self._native = getattr(_native.Wall, name)(given)

    @classmethod
    def _made(cls, name: str, given: Any) -> Self:
        wall = cls.__new__(cls)
        wall._build(name, given)
        return wall

    @classmethod
    def soft(cls) -> Self:
        """p = 0, as at the surface of water."""
        return cls("soft")

    @classmethod
    def hard(cls) -> Self:
        """v = 0: a rigid wall."""
        return cls("hard")

    @classmethod
    def admittance(cls, beta: float) -> Self:
        """v = β·p. An admittance of 0 is rigid, and 1 absorbs all that arrives head-on."""
        if callable(beta) or np.iscomplexobj(beta):
            raise TypeError("an admittance is a real number; give a function of s to Wall.admittance_kernel")
        return cls._made("admittance", beta)

    @classmethod
    def admittance_kernel(cls, beta: Callable[[Any], Any]) -> Self:
        """v = β(∂t)·p, for a scalar kernel that is passive: Re β(s) ≥ 0 wherever Re s > 0."""
        return cls._made("admittance_kernel", beta)

    @classmethod
    def branches(cls, branches: Iterable[Sequence[float]]) -> Self:
        """β(s) = Σ 1/(mass·s + resistance + stiffness/s). A branch is those three per area, over ρc."""
        return cls._made("branches", [list(branch) for branch in branches])

    @classmethod
    def absorption(cls, bands: Mapping[float, float] | Iterable[Sequence[float]]) -> Self:
        """A passive wall that absorbs, at each frequency, this share of the sound from all directions."""
        pairs = bands.items() if isinstance(bands, Mapping) else bands
        return cls._made("absorption", [tuple(pair) for pair in pairs])

    @classmethod
    def impedance(cls, table: Mapping[float, complex] | Iterable[Sequence[complex]]) -> Self:
        """The passive wall that comes closest to these impedances p/v, over ρc, at their frequencies.

        A mass has a positive reactance.
        """
        pairs = table.items() if isinstance(table, Mapping) else table
        return cls._made("impedance", [tuple(pair) for pair in pairs])

    @classmethod
    def miki(cls, flow_resistivity: float, thickness: float) -> Self:
        """The passive wall that comes closest to Miki's porous layer on a rigid backing, in SI units."""
        return cls._made("miki", (flow_resistivity, thickness))

    @classmethod
    def two_sided(cls, front: "Wall | str", back: "Wall | str") -> Self:
        """A wall for each side of a screen. The normals of `Mesh.oriented` point to the `front`."""
        sides = [side if isinstance(side, Wall) else Wall(side) for side in (front, back)]
        return cls._made("two_sided", sides)

    @classmethod
    def nonlinear(cls, law: Law) -> Self:
        """v = law(p), for an array of pressures. The law must never fall, and give 0 at 0."""
        return cls._made("nonlinear", law)

    def admittance_at(self, s: complex) -> complex:
        """β(s), which is infinite for a soft wall. A nonlinear one has its slope at rest."""
        return self._native.admittance_at(s)


def _checked(law: Law) -> Law:
    def velocities(pressures: NDArray[np.float64]) -> NDArray[np.float64]:
        result = law(pressures)
        refuse_masks("the wall law's result", result)
        if np.shape(result) != pressures.shape or np.iscomplexobj(result):
            raise ValueError("a wall law must return one real velocity for each pressure of its array")
        return np.ascontiguousarray(result, float)

    return velocities
