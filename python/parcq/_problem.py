"""Finds out what kind of problem the callbacks pose, by trying the cheapest kind first."""

import logging
import weakref
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar

from . import _native
from ._callbacks import ByRows, Signal, vectorized
from ._data import Data, as_constant
from ._errors import KernelError, NotRealError, SinglePrecisionError
from ._options import DECLARATIONS, Interval, complete, end_of, native_solver, refuse
from ._ranks import native_ranks, together
from ._ready import Ready, columns
from ._results import Solution, finish, to_solution
from ._values import IN_TIME, Evaluator, require_transform
from ._watch import NativeWatch, native_watch

Kernel: TypeAlias = Callable[[Any], Any] | Ready
Result = TypeVar("Result")

DECLARED = frozenset(DECLARATIONS)
SINGLE_NOISE = 1e-7
SINGLE_TOL = 1e-6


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
        self._options = complete(options, is_adaptive=steps is None, watches=watches)
        noise = self._options["noise"]
        has_tol = "tol" in options or steps is None
        if not has_tol and isinstance(noise, float) and self._options["tol"] < 9.999 * noise <= 1e-3:
            self._options["tol"] = min(10 * noise, 1e-3)
            logging.getLogger("parcq").warning("the kernel has noise=%g; using tol=%g", noise, 10 * noise)
        self.grid = (end_of(t_end, self._options), steps)
        self.comm = self._options["comm"]
        self._given, self._declares = kernel, not DECLARED.isdisjoint(options)
        self._evaluator = None
        if isinstance(kernel, Ready):
            if self._declares:
                reason = "it describes a transform K(s), and this kernel is given in time; leave it out"
                refuse(kernel._unused, options, reason)
        elif kernel is not None:
            self._evaluator = Evaluator(require_transform(kernel))
        self.solver = native_solver(*self.grid, self._options)
        self.is_complex = False

    def kernel(self, *, lasting: bool = False) -> _native.Kernel:
        """A `lasting` kernel outlives the call. It refers weakly to the user's objects, which this
        problem keeps alive, because the garbage collector cannot follow a cycle through native code.
        """
        options = self._options
        if isinstance(self._given, Ready):
            if not self._declares:
                return self._given._native
            native, costly, serial = self._given._native, False, False
        elif self._evaluator is None:
            raise TypeError("the kernel must be callable, not None")
        else:
            self._evaluator.noise_declared = options["noise"] is not None
            serial, costly = options["serial"], not isinstance(self._given, vectorized)
            self._evaluator.lends = lasting
            evaluate = weakref.proxy(self._evaluator) if lasting else self._evaluator
            shape = self._given.shape if isinstance(self._given, ByRows) else None
            native = _native.Kernel(evaluate, serial, not costly, shape)
        # Only the caller can say that a kernel is cheap.
        declared = (costly or None) if options["costly"] is None else options["costly"]
        return native.declare({**options, "costly": declared, "serial": serial})

    def data(self, signal: Signal) -> Data:
        keeps_all = all(self._options.get(name) is None for name in ("keep_every", "event", "callback"))
        return Data(signal, self.solver, self._options["t0"], *self.grid, keeps_all=keeps_all)

    def with_data(self, signal: Signal, attempt: Callable[[Data], Result]) -> Result:
        """With steps, a vector holds samples, unless the kernel has a column for each of its entries.

        Such a kernel fails on samples at once. Trying them first spares all other calls an evaluation.
        """
        try:
            return attempt(self.data(signal))
        except ValueError:
            constant = None if self.grid[1] is None else as_constant(signal, self._columns)
            if constant is None:
                raise
        return attempt(self.data(constant))

    def _columns(self) -> int:
        step = (self.grid[0] - self._options["t0"]) / (self.grid[1] or 1)
        if self._evaluator is not None and not isinstance(self._given, ByRows):
            self._evaluator.count += 1
        return columns(self._given, step)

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
                if self._options["noise"] is not None:
                    raise
                if self._options["tol"] < SINGLE_TOL and self.grid[1] is not None:
                    logging.getLogger("parcq").warning(
                        "the kernel is in single precision; using tol=%g", SINGLE_TOL
                    )
                self._options.update(noise=SINGLE_NOISE, tol=max(self._options["tol"], SINGLE_TOL))
                self.solver = native_solver(*self.grid, self._options)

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
