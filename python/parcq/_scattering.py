"""Acoustic scattering off a mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

from numpy.typing import ArrayLike

from . import _native
from ._mesh import Mesh, points_of
from ._options import DECLARATIONS, Options, complete, ignore, native_solver
from ._pickling import Rebuilt
from ._results import Plan, Solution, finish, to_solution


@dataclass(frozen=True, kw_only=True)
class Wave:
    """A Gaussian pulse: a plane wave along `direction`, or a spherical one from `source`.

    The plane wave is exp(-sharpness·(x·d/speed - t + delay)²). By default the pulse is about half
    as long as the body, and just about to reach it at t = 0.
    """

    direction: Sequence[float] | None = None
    source: Sequence[float] | None = None
    speed: float = 1.0
    delay: float | None = None
    sharpness: float | None = None

    def __post_init__(self) -> None:
        if (self.direction is None) == (self.source is None):
            raise ValueError("a wave needs either a direction or a source")


class Scattering(Rebuilt):
    """A sound-soft body, or with `sheet=(r, q)` a resistive sheet, hit by `wave` and heard at `probes`."""

    _native: _native.Scattering

    def __init__(
        self, mesh: Mesh, wave: Wave, probes: ArrayLike, *, sheet: Sequence[float] | None = None
    ) -> None:
        if not isinstance(mesh, Mesh) or not isinstance(wave, Wave):
            raise TypeError("scattering needs a Mesh, such as Mesh.read(path), and a Wave")
        self._build(mesh, wave, sheet, points_of("probes", probes))

    def _arguments(self) -> tuple[Any, ...]:
        return self._recipe

    def _build(self, *arguments: Any) -> None:
        self._recipe = arguments
        mesh, wave, sheet, probes = arguments
        self._native = _native.Scattering(mesh._native, wave, sheet, probes)

    @property
    def duration(self) -> float:
        """A time by which the pulse has passed, and its echo is two diameters away and past the probes."""
        return self._native.duration()

    def plan(
        self, t_end: float, steps: int, *, all_at_once: bool = False, **options: Unpack[Options]
    ) -> Plan:
        """What `solve` will cost."""
        return Plan(*self._native.plan(_solver(t_end, steps, options), all_at_once))

    def solve(
        self, t_end: float, steps: int, *, all_at_once: bool = False, **options: Unpack[Options]
    ) -> tuple[Solution, Solution]:
        """The scattered field at the probes, and the density on the triangles.

        If the march stops early, the exception has the field so far as `finished`, and the `density`.
        """
        outcomes = self._native.solve(_solver(t_end, steps, options), all_at_once)
        density, field = (to_solution(outcome, is_complex=False, scalar=False) for outcome in outcomes)
        return finish(field, outcomes[0][4] or outcomes[1][4], density=density), density


def _solver(t_end: float, steps: int, options: Options) -> _native.Solver:
    solver = native_solver(t_end, steps, complete(options))
    ignore("scattering", DECLARATIONS, options)
    return solver
