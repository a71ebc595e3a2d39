"""Plans, prepared solvers, and single steps."""

import math
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _native
from ._callbacks import Function, Signal, Term, flatten, loosely, native_term, numbers
from ._data import as_constant, native_equation
from ._native import count
from ._options import Interval, Options
from ._problem import Kernel, Problem, refuse_memory
from ._ranks import collective, together
from ._results import Plan, Solution, finish, to_plan, to_solution
from ._watch import native_watch


class March:
    """A march that is given its right-hand side one step at a time. `Prepared.march` makes one."""

    def __init__(
        self,
        native: _native.March,
        shape: tuple[int, ...],
        is_complex: bool,
        referents: object,
        comm: Any,
    ) -> None:
        self._native = native
        self._comm = comm
        # What the native march refers to weakly.
        self._referents = referents
        self._shape = shape
        self._is_complex = is_complex

    @property
    def times(self) -> NDArray[np.float64]:
        """The times at which `advance` needs the right-hand side next; empty at the end.

        Without `steps` they are the start and the stages of the step that will be tried. If that proves too
        long, the march stays where it is and asks for a shorter one.
        """
        return self._native.times()

    def advance(self, rhs: ArrayLike) -> Any:
        """Takes the right-hand side at each of `times`, and returns the solution at the newest grid point."""

        def step() -> Any:
            samples = flatten("the right-hand side", numbers("the right-hand side", rhs), self._is_complex)
            return self._native.advance(samples.view(float)).view(samples.dtype).reshape(self._shape)[()]

        return together(self._comm, step)

    @property
    def solution(self) -> Solution:
        """The steps so far."""
        return to_solution(self._native.solution(), is_complex=self._is_complex, scalar=not self._shape)


class Prepared:
    """The stored weights and factors of one kernel, for any number of right-hand sides. `prepare` makes one.

    Attributes:
        plan: The plan that was carried out.
    """

    def __init__(self, native: _native.Prepared, problem: Problem, shape: tuple[int, ...]) -> None:
        self._native = native
        self._problem = problem
        self._shape = shape
        self.plan = to_plan(native.plan())

    def solve(
        self,
        rhs: Signal,
        *,
        reaction: Function | Term | None = None,
        integrand: Function | Term | None = None,
        event: Callable[[float, Any], float] | None = None,
        event_direction: float | None = None,
        callback: Callable[[float, Any], object] | None = None,
    ) -> Solution:
        """Solves for this right-hand side. The arguments are those of `parcq.solve`."""
        options = {"event": event, "event_direction": event_direction, "callback": callback}

        def march() -> Solution:
            constant = as_constant(rhs, lambda: math.prod(self._shape))
            data = self._problem.data(
                rhs if constant is None else constant, has_callback=callback is not None
            )
            is_complex = self._problem.is_complex
            watch = native_watch(options, not data.shape)
            outcome = self._native.solve(native_equation(data, integrand, reaction, is_complex, watch=watch))
            return finish(to_solution(outcome, is_complex=is_complex, scalar=not data.shape), outcome[4])

        return together(self._problem.comm, march)

    def march(
        self, *, reaction: Function | Term | None = None, integrand: Function | Term | None = None
    ) -> March:
        """Starts a march that takes its right-hand side one step at a time."""
        shape, is_complex = self._shape, self._problem.is_complex

        def start() -> March:
            referents: list[object] = [self]
            inner = loosely(native_term("integrand", integrand, shape, is_complex), referents)
            outer = loosely(native_term("reaction", reaction, shape, is_complex), referents)
            return March(self._native.march(inner, outer), shape, is_complex, referents, self._problem.comm)

        return together(self._problem.comm, start)


@collective
def prepare(
    kernel: Kernel,
    t_end: Interval,
    steps: int | None = None,
    *,
    dimension: int | None = None,
    dtype: DTypeLike = float,
    **options: Unpack[Options],
) -> Prepared:
    """Does all the work of `solve` that does not depend on the right-hand side.

    `dimension` is the number of unknowns of a system. `dtype=complex` admits complex data with a
    real kernel; a complex kernel is found out. Without `steps` the kernel must be sectorial. An `event` or a
    `callback` goes to `Prepared.solve`.
    """
    problem, shape = _pose(Problem(kernel, t_end, steps, options), dimension, dtype)
    native = problem.run(
        lambda: problem.solver.prepare(problem.kernel(lasting=True), math.prod(shape), problem.is_complex)
    )
    return Prepared(native, problem, shape)


@collective
def plan(
    kernel: Kernel,
    t_end: Interval,
    steps: int,
    *,
    dimension: int | None = None,
    dtype: DTypeLike = float,
    all_at_once: bool = False,
    **options: Unpack[Options],
) -> Plan:
    """What `prepare` and a march would cost, or else `solve_all_at_once`, from a few evaluations."""
    if all_at_once:
        refuse_memory("solve_all_at_once", kernel, options)
    problem, shape = _pose(Problem(kernel, t_end, steps, options), dimension, dtype)
    return to_plan(
        problem.run(
            lambda: problem.solver.plan(problem.kernel(), math.prod(shape), all_at_once, problem.is_complex)
        )
    )


def _pose(problem: Problem, dimension: int | None, dtype: DTypeLike) -> tuple[Problem, tuple[int, ...]]:
    problem.is_complex = np.dtype(dtype).kind == "c"
    return problem, () if dimension is None else (count("dimension", dimension),)
