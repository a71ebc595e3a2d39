"""What a Python kernel returns, in the few forms that the native layer knows."""

import functools
import inspect
import weakref
from collections.abc import Callable
from itertools import chain
from types import FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._callbacks import numbers, require_callable, vectorized
from ._errors import SinglePrecisionError

IN_TIME = "If the function is k(t), and not its Laplace transform, pass kernels.TimeDomain(k)"
# Nobody calls a frequency by these names, and no value can tell exp(-t) from the transform of a delay.
NAMES_OF_TIME = ("t", "tau", "time", "times", "lag")


def require_transform(kernel: object) -> Callable[[Any], Any]:
    """Refuses what is no function, and one that calls its argument a time."""
    if isinstance(kernel, (np.ndarray, list, tuple)):
        raise TypeError(
            f"the kernel must be callable, not {type(kernel).__name__}; for samples of k(t), pass "
            "kernels.Sampled(times, values)"
        )
    function = require_callable("the kernel", kernel)
    name = _argument_of(function._function if isinstance(function, vectorized) else function)
    if name in NAMES_OF_TIME:
        raise ValueError(
            f"invalid kernel: a plain function is taken as K(s), and this one is a function of {name}. "
            f"{IN_TIME}. If it is the transform, name its argument s, or pass lambda s: K(s)"
        )
    return function


def _argument_of(function: Callable[..., Any]) -> str | None:
    """The name of its first argument, which compiled functions may not tell."""
    # A signature takes as long as a short solve.
    if isinstance(function, FunctionType) and function.__code__.co_argcount and not vars(function):
        return function.__code__.co_varnames[0]
    try:
        return next(iter(inspect.signature(function).parameters), None)
    except (TypeError, ValueError):
        return None


class Operator:
    """A `LinearOperator`, or anything with `shape` and `matvec`, and perhaps `solve` or `precondition`."""

    def __init__(self, operator: Any) -> None:
        self.shape = tuple(map(int, operator.shape))
        self._operator = operator
        self._real = np.dtype(getattr(operator, "dtype", None) or complex).kind != "c"

    def apply(self, block: NDArray[np.complex128]) -> NDArray[np.complex128] | None:
        return self._by_columns("matvec", block)

    def solve(self, block: NDArray[np.complex128]) -> NDArray[np.complex128] | None:
        return self._by_columns("solve", block)

    def precondition(self, block: NDArray[np.complex128]) -> NDArray[np.complex128] | None:
        return self._by_columns("precondition", block)

    def _by_columns(self, name: str, block: NDArray[np.complex128]) -> NDArray[np.complex128] | None:
        method = getattr(self._operator, name, None)
        if method is None:
            return None

        def checked(x: NDArray[Any]) -> NDArray[Any]:
            y = numbers(f"the result of the operator's {name}", method(x)).reshape(-1)
            if y.size != self.shape[0]:
                raise ValueError(f"the operator's {name} gave {y.size} numbers, not {self.shape[0]}")
            return y

        result = np.empty((self.shape[0], block.shape[1]), complex)
        for column, x in zip(result.T, block.T, strict=True):
            # An operator that calls itself real may not cope with complex vectors.
            column[:] = checked(x.real.copy() if self._real else x)
            if self._real and x.imag.any():
                column += 1j * checked(x.imag.copy())
        return result


def native_form(name: str, value: Any, doubles: Callable[[NDArray[Any]], NDArray[np.complex128]]) -> object:
    """A number, an array, the coordinates of a sparse matrix, or an `Operator`. `doubles` casts."""
    if isinstance(value, (complex, float)):
        return complex(value)
    if hasattr(value, "tocoo"):
        entries = value.tocoo()
        return (
            entries.shape,
            entries.row.astype(np.uintp),
            entries.col.astype(np.uintp),
            doubles(entries.data),
        )
    if hasattr(value, "matvec"):
        doubles(np.empty(0, getattr(value, "dtype", None) or complex))
        return Operator(value)
    array = doubles(numbers(name, value))
    if array.ndim == 2:
        return array
    if array.size == 1:
        return complex(array.item())
    raise ValueError(f"the kernel must give a number or a matrix, not an array of shape {array.shape}")


class Lent:
    """Refers weakly to an operator, which its `evaluator` keeps alive for as long as this object lives."""

    def __init__(self, operator: Operator, evaluator: "Evaluator") -> None:
        evaluator.operators[id(self)] = operator
        self._operator = weakref.proxy(operator)
        self._evaluator = weakref.ref(evaluator)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._operator, name)

    def __del__(self) -> None:
        if (evaluator := self._evaluator()) is not None:
            del evaluator.operators[id(self)]


class Evaluator:
    """Serves the native layer as it calls a Python kernel, and counts the evaluations."""

    count = 0
    gives_numbers = True
    noise_declared = False
    # Whether the native layer only borrows the operators, which are then kept here.
    lends = False

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self._kernel = kernel._function if isinstance(kernel, vectorized) else kernel
        self.operators: dict[int, Operator] = {}

    def function_for(self, count: int, rows: tuple[int, int] | None) -> Callable[[Any], Any]:
        """What to call for the next `count` frequencies."""
        self.count += count
        return self._kernel if rows is None else functools.partial(self._kernel, rows=range(*rows))

    def explain(self, error: TypeError) -> None:
        """Raises a better error than the kernel's, if there is one."""
        if "complex" in str(error):
            raise TypeError(f"the kernel cannot take a complex s: {error}. {IN_TIME}") from error

    def normalise_all(self, result: object, count: int) -> object:
        """Of a vectorized kernel: an array of scalars, or a list of matrices."""
        values = self._doubles(numbers("the kernel's values", result))
        if values.shape[:1] != (count,) or values.ndim not in (1, 3):
            raise ValueError(
                f"a vectorized kernel must give shape (n,) or (n, rows, columns), not {values.shape}"
            )
        return values if values.ndim == 1 else list(values)

    def normalise(self, value: Any) -> object:
        form = native_form("the kernel's value", value, self._doubles)
        self.gives_numbers = isinstance(form, complex)
        return Lent(form, self) if self.lends and isinstance(form, Operator) else form

    def _doubles(self, array: NDArray[Any]) -> NDArray[np.complex128]:
        if array.dtype in (np.complex64, np.float32) and not self.noise_declared:
            raise SinglePrecisionError("the kernel is in single precision; declare noise=1e-7")
        # The native layer copies it before the kernel can fill the same array again.
        return np.asarray(array, complex)


def values_in_time(k: Callable[[Any], Any], times: NDArray[np.float64]) -> object:
    """An array or a tuple of scalars, or a list of matrices."""
    if isinstance(k, vectorized):
        array = numbers("the kernel's values", k(times)).astype(complex)
        array = np.broadcast_to(array, times.shape) if array.ndim == 0 else array
        if array.shape[:1] != times.shape or array.ndim not in (1, 3):
            raise ValueError(
                f"a vectorized kernel must give shape (n,) or (n, rows, columns), not {array.shape}"
            )
        return array if array.ndim == 1 else list(array)
    values = map(k, times.tolist())
    first = next(values)
    if isinstance(first, (float, complex, int)):
        return (first, *values)
    # Each is converted at once, because the kernel may fill the same array again.
    return [native_form("the kernel's value", value, as_complex) for value in chain([first], values)]


def as_complex(array: NDArray[Any]) -> NDArray[np.complex128]:
    return np.array(array, complex)
