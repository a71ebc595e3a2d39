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


@dataclass(frozen=True)
class Estimate:
    """The march that a `Scattering` problem would take.

    Attributes:
        assembly: "table" or "shells".
        plan: Its evaluations and memory.
        accuracy: How closely the field follows that of the exact operators, relative to its peak.
        work: The multiply-adds of a far-field pass that would take about as long.
    """

    assembly: str
    plan: Plan
    accuracy: float
    work: float


class Scattering(Rebuilt):
    """A sound-soft body, or with `sheet=(r, q)` a resistive sheet, hit by `wave` and heard at `probes`.

    `assembly` is "table" for dense matrices, which follow the tolerance, or "shells" for far less memory
    and an accuracy of about 1e-4. "auto" takes shells if the tolerance allows and they are cheaper, or if
    the table does not fit in memory.
    """

    _native: _native.Scattering

    def __init__(
        self,
        mesh: Mesh,
        wave: Wave,
        probes: ArrayLike,
        *,
        sheet: Sequence[float] | None = None,
        assembly: str = "auto",
    ) -> None:
        if not isinstance(mesh, Mesh) or not isinstance(wave, Wave):
            raise TypeError("scattering needs a Mesh, such as Mesh.read(path), and a Wave")
        self._build(mesh, wave, sheet, points_of("probes", probes), assembly)

    def _arguments(self) -> tuple[Any, ...]:
        return self._recipe

    def _build(self, *arguments: Any) -> None:
        self._recipe = arguments
        mesh, wave, sheet, probes, *rest = arguments
        # An older pickle names no assembly.
        assembly = rest[0] if rest else "auto"
        self._native = _native.Scattering(mesh._native, wave, sheet, probes, assembly)

    @property
    def duration(self) -> float:
        """A time by which the pulse has passed, and its echo is two diameters away and past the probes."""
        return self._native.duration()

    def plan(
        self, t_end: float, steps: int, *, all_at_once: bool = False, **options: Unpack[Options]
    ) -> Plan:
        """What `solve` will cost."""
        return Plan(*self._native.plan(_solver(t_end, steps, options), all_at_once))

    def estimate(self, t_end: float, steps: int, **options: Unpack[Options]) -> Estimate:
        """The plan of a march, with the assembly that it will take, its accuracy and its work."""
        assembly, plan, accuracy, work = self._native.estimate(_solver(t_end, steps, options))
        return Estimate(assembly, Plan(*plan), accuracy, work)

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
