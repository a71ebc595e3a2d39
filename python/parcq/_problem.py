"""Finds out what kind of problem the callbacks pose, by trying the cheapest kind first."""

import logging
import weakref
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar

from . import _native
from ._callbacks import ByRows, Signal, vectorized
from ._data import Data, as_constant
from ._errors import KernelError, NotRealError, SinglePrecisionError
from ._options import DECLARATIONS, Interval, native_solver, refuse
from ._ranks import native_ranks, together
from ._ready import Cached, Ready, columns
from ._results import Solution, finish, to_solution
from ._values import IN_TIME, Evaluator, require_transform
from ._watch import NativeWatch, OncePerTime, native_watch

Kernel: TypeAlias = Callable[[Any], Any] | Ready
Result = TypeVar("Result")

# The rounding of single precision.
SINGLE_NOISE = 1e-7


def refuse_memory(call: str, kernel: Kernel, options: Mapping[str, Any]) -> None:
    """For a `call` that does not march, and so can cut off only a kernel in time."""
    if not (isinstance(kernel, Ready) and kernel._is_in_time()):
        reason = (
            f"{call} applies the whole of K(s); leave it out if the kernel vanishes by itself, or cut the "
            "kernel off by giving it in time, as kernels.TimeDomain(k)"
        )
        refuse(["memory"], options, reason)


class Problem:
    """A solver and a kernel, in real numbers unless something turns out to be complex."""

    def __init__(
        self,
        kernel: Kernel | None,
        t_end: Interval,
        steps: int | None,
        options: Mapping[str, Any],
        *,
        watches: bool = False,
    ) -> None:
        if options.get("callback") is not None:
            options = {**options, "callback": OncePerTime(options["callback"])}
        self.solver = native_solver(t_end, steps, options, watches=watches)
        self.comm = options.get("comm")
        self.is_complex = False
        # A function stays one, so that its declarations and its count are those of any other.
        self._folder: str | None = None
        if isinstance(kernel, Cached) and not isinstance(kernel._recipe[0], Ready):
            kernel, self._folder = kernel._recipe
        self._options, self._given, self._evaluator = options, kernel, None
        if isinstance(kernel, Ready):
            reason = "it describes a transform K(s), and this kernel is given in time; leave it out"
            refuse(kernel._unused, options, reason)
        elif kernel is not None:
            self._evaluator = Evaluator(require_transform(kernel))

    def kernel(self, *, lasting: bool = False) -> _native.Kernel:
        """A `lasting` kernel outlives the call. It refers weakly to the user's objects, which this
        problem keeps alive, because the garbage collector cannot follow a cycle through native code.
        """
        given, evaluator, options = self._given, self._evaluator, self._options
        if isinstance(given, Ready):
            return given._native if DECLARATIONS.isdisjoint(options) else given._native.declare(options)
        if evaluator is None:
            raise TypeError("the kernel must be callable, not None")
        evaluator.noise_declared, evaluator.lends = options.get("noise") is not None, lasting
        shape = given.shape if isinstance(given, ByRows) else None
        native = _native.Kernel(
            weakref.proxy(evaluator) if lasting else evaluator, isinstance(given, vectorized), shape, options
        )
        return native if self._folder is None else native.cached(self._folder)

    def data(self, signal: Signal, *, has_callback: bool = False) -> Data:
        is_set = (self._options.get(name) is not None for name in ("keep_every", "t_eval", "callback"))
        return Data(
            signal, self.solver, keeps_few=has_callback or (isinstance(signal, vectorized) and any(is_set))
        )

    def with_data(self, signal: Signal, attempt: Callable[[Data], Result]) -> Result:
        """With steps, a vector holds samples, unless the kernel has a column for each of its entries.

        Such a kernel fails on samples at once. Trying them first spares all other calls an evaluation.
        """
        try:
            return attempt(self.data(signal))
        except ValueError:
            constant = None if self.solver.interval()[2] is None else as_constant(signal, self._columns)
            if constant is None:
                raise
        return attempt(self.data(constant))

    def _columns(self) -> int:
        t0, t_end, steps = self.solver.interval()
        if self._evaluator is not None and not isinstance(self._given, ByRows):
            self._evaluator.count += 1
        return columns(self._given, (t_end - t0) / (steps or 1))

    def watch(self, shape: tuple[int, ...]) -> NativeWatch | None:
        return native_watch(self._options, not shape)

    def run(self, attempt: Callable[[], Result]) -> Result:
        """Calls `attempt`, and again each time that it shows the problem to be of another kind."""
        while True:
            try:
                return attempt() if self.comm is None else together(self.comm, attempt)
            except NotRealError:
                if self.is_complex:
                    raise
                self.is_complex = True
            except KernelError as error:
                if self._evaluator is not None and self._evaluator.gives_numbers:
                    error.args = (f"{error}. {IN_TIME}",)
                raise
            except SinglePrecisionError:
                if self._options.get("noise") is not None:
                    raise
                logging.getLogger("parcq").warning(
                    "the kernel is in single precision; taking it to have noise=%g", SINGLE_NOISE
                )
                self._options = {**self._options, "noise": SINGLE_NOISE}

    def solve(self, attempt: "Callable[[], _native.Outcome]", *, is_complex: bool, scalar: bool) -> Solution:
        """As `run`, for an attempt that gives a solution."""

        def solution() -> Solution:
            outcome = attempt()
            if self._evaluator is not None and ranks is None:
                outcome[3]["evaluations"] = self._evaluator.count
            return finish(to_solution(outcome, is_complex=self.is_complex, scalar=scalar), outcome[4])

        self.is_complex, ranks = is_complex, native_ranks(self.comm)
        result = self.run(solution)
        if self._evaluator is not None and ranks is not None:
            counts = ranks.gather(self._evaluator.count)
            result.stats["evaluations"] = max(counts) if isinstance(self._given, ByRows) else sum(counts)
        return result
