"""Right-hand sides and data to convolve, made ready for the native layer."""

import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._callbacks import (
    Function,
    NativeFunction,
    NativeTerm,
    Signal,
    Term,
    flatten,
    native_function,
    native_term,
    numbers,
    vectorized,
)
from ._results import Solution
from ._watch import NativeWatch

AS_A_ROW = (
    "A constant vector needs an entry for each column of the kernel; beside a scalar kernel and steps, give "
    "it as a single row, such as [[1, 2]]"
)


class NativeSignal(NamedTuple):
    function: NativeFunction | None
    samples: NDArray[np.float64]
    dimension: int
    on_stages: bool


class NativeEquation(NamedTuple):
    rhs: NativeSignal
    integrand: NativeTerm | None
    reaction: NativeTerm | None
    first_kind: bool = False
    watch: NativeWatch | None = None


class Data:
    """A right-hand side, or data to convolve, with its shape at one time.

    Its times are known beforehand only with `steps`, in a run that `keeps_all` of them.
    """

    def __init__(
        self,
        signal: Signal,
        solver: _native.Solver,
        t0: float,
        t_end: float,
        steps: int | None,
        *,
        keeps_all: bool,
    ) -> None:
        if steps is None and _is_array(signal) and (vector := numbers("the data", signal)).ndim == 1:
            signal = vector[np.newaxis]
        if steps is None or not keeps_all:
            signal, steps = _at_any_time(signal), 16
        if isinstance(signal, Solution) and signal.dense is not None:
            signal = signal.__call__
        self._t0 = t0
        self._function: Callable[[float], Any] | None = None
        self._on_stages = isinstance(signal, (Solution, vectorized))
        if isinstance(signal, Solution):
            self._take(signal, solver.sample_times(), t_end, steps)
        elif isinstance(signal, vectorized):
            self._sample(signal, solver.sample_times())
        elif callable(signal):
            self._function = signal
            try:
                self._samples = numbers(f"the data at t = {t0:g}", signal(float(t0)))[np.newaxis]
            except ZeroDivisionError:
                # The solver may do without this value, and names the remedy if it cannot.
                self._samples = numbers("the data", signal(t0 + (t_end - t0) / steps))[np.newaxis]
                infinite = np.full(self._samples.shape[1:], np.inf)
                self._function = lambda t: signal(t) if t != t0 else infinite
        elif (samples := numbers("the data", signal)).ndim == 0:
            self._samples = samples[np.newaxis]
        elif _is_row(samples):
            self._samples = samples
        else:
            self._samples = samples
            self._on_stages = len(samples) != steps + 1 and len(samples) == len(solver.sample_times())
            if len(samples) != steps + 1 and not self._on_stages:
                raise ValueError(
                    f"expected steps + 1 = {steps + 1} samples, found shape {samples.shape}. {AS_A_ROW}"
                )
        self.shape = self._samples.shape[1:]
        self.is_complex = self._samples.dtype.kind == "c"
        if len(self.shape) > 1:
            raise ValueError(f"the data must be a number or a vector at each time, not of shape {self.shape}")

    def _take(self, solution: Solution, times: NDArray[np.float64], t_end: float, steps: int) -> None:
        """Takes the samples that `solution` holds at these `times`, or refuses it."""
        grid = np.linspace(self._t0, t_end, steps + 1)
        if np.shape(solution.t) != grid.shape or not np.allclose(
            solution.t, grid, 0, 1e-12 * np.abs(grid).max()
        ):
            raise ValueError(
                f"the solution has {len(solution.t)} samples up to t = {max(solution.t, default=0)}, and "
                f"this run needs {steps + 1} samples up to t = {t_end}, from {self._t0:g}; use one grid for "
                "both, or interpolate it in a function of time"
            )
        step = grid[1] - grid[0]
        needed, rounding = (
            (times[: len(times) // steps] - grid[0]) / step,
            1e-12 + 1e-15 * abs(grid[0]) / step,
        )
        given, stages = solution.stage_offsets, numbers("the solution", solution.stages)
        if np.allclose(needed, needed.round(), 0, rounding):
            self._samples, self._on_stages = numbers("the solution", solution.u), False
        elif len(stages) == len(times) and (
            given is None or (len(given) > 0 and np.allclose(given, needed, 0, rounding))
        ):
            if given is None:
                logging.getLogger("parcq").warning(
                    "the solution does not name its method; taking it to be this one"
                )
            self._samples = np.concatenate([solution.u[:1], stages]) if times[0] > grid[0] else stages
        else:
            raise ValueError(
                "the solution comes from another method, and lacks the stages of this one; use one method "
                "for both, or pass its `u` as samples, which are interpolated"
            )

    def _sample(self, signal: vectorized, times: NDArray[np.float64]) -> None:
        # Methods with stages need the value at the start too, which then goes first.
        times = times if times[0] == self._t0 else np.concatenate([[self._t0], times])
        samples = numbers("the data", signal(times))
        self._samples = np.broadcast_to(samples, times.shape) if samples.ndim == 0 else samples
        if len(self._samples) != len(times):
            raise ValueError(f"the vectorized data must have one row per time, not shape {samples.shape}")

    def native(self, is_complex: bool) -> NativeSignal:
        dimension = math.prod(self.shape)
        if self._function is None:
            samples = flatten("the data", self._samples, is_complex).view(float)
            return NativeSignal(None, samples, dimension, self._on_stages)
        function = native_function("data", self._function, self.shape, not self.shape, is_complex)
        return NativeSignal(function, np.empty(0), dimension, False)


def _is_array(signal: Signal) -> bool:
    return not callable(signal) and not isinstance(signal, Solution)


def _is_row(array: NDArray[Any]) -> bool:
    """A single row stands for all times, as it does where NumPy broadcasts."""
    return array.ndim == 2 and len(array) == 1


def as_constant(signal: Signal, unknowns: Callable[[], int]) -> NDArray[Any] | None:
    """A vector with an entry for each of several `unknowns`, as a row. Those are counted only if need be."""
    if not _is_array(signal):
        return None
    vector = numbers("the data", signal)
    return vector[np.newaxis] if vector.ndim == 1 and 1 < len(vector) == unknowns() else None


def _at_any_time(signal: Signal) -> Signal:
    """A function of one time, or a constant."""
    if isinstance(signal, vectorized):

        def at(t: float) -> Any:
            values = numbers("the data", signal(np.array([t])))
            return values[0] if values.shape[:1] == (1,) else values

        return at
    if _is_array(signal):
        array = numbers("the data", signal)
        is_sampled = array.ndim > 0 and not _is_row(array)
    else:
        is_sampled = isinstance(signal, Solution) and signal.dense is None
    if is_sampled:
        raise ValueError(
            "invalid data: samples belong to equal steps that are all kept; give a function of time, which "
            f"may interpolate them. {AS_A_ROW}"
        )
    return signal


def native_equation(
    data: Data,
    integrand: Function | Term | None,
    reaction: Function | Term | None,
    is_complex: bool,
    first_kind: bool = False,
    watch: NativeWatch | None = None,
) -> NativeEquation:
    return NativeEquation(
        data.native(is_complex),
        native_term("integrand", integrand, data.shape, is_complex),
        native_term("reaction", reaction, data.shape, is_complex),
        first_kind,
        watch,
    )
