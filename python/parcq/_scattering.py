"""Acoustic scattering off a mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._mesh import Mesh, points_of
from ._options import DECLARATIONS, Options, complete, native_solver, refuse
from ._pickling import Rebuilt
from ._ranks import collective
from ._results import Plan, Solution, finish, to_plan, to_solution
from ._sound import Band, Response, Waveform
from ._walls import Wall

NativeResponse: TypeAlias = _native.Response
NativeSolver: TypeAlias = _native.Solver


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
    _is_absent: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        if (self.direction is None) == (self.source is None) and not self._is_absent:
            raise ValueError("a wave needs either a direction or a source; for neither, use Wave.none()")

    @classmethod
    def none(cls, *, speed: float = 1.0, delay: float | None = None, sharpness: float | None = None) -> Self:
        """No incident wave, for walls that have a `velocity`."""
        return cls(speed=speed, delay=delay, sharpness=sharpness, _is_absent=True)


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
    """A surface that is hit by `wave` and heard at `probes`. A source inside a closed one makes it a room.

    Args:
        sheet: (r, q) makes the surface a resistive sheet.
        assembly: "table" for dense matrices, which follow the tolerance, or "shells" for far less memory
            and an accuracy of about 1e-4. "auto" takes shells if the tolerance allows and they are cheaper,
            or if the table does not fit in memory.
        wall: A `Wall` or its text, for all triangles that no group gives one.
        wall_on: Walls for some of the mesh's groups. Where those overlap, the later one wins.
        velocity: Moves the whole of a closed surface into the fluid, at this multiple of the signal over ρc.
        velocity_on: The same for some groups.
        signal: A `Waveform` in place of the Gaussian.
        max_frequency: Splits the triangles and picks the pulse for frequencies up to this; see `solver`.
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
        wall: Wall | str = "soft",
        wall_on: Mapping[str, Wall | str] | None = None,
        velocity: float | None = None,
        velocity_on: Mapping[str, float] | None = None,
        signal: Waveform | None = None,
        max_frequency: float | None = None,
    ) -> None:
        if not isinstance(mesh, Mesh) or not isinstance(wave, Wave):
            raise TypeError("scattering needs a Mesh, such as Mesh.read(path), and a Wave")
        if signal is not None and not isinstance(signal, Waveform):
            raise TypeError("a signal is a Waveform, such as Waveform(times, values) or Waveform.read(path)")
        walls = [(None, wall), *(wall_on or {}).items()]
        acoustics = {
            "walls": [(group, own if isinstance(own, Wall) else Wall(own)) for group, own in walls],
            "velocities": [*([] if velocity is None else [(None, velocity)]), *(velocity_on or {}).items()],
            "signal": signal,
            "max_frequency": max_frequency,
        }
        self._build(mesh, wave, sheet, points_of("probes", probes), assembly, acoustics)

    def _arguments(self) -> tuple[Any, ...]:
        return self._recipe

    def _build(self, *arguments: Any) -> None:
        self._recipe = arguments
        mesh, wave, sheet, probes, *rest = arguments
        # An older pickle ends before the assembly, or after it.
        assembly = rest[0] if rest else "auto"
        given = (
            rest[1] if rest[1:] else {"walls": [], "velocities": [], "signal": None, "max_frequency": None}
        )
        walls = [(group, wall._native) for group, wall in given["walls"]]
        acoustics = {**given, "walls": walls, "signal": given["signal"] and given["signal"]._native}
        self._native = _native.Scattering(mesh._native, wave, sheet, probes, assembly, acoustics)

    @property
    def mesh(self) -> Mesh:
        """The surface, with the triangles that the problem has split."""
        return Mesh._derived(self, "mesh")

    @property
    def delay(self) -> float:
        """When the Gaussian's peak, or a signal's time 0, passes the origin or leaves a source."""
        return self._native.delay()

    @property
    def duration(self) -> float:
        """A time by which the pulse has passed, and its echo is two diameters away and past the probes."""
        return self._native.duration()

    def solver(self, method: str | None = None, t_end: float | None = None) -> dict[str, Any]:
        """The `t_end`, `steps`, `method` and `tol` that resolve the signal, or the maximum frequency.

        Use it as in `problem.solve(**problem.solver())`. By default it lasts until the sound has died away.
        """
        return dict(zip(("method", "t_end", "steps", "tol"), self._native.solver(method, t_end), strict=True))

    def band(self, t_end: float, steps: int, **options: Unpack[Options]) -> Band:
        """The frequencies that this run resolves."""
        return Band(*self._native.band(_solver(t_end, steps, {**options, "comm": None})))

    @collective
    def plan(
        self, t_end: float, steps: int, *, all_at_once: bool = False, **options: Unpack[Options]
    ) -> Plan:
        """What `solve` will cost."""
        return to_plan(self._native.plan(_solver(t_end, steps, options), all_at_once))

    @collective
    def estimate(self, t_end: float, steps: int, **options: Unpack[Options]) -> Estimate:
        """The plan of a march, with the assembly that it will take, its accuracy and its work."""
        assembly, plan, accuracy, work = self._native.estimate(_solver(t_end, steps, options))
        return Estimate(assembly, to_plan(plan), accuracy, work)

    @collective
    def solve(
        self, t_end: float, steps: int, *, all_at_once: bool = False, **options: Unpack[Options]
    ) -> tuple[Solution, Solution]:
        """The scattered field at the probes, and the density: one value per triangle if all are soft.

        If the march stops early, the exception has the field so far as `finished`, and the `density`.
        """
        return self._solve(_solver(t_end, steps, options), all_at_once, None)

    @collective
    def solve_to_accuracy(
        self, accuracy: float, t_end: float | None = None, **options: Unpack[Options]
    ) -> tuple[Solution, Solution]:
        """As `solve`, with steps that are refined until each probe is within `accuracy` of its peak.

        That is the error in time, and the mesh's own comes on top. The field's `error_estimate` says what was
        reached. By default the run lasts for the `duration`, with the method "radau5".
        """
        return self._solve(_solver(self.duration if t_end is None else t_end, None, options), False, accuracy)

    def _solve(
        self, solver: NativeSolver, all_at_once: bool, accuracy: float | None
    ) -> tuple[Solution, Solution]:
        first, second, estimate = self._native.solve(solver, all_at_once, accuracy)
        density, scattered = (to_solution(own, is_complex=False, scalar=False) for own in (first, second))
        if estimate is not None:
            scattered = replace(scattered, error_estimate=estimate * float(np.abs(scattered.u).max()))
        return finish(scattered, first[4] or second[4], density=density), density

    def total(self, scattered: Solution) -> Solution:
        """The total field at the probes, from the `scattered` one."""
        t, offsets = scattered.t, scattered.stage_offsets
        staged = (t[:-1, None] + np.diff(t)[:, None] * np.array(offsets)).ravel() if offsets else t
        incident = [np.reshape(self._native.incident(own.tolist()), (own.size, -1)) for own in (t, staged)]
        if incident[0].shape != scattered.u.shape:
            raise ValueError("this is not the scattered field at the problem's probes")
        return replace(scattered, u=scattered.u + incident[0], stages=scattered.stages + incident[1])

    def response(
        self,
        scattered: Solution,
        t_end: float,
        steps: int,
        *,
        field: str = "total",
        **options: Unpack[Options],
    ) -> Response:
        """The transfer functions and impulse responses of the "total" or the "scattered" `field`.

        `scattered` is what `solve` gave for the same `t_end`, `steps` and options.
        """
        if not np.isclose(scattered.t[-1], t_end, rtol=1e-9, atol=0):
            raise ValueError(
                f"the field ends at t = {scattered.t[-1]}, and the run at {t_end}; give the same run"
            )
        response = Response()
        response._build(self, np.array(scattered.u), field, t_end, steps, {**options, "comm": None})
        return response

    def _respond(
        self, values: NDArray[np.float64], field: str, t_end: float, steps: int, options: Options
    ) -> NativeResponse:
        return self._native.response(_solver(t_end, steps, options), values.ravel().tolist(), field)

    def surface_pressure(self, density: ArrayLike) -> NDArray[np.float64]:
        """The total pressure at the corners of each of `mesh.triangles`, from one row of the density's `u`.

        On an open surface it is the jump, towards the side of the normal of `mesh.oriented()`.
        """
        return np.array(self._native.surface_pressure(np.asarray(density, float).ravel().tolist()))


def _solver(t_end: float, steps: int | None, options: Options) -> _native.Solver:
    refuse(DECLARATIONS, options, "it describes a kernel, and scattering declares its own; leave it out")
    return native_solver(t_end, steps, complete(options, is_adaptive=steps is None))
