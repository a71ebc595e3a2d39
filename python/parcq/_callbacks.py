"""Functions of time and of the solution, made ready for the native layer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._errors import NotRealError
from ._results import Solution

Function: TypeAlias = Callable[[float, Any], Any]
Signal: TypeAlias = Callable[[Any], Any] | ArrayLike | Solution


class vectorized:
    """Declares that a kernel or a function of time accepts an array, so that it is called only a few times.

    For n arguments it returns shape (n,), (n, d) for data, or (n, rows, columns) for a kernel.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = require_callable("the vectorized function", function)

    def __call__(self, argument: Any) -> Any:
        return self._function(argument)


@dataclass(frozen=True)
class Term:
    """A reaction or an integrand with its Jacobian. A plain `function(t, u)` does without one.

    Attributes:
        function: The value, of the shape of `u`. `None` is `u` itself, with no Python in the loop.
        jacobian: `jacobian(t, u)`, of shape (d, d); or of shape (d,) if the term is uncoupled.
        uncoupled: Whether each component depends on itself alone.
    """

    function: Function | None
    jacobian: Function | None = None
    uncoupled: bool = False

    @staticmethod
    def identity() -> "Term":
        """`u` itself."""
        return Term(None)


class NativeFunction(NamedTuple):
    function: Callable[..., Any]
    coerce: Callable[[object, float], NDArray[Any]]
    scalar: bool


class NativeTerm(NamedTuple):
    function: NativeFunction | None
    jacobian: NativeFunction | None
    diagonal: bool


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


def require_callable(name: str, function: object) -> Callable[..., Any]:
    if not callable(function):
        raise TypeError(f"{name} must be callable, not {type(function).__name__}")
    return function


def numbers(name: str, value: object) -> NDArray[Any]:
    """`value` as an array of numbers."""
    array = np.asarray(value)
    if array.dtype.kind == "O" and all(
        hasattr(x, "__complex__") or hasattr(x, "__float__") for x in array.flat
    ):
        return array.astype(complex)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be numeric, not {value!r:.80}")
    return array


def flatten(name: str, array: NDArray[Any], is_complex: bool) -> NDArray[Any]:
    """A contiguous vector of the problem's kind of number."""
    if array.dtype.kind == "c" and not is_complex:
        if (np.abs(array.imag) > 0).any():
            raise NotRealError(f"{name} is complex in a real problem; prepare it with dtype=complex")
        array = np.where(np.isnan(array.imag), np.nan, array.real)
    return np.require(array, complex if is_complex else float, ["C", "A"]).reshape(-1)


def native_function(
    name: str, function: object, shape: tuple[int, ...], scalar: bool, is_complex: bool
) -> NativeFunction:
    def coerce(value: object, t: float) -> NDArray[Any]:
        place = f"the {name} at t = {t}"
        array = numbers(place, value)
        if array.shape != shape and (array.size, math.prod(shape)) != (1, 1):
            raise ValueError(f"{place} has the wrong shape: expected {shape}, found {array.shape}")
        return flatten(place, array, is_complex)

    return NativeFunction(require_callable(name, function), coerce, scalar)


def native_term(
    name: str, term: Function | Term | None, shape: tuple[int, ...], is_complex: bool
) -> NativeTerm | None:
    if term is None:
        return None
    term = term if isinstance(term, Term) else Term(term)

    def wrap(name: str, function: Function | None, result: tuple[int, ...]) -> NativeFunction | None:
        return None if function is None else native_function(name, function, result, not shape, is_complex)

    jacobian = wrap(f"Jacobian of the {name}", term.jacobian, shape if term.uncoupled else shape * 2)
    return NativeTerm(wrap(name, term.function, shape), jacobian, term.uncoupled)


class Data:
    """A right-hand side, or data to convolve, with its shape at one time."""

    def __init__(self, signal: Signal, solver: _native.Solver, steps: int) -> None:
        self._function: Callable[[float], Any] | None = None
        self._on_stages = isinstance(signal, Solution | vectorized)
        if isinstance(signal, Solution):
            self._samples = signal.stages
        elif isinstance(signal, vectorized):
            self._sample(signal, solver.sample_times())
        elif callable(signal):
            self._function = signal
            self._samples = numbers("the data at t = 0", signal(0.0))[np.newaxis]
        elif (samples := numbers("the data", signal)).ndim == 0:
            self._on_stages = True
            self._sample(vectorized(lambda _: samples), solver.sample_times())
        else:
            self._samples = samples
            self._on_stages = len(samples) != steps + 1 and len(samples) == len(solver.sample_times())
            if len(samples) != steps + 1 and not self._on_stages:
                raise ValueError(f"expected steps + 1 = {steps + 1} samples, found shape {samples.shape}")
        self.shape = self._samples.shape[1:]
        self.is_complex = self._samples.dtype.kind == "c"
        if len(self.shape) > 1:
            raise ValueError(f"the data must be a number or a vector at each time, not of shape {self.shape}")

    def _sample(self, signal: vectorized, times: NDArray[np.float64]) -> None:
        # Methods with stages need the value at t = 0 too, which then goes first.
        times = times if times[0] == 0 else np.concatenate([[0.0], times])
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


def native_equation(
    data: Data, integrand: Function | Term | None, reaction: Function | Term | None, is_complex: bool
) -> NativeEquation:
    return NativeEquation(
        data.native(is_complex),
        native_term("integrand", integrand, data.shape, is_complex),
        native_term("reaction", reaction, data.shape, is_complex),
    )
