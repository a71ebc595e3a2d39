"""What computations return."""

import contextlib
import operator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from ._native import Outcome, PlanParts


@dataclass(frozen=True, eq=False)
class Solution:
    """Values at the times that a run has kept. One with dense output can be called at other times too.

    Attributes:
        t: The times, of shape (n,). With `steps`, n is steps + 1 unless fewer were kept.
        u: The values, of shape (n,) or (n, d); real for a real problem.
        stages: The values at `sample_times`: the stage values, or `u` for a multistep method.
        stats: Counts: "evaluations", "stored_operators", "matvecs", "operator_reads", "solves",
            "solve_matvecs", "newton_iterations", "rank", "steps" and "rejected_steps".
        stage_offsets: Where the stages lie within a step, in steps; empty for a multistep method.
            `None` in a solution that does not say, such as one pickled by the first release.
        error_estimate: Without `steps`, the largest estimated error among all components and times.
        errors: The estimate for each entry of `u`.
        event: The time and the value at which the `event` has ended the run, if it has.
        dense: The ends of the steps, and for each step the Legendre coefficients of its polynomial.
        engine: How the steps were taken: "equal", "variable" or "refined". `None` in a solution that does
            not say, such as one pickled by an earlier release.
    """

    t: NDArray[np.float64]
    u: NDArray[Any]
    stages: NDArray[Any] = field(repr=False)
    stats: dict[str, int]
    stage_offsets: tuple[float, ...] | None = field(default=None, repr=False)
    error_estimate: float | None = field(default=None, repr=False)
    errors: NDArray[np.float64] | None = field(default=None, repr=False)
    event: tuple[float, Any] | None = field(default=None, repr=False)
    dense: tuple[NDArray[np.float64], NDArray[Any]] | None = field(default=None, repr=False)
    engine: str | None = None

    def interpolate(self, t: ArrayLike) -> Any:
        """`u` at a time, or with a row for each of many. Without dense output they must be among `t`."""
        times = np.asarray(t, float)
        flat = times.reshape(-1)
        nearest = np.searchsorted(self.t, flat).clip(max=len(self.t) - 1)
        is_kept = self.t[nearest] == flat if len(self.t) else np.zeros(flat.shape, bool)
        values = np.empty(flat.shape + self.u.shape[1:], self.u.dtype)
        values[is_kept] = self.u[nearest[is_kept]]
        if not is_kept.all():
            values[~is_kept] = self._between(flat[~is_kept])
        return values.reshape(times.shape + self.u.shape[1:])[()]

    __call__ = interpolate

    def _between(self, times: NDArray[np.float64]) -> Any:
        if self.dense is None:
            raise ValueError(
                f"invalid time: {times[0]} is not among the times that were kept; ask for dense_output"
            )
        knots, coefficients = self.dense
        end = knots[-1] if self.event is None else self.event[0]
        if (outside := times[~((knots[0] <= times) & (times <= end))]).size:
            raise ValueError(f"invalid time: {outside[0]} is outside the solution, from {knots[0]} to {end}")
        steps = np.searchsorted(knots[1:], times)
        positions = 2 * (times - knots[steps]) / (knots[steps + 1] - knots[steps]) - 1
        basis = np.polynomial.legendre.legvander(positions, coefficients.shape[1] - 1)
        return np.einsum("nl,nl...->n...", basis, coefficients[steps])


@dataclass(frozen=True)
class PathCost:
    """What a march with an apply-only kernel costs on one history. The diagonal solves come on top.

    Attributes:
        history: "thin" or "fft".
        evaluations: Evaluations of the kernel, checks included.
        stored_operators: The most operators kept.
        products: Products with one vector, for a smooth solution and a kernel that needs its whole table.
        most_products: The same for data of full rank.
        bytes: An estimate of the peak memory, without the insides of the operators.
    """

    history: str
    evaluations: int
    stored_operators: int
    products: int
    most_products: int
    bytes: int


@dataclass(frozen=True)
class Plan:
    """What a march will cost: kernel evaluations, estimated peak bytes, and the rule and history it takes.

    With `comm`, the bytes are those of each rank. For an apply-only kernel, `paths` holds the cost of each
    history that it could take.
    """

    evaluations: int
    bytes: int
    sampling: str
    history: str
    paths: tuple[PathCost, ...] = ()
    # Of one process alone; then what is common to several ranks, and what they split.
    _memory: tuple[int, ...] = field(default=(), repr=False, compare=False)

    def bytes_per_rank(self, ranks: int) -> int:
        """The peak memory of each of so many MPI ranks, with as many threads each as this process has."""
        if operator.index(ranks) < 1:
            raise ValueError(f"invalid ranks: {ranks} is less than one")
        alone, common, split = self._memory or (self.bytes, self.bytes, 0)
        return alone if ranks == 1 else common + split // ranks


def to_plan(parts: "PlanParts") -> Plan:
    return Plan(*parts[:4], tuple(PathCost(*path) for path in parts[4]), tuple(parts[5]))


def to_solution(outcome: "Outcome", *, is_complex: bool, scalar: bool) -> Solution:
    """Gives the flat arrays their type and shape. `scalar` drops the axis of a single component."""
    times, values, staged, stats, _, (estimate, errors, event, dense, engine, dimension) = outcome
    shape = () if scalar and dimension <= 1 else (max(dimension, 1),)
    is_real = not is_complex or not any(
        flat[1::2].any()
        for flat in (values, staged and staged[0], event and event[1], dense and dense[1])
        if flat is not None
    )

    # In quotes, since the types would be built anew on every call.
    def shaped(flat: "NDArray[np.float64]") -> "NDArray[Any]":
        array = flat if not is_complex else flat[::2].copy() if is_real else flat.view(complex)
        return array.reshape(-1, *shape) if shape else array

    u = shaped(values)
    if errors is not None:
        errors = (np.abs(errors.view(complex)) if is_complex else errors).reshape(u.shape)
    return Solution(
        times,
        u,
        shaped(staged[0]) if staged else u,
        stats,
        tuple(staged[1]) if staged else (),
        estimate,
        errors,
        event and (event[0], shaped(event[1])[0]),
        dense and (dense[0], shaped(dense[1]).reshape(len(dense[0]) - 1, -1, *shape)),
        engine,
    )


def finish(solution: Solution, error: BaseException | None, **more: Solution) -> Solution:
    """Returns the solution, or raises the error that ended it, with the finished steps attached."""
    if error is None:
        return solution
    attach(error, {"finished": solution, **more})
    raise error


def attach(error: BaseException, solutions: dict[str, Solution]) -> None:
    # An exception class may forbid new attributes.
    with contextlib.suppress(AttributeError):
        for name, value in solutions.items():
            setattr(error, name, value)
