"""What computations return."""

import contextlib
import operator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from ._native import Outcome, PlanParts


@dataclass(frozen=True, eq=False)
class Solution:
    """Values on the time grid.

    Attributes:
        t: The times, of shape (steps + 1,).
        u: The values, of shape (steps + 1,) or (steps + 1, d); real for a real problem.
        stages: The values at `sample_times`: the stage values, or `u` for a multistep method.
        stats: Counts: "evaluations", "stored_operators", "matvecs", "operator_reads", "solves",
            "solve_matvecs", "newton_iterations" and "rank".
        stage_offsets: Where the stages lie within a step, in steps; empty for a multistep method.
            `None` in a solution that does not say, such as one pickled by the first release.
    """

    t: NDArray[np.float64]
    u: NDArray[Any]
    stages: NDArray[Any] = field(repr=False)
    stats: dict[str, int]
    stage_offsets: tuple[float, ...] | None = field(default=None, repr=False)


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
    times, values, staged, stats, _ = outcome
    stages, offsets = staged or (values, [])
    if is_complex:
        values, stages = values.view(complex), stages.view(complex)
        if not values.imag.any() and not stages.imag.any():
            values, stages = values.real.copy(), stages.real.copy() if staged else stages
    dimension = values.size // (times.size or 1) or 1
    if dimension > 1 or not scalar:
        values, stages = values.reshape(-1, dimension), stages.reshape(-1, dimension)
    return Solution(times, values, stages if staged else values, stats, tuple(offsets))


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
