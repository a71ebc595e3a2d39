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
# Those of a run that chooses its steps, whose data are finite from the end of the first on.
FEWEST_STEPS = 16
# The numbers that a vectorized function gives at once, in a run that is to take little memory.
MOST_SAMPLES = 2**22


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

    A run that `keeps_few` of its steps holds few samples too. That does not change its numbers.
    """

    _function: Callable[[float], Any] | None = None
    _on_stages = False

    def __init__(self, signal: Signal, solver: _native.Solver, *, keeps_few: bool = False) -> None:
        t0, t_end, steps = solver.interval()
        if steps is None:
            signal, steps = _at_any_time(signal), FEWEST_STEPS
        elif isinstance(signal, Solution) and signal.dense is not None:
            # Dense output changes nothing where the samples will do.
            if signal.engine != "equal" or not _holds_samples(signal, solver):
                signal = signal.__call__
        elif keeps_few and isinstance(signal, vectorized):
            samples_needed = steps * np.size(signal(np.array([t_end])))
            signal = _at_any_time(signal) if samples_needed > MOST_SAMPLES else signal
        if isinstance(signal, Solution):
            self._samples, self._on_stages = _samples_of(signal, solver)
        elif isinstance(signal, vectorized):
            self._sample(signal, t0, solver.sample_times())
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

    def _sample(self, signal: vectorized, t0: float, times: NDArray[np.float64]) -> None:
        # Methods with stages need the value at the start too, which then goes first.
        times = times if times[0] == t0 else np.concatenate([[t0], times])
        self._on_stages = True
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


def _samples_of(solution: Solution, solver: _native.Solver) -> tuple[NDArray[Any], bool]:
    """What the `solution` holds at the solver's sample times, and whether those are stages."""
    (t0, t_end, steps), times = solver.interval(), solver.sample_times()
    assert steps is not None
    if np.shape(solution.t) != (steps + 1,) or not np.allclose(
        solution.t, np.linspace(t0, t_end, steps + 1), 0, 1e-12 * max(abs(t0), abs(t_end))
    ):
        raise ValueError(
            f"the solution has {len(solution.t)} samples up to t = {max(solution.t, default=0)}, and "
            f"this run needs {steps + 1} samples up to t = {t_end}, from {t0:g}; use one grid for "
            "both, or give the solution dense_output"
        )
    step = (t_end - t0) / steps
    needed, rounding = (times[: len(times) // steps] - t0) / step, 1e-12 + 1e-15 * abs(t0) / step
    given, stages = solution.stage_offsets, numbers("the solution", solution.stages)
    if np.allclose(needed, needed.round(), 0, rounding):
        return numbers("the solution", solution.u), False
    if len(stages) != len(times) or not (
        given is None or (len(given) > 0 and np.allclose(given, needed, 0, rounding))
    ):
        raise ValueError(
            "the solution comes from another method, and lacks the stages of this one; use one method "
            "for both, or pass its `u` as samples, which are interpolated"
        )
    if given is None:
        logging.getLogger("parcq").warning("the solution does not name its method; taking it to be this one")
    return np.concatenate([solution.u[:1], stages]) if times[0] > t0 else stages, True


def _holds_samples(solution: Solution, solver: _native.Solver) -> bool:
    try:
        _samples_of(solution, solver)
    except ValueError:
        return False
    return True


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
    if isinstance(signal, Solution):
        if signal.dense is not None:
            return signal.__call__
        raise ValueError(
            "invalid data: without steps, a solution must have dense output; pass dense_output=True to its "
            "solve, or give this call the same steps and method"
        )
    if callable(signal):
        return signal
    if (array := numbers("the data", signal)).ndim < 2 or _is_row(array):
        return array[np.newaxis] if array.ndim == 1 else array
    raise ValueError(
        "invalid data: samples belong to given steps; give a function of time, which may interpolate them. "
        f"{AS_A_ROW}"
    )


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
