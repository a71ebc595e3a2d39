"""Acoustic scattering off a mesh."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._far_field import FarField
from ._mesh import Mesh, points_of
from ._options import DECLARATIONS, WATCHES, Options, native_solver, refuse
from ._pickling import Rebuilt
from ._ranks import collective
from ._results import Plan, Solution, finish, to_plan, to_solution
from ._sound import Band, Response, Waveform, row_of
from ._walls import Wall

NativeSolver: TypeAlias = _native.Solver


@dataclass(frozen=True, kw_only=True)
class Wave:
    """A Gaussian pulse: a plane wave along `direction`, or a spherical one from `source`.

    The plane wave is exp(-sharpness·(x·d/speed - t + delay)²). By default the pulse is about half
    as long as the body, and just about to reach it at t = 0. If the problem has a `unit`, the speed is in
    metres per second, and 343 by default. Otherwise it is in the mesh's length per time, and 1 by default.
    """

    direction: Sequence[float] | None = None
    source: Sequence[float] | None = None
    speed: float | None = None
    delay: float | None = None
    sharpness: float | None = None
    _is_absent: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        if (self.direction is None) == (self.source is None) and not self._is_absent:
            raise ValueError("a wave needs either a direction or a source; for neither, use Wave.none()")

    @classmethod
    def none(
        cls, *, speed: float | None = None, delay: float | None = None, sharpness: float | None = None
    ) -> Self:
        """No incident wave, for walls that have a `velocity`."""
        return cls(speed=speed, delay=delay, sharpness=sharpness, _is_absent=True)


@dataclass(frozen=True, kw_only=True)
class Excitation:
    """What makes the sound in one of the problems of `Scattering.excited_by`.

    It is a plane wave along `direction` or a spherical one from `source`, or walls that move, or both.
    `velocity` and `velocity_on` are as in `Scattering`.
    """

    direction: Sequence[float] | None = None
    source: Sequence[float] | None = None
    velocity: float | None = None
    velocity_on: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if self.direction is not None and self.source is not None:
            raise ValueError("an excitation has a direction or a source; for both, give two excitations")


def _velocities(whole: float | None, of_groups: Mapping[str, float] | None) -> list[tuple[str | None, float]]:
    return [*([] if whole is None else [(None, whole)]), *(of_groups or {}).items()]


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
        mesh: A `Mesh`, or "cube" or "sphere" for a body that `refine_to_accuracy` can mesh again.
        probes: The points at which the field is wanted. A `far_field` needs none.
        unit: What the mesh and the points are in: "m", "cm", "mm", "in" or "ft". All else is then SI.
        sheet: (r, q) makes the surface a resistive sheet.
        assembly: "table" for dense matrices, which follow the tolerance, or "shells" for far less memory
            and an accuracy of 1e-4 to 1e-3. "auto" takes shells if the tolerance allows and they are cheaper,
            or if the table does not fit in memory.
        wall: A `Wall` or its text, for all triangles that no group gives one. By default they are
            soft, but once a group has a wall or a velocity, all triangles need one of the two.
        wall_on: Walls for some groups, named in any case. Where those overlap, the later one wins.
        velocity: Moves the whole surface into the fluid, at this multiple of the signal over ρc. An open one
            moves along the normals of `Mesh.oriented`.
        velocity_on: The same for some groups.
        signal: A `Waveform` in place of the Gaussian.
        max_frequency: Splits the triangles and picks the pulse for frequencies up to this; see `solver`.
        low_cut: Cuts impulse responses off below this frequency, or not at all if it is 0. By default those
            of a room are cut at 10 Hz.
        planes: Up to three endless walls, such as "z=0" for a rigid one and "z=0:soft". The result is that of
            the mesh and the sources together with their mirror images.
        edges_per_wavelength: How many a wavelength must hold at the top of the band; 5 by default.
    """

    _native: _native.Scattering

    def __init__(
        self,
        mesh: Mesh | str,
        wave: Wave,
        probes: ArrayLike | None = None,
        *,
        unit: str | None = None,
        sheet: Sequence[float] | None = None,
        assembly: str = "auto",
        wall: Wall | str | None = None,
        wall_on: Mapping[str, Wall | str] | None = None,
        velocity: float | None = None,
        velocity_on: Mapping[str, float] | None = None,
        signal: Waveform | None = None,
        max_frequency: float | None = None,
        low_cut: float | None = None,
        planes: str | Sequence[str] = (),
        edges_per_wavelength: float | None = None,
    ) -> None:
        if not isinstance(mesh, Mesh | str) or not isinstance(wave, Wave):
            raise TypeError("scattering needs a Mesh, such as Mesh.read(path), and a Wave")
        if signal is not None and not isinstance(signal, Waveform):
            raise TypeError("a signal is a Waveform, such as Waveform(times, values) or Waveform.read(path)")
        walls = [*([] if wall is None else [(None, wall)]), *(wall_on or {}).items()]
        acoustics = {
            "walls": [(group, law if isinstance(law, Wall) else Wall(law)) for group, law in walls],
            "velocities": _velocities(velocity, velocity_on),
            "signal": signal,
            "max_frequency": max_frequency,
            "unit": unit,
            "low_cut": low_cut,
            "planes": [planes] if isinstance(planes, str) else list(planes),
            "edges_per_wavelength": edges_per_wavelength,
        }
        points = [] if probes is None else points_of("probes", probes)
        self._build(mesh, wave, sheet, points, assembly, acoustics)
        self._native.check()

    def _arguments(self) -> tuple[Any, ...]:
        """With the mesh as it is now, so that a density fits it in any release."""
        mesh, *rest = self._recipe
        return (mesh if isinstance(mesh, str) else self.mesh), *rest

    def _build(self, *arguments: Any) -> None:
        self._recipe = arguments
        mesh, wave, sheet, probes, assembly, given = arguments
        walls = [(group, wall._native) for group, wall in given["walls"]]
        natives = {"walls": walls, "signal": given["signal"] and given["signal"]._native}
        acoustics = {"planes": [], "edges_per_wavelength": None, **given, **natives}
        body = mesh if isinstance(mesh, str) else mesh._native
        self._native = _native.Scattering(body, wave, sheet, probes, assembly, acoustics)
        if "excitations" in given:
            self._native = self._native.excited_by(given["excitations"])[given["excitation"]]

    def excited_by(self, excitations: Iterable[Excitation]) -> list[Self]:
        """A problem for each excitation, in place of this one's direction, source and velocities.

        All have one mesh and one `solver()`. Solve them in order: the first march also serves those that
        follow, as far as they fit in memory. The fluid must be the same for all.
        """
        excitations = list(excitations)
        if not all(isinstance(excitation, Excitation) for excitation in excitations):
            raise TypeError("give a list of Excitation, such as [Excitation(source=(1, 0, 0))]")
        parts = [(e.direction, e.source, _velocities(e.velocity, e.velocity_on)) for e in excitations]
        problems, (*recipe, given) = [], self._recipe
        for index, native in enumerate(self._native.excited_by(parts)):
            problem = type(self).__new__(type(self))
            problem._native = native
            problem._recipe = (*recipe, {**given, "excitations": parts, "excitation": index})
            problems.append(problem)
        return problems

    @property
    def mesh(self) -> Mesh:
        """The surface, with the triangles that the problem has split."""
        return Mesh._wrap(self._native.mesh())

    @property
    def speed(self) -> float:
        """The speed of sound, in the mesh's length per time."""
        return self._native.speed()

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

        Use it as in `problem.solve(**problem.solver())`. Without a `t_end`, it lasts until the echo has left
        the surface, or has died away in a room. The flight of sound then takes no steps: the field goes on
        past `t_end` until far probes have heard it, and for a far source there may be a `t0`.
        """
        method, t0, t_end, steps, tol = self._native.solver(method, t_end)
        return {"method": method, "t_end": t_end, "steps": steps, "tol": tol} | ({"t0": t0} if t0 else {})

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
        reached, in its units. By default the run lasts for the `duration`, with the method "radau5".
        """
        return self._solve(_solver(self.duration if t_end is None else t_end, None, options), False, accuracy)

    @collective
    def refine_to_accuracy(
        self, accuracy: float, t_end: float | None = None, **options: Unpack[Options]
    ) -> tuple[Solution, Solution]:
        """As `solve_to_accuracy`, but the mesh of a built-in body is refined too.

        The field is then within `accuracy` of the true body's. The problem keeps the mesh that it ends on.
        """
        solver = _solver(self.duration if t_end is None else t_end, None, options)
        return self._solve(solver, False, accuracy, covers_mesh=True)

    @collective
    def check_mesh(self, scattered: Solution, t_end: float, steps: int, **options: Unpack[Options]) -> float:
        """Repeats the run that gave `scattered` with halved edges, and gives the change over a probe's peak.

        The facets stay flat, so this does not show how well they follow a curved body.
        """
        return self._native.check_mesh(_solver(t_end, steps, options), scattered.u.ravel().tolist())

    def _solve(
        self, solver: NativeSolver, all_at_once: bool, accuracy: float | None, *, covers_mesh: bool = False
    ) -> tuple[Solution, Solution]:
        if not len(self._recipe[3]):
            raise ValueError("the problem has no probes; give some, or ask for its far_field")
        first, second, estimate, remeshed = self._native.solve(solver, all_at_once, accuracy, covers_mesh)
        if remeshed is not None:
            self._native, (_, wave, *rest) = remeshed, self._recipe
            self._recipe = (self.mesh, replace(wave, delay=self.delay), *rest)
        density, scattered = (to_solution(run, is_complex=False, scalar=False) for run in (first, second))
        if estimate is not None:
            scattered = replace(scattered, error_estimate=estimate)
        return finish(scattered, first[4] or second[4], density=density), density

    def total(self, scattered: Solution) -> Solution:
        """The total field at the probes, from the `scattered` one."""
        t, offsets = scattered.t, scattered.stage_offsets
        staged = (t[:-1, None] + np.diff(t)[:, None] * np.array(offsets)).ravel() if offsets else t
        incident = [np.reshape(self._native.incident(at.tolist()), (at.size, -1)) for at in (t, staged)]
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

        `scattered` is what `solve` gave for the same `t_end`, `steps` and options. Frequencies that still
        ring at its end are taken from further runs, in this process alone, until they have died away.
        """
        run = _solver(t_end, steps, {**options, "comm": None})
        step = (t_end - options.get("t0", 0.0)) / steps
        if len(scattered.t) < 2 or not np.isclose(scattered.t[1] - scattered.t[0], step, rtol=1e-6, atol=0):
            raise ValueError(f"the field does not have the steps of a run to {t_end}; give the same run")
        response = Response()
        response._native = self._native.response(run, np.ravel(scattered.u).tolist(), field, True)
        return response

    @collective
    def far_field(
        self, frequencies: ArrayLike, t_end: float, steps: int, **options: Unpack[Options]
    ) -> FarField:
        """Solves, and gives the far field at some `frequencies` of the band.

        Use it as in `problem.far_field([500, 1000], **problem.solver())`.
        """
        run = _solver(t_end, steps, options)
        return FarField._wrap(self._native.far_field(run, row_of("frequencies", frequencies)))

    def surface_pressure(self, density: ArrayLike) -> NDArray[np.float64]:
        """The total pressure at the corners of each of `mesh.triangles`, from one row of the density's `u`.

        On an open surface it is the jump, towards the side of the normal of `mesh.oriented()`.
        """
        return np.array(self._native.surface_pressure(np.asarray(density, float).ravel().tolist()))


def _solver(t_end: float, steps: int | None, options: Options) -> _native.Solver:
    refuse(DECLARATIONS, options, "it describes a kernel, and scattering declares its own; leave it out")
    refuse(WATCHES, options, "the field follows only from the whole density; leave it out")
    return native_solver(t_end, steps, options)
