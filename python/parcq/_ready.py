"""What all native kernels share, and their sums and products."""

import copy
import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from . import _native
from ._callbacks import ByRows, vectorized
from ._mesh import Mesh
from ._pickling import Rebuilt
from ._values import Evaluator, as_complex, native_form, require_transform


class Ready(Rebuilt):
    """A native kernel. Calling it gives its value at one frequency. They add, scale and multiply."""

    _native: _native.Kernel
    # The declarations that mean nothing for it.
    _unused: tuple[str, ...] = ()
    # NumPy then leaves `array * kernel` to the kernel.
    __array_ufunc__ = None

    def _arguments(self) -> tuple[Any, ...]:
        return self._recipe

    def _build(self, *arguments: Any) -> None:
        """From the name of a native constructor, and what it takes."""
        self._recipe = arguments
        name, *given = arguments
        self._native = getattr(_native.Kernel, name)(
            *(x._native if isinstance(x, Mesh) else x for x in given)
        )

    def __call__(self, s: complex) -> Any:
        return self._native.value(s)

    def __add__(self, other: Any) -> "Ready":
        return Combined("+", self, other)

    def __mul__(self, other: Any) -> "Ready":
        return Combined("*", self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Ready":
        return self * -1

    def __sub__(self, other: Any) -> "Ready":
        return Combined("+", self, Sum([(other, -1)]) if _is_function(other) else -other)

    def __rsub__(self, other: Any) -> "Ready":
        return Combined("+", -self, other)

    def __truediv__(self, number: complex) -> "Ready":
        return self * (1 / number)

    def _columns(self, step: float) -> int:
        return columns(self.__call__, step)

    def _is_in_time(self) -> bool:
        """Whether a part of it is known in time alone."""
        parts = (part[0] if isinstance(part, tuple) and part else part for part in self._recipe)
        return bool(self._unused) or any(isinstance(part, Ready) and part._is_in_time() for part in parts)


class Combined(Ready):
    """The sum or the product of a ready kernel and another, a number, a matrix or a function of s.

    `+`, `-` and `*` make one. Beside a matrix a scalar stands for that multiple of the identity, and one
    factor of a product must be a scalar.
    """

    def __init__(self, operation: str, kernel: Ready, other: Any) -> None:
        if _is_function(other):
            other = Sum([(other, 1)])
        elif not isinstance(other, Ready):
            other = Sum([(1, other)]) if hasattr(other, "matvec") or np.ndim(other) else complex(other)
        self._build(operation, kernel, other)

    def _build(self, *arguments: Any) -> None:
        operation, kernel, other = self._recipe = arguments
        self._native = kernel._native.combined(operation == "*", getattr(other, "_native", other))

    def __call__(self, s: complex) -> Any:
        operation, *parts = self._recipe
        a, b = (part(s) if callable(part) else part for part in parts)
        if hasattr(a, "matvec") or hasattr(b, "matvec") or (operation == "*" and np.ndim(a) and np.ndim(b)):
            return super().__call__(s)
        return a * b if operation == "*" else Sum([(1, a), (1, b)])(s)

    def _columns(self, step: float) -> int:
        return max(columns(part, step) for part in self._recipe[1:])


def _is_function(other: Any) -> bool:
    return callable(other) and not isinstance(other, Ready) and not hasattr(other, "matvec")


def columns(kernel: Any, step: float) -> int:
    """Of a kernel or a value; a scalar has one. A function is asked at the scale of this `step`."""
    if isinstance(kernel, Ready):
        return kernel._columns(step)
    if _is_function(kernel) and not isinstance(kernel, ByRows):
        # Off the real axis, where poles are most often found.
        s = (1 + 1j) / step
        kernel = kernel(np.array([s]) if isinstance(kernel, vectorized) else s)
    shape = np.shape(kernel)
    return int(shape[-1]) if len(shape) > 1 else 1


class Sum(Ready):
    """K(s) = Σ scalar(s)·matrix, over `terms` that are pairs (scalar, matrix).

    A scalar is a ready kernel, a function of s, or a constant. A matrix is a 2-D array, a SciPy sparse
    matrix, a `LinearOperator`, or a number for a multiple of the identity; entries are copied. A march or
    a convolution stores only these matrices, and assembles K for the diagonal block alone. The ready
    scalars' declarations combine, and a `shift`, `sector` or `noise` given to a solve holds for each term.
    """

    def __init__(self, terms: Iterable[tuple[Callable[[Any], Any] | complex, Any]]) -> None:
        self._build(*terms)

    def _build(self, *arguments: Any) -> None:
        if not arguments or not all(isinstance(term, tuple | list) and len(term) == 2 for term in arguments):
            raise ValueError("a sum needs a list of at least one pair (scalar, matrix)")
        self._native = _native.Kernel.sum([_native_term(k, *term) for k, term in enumerate(arguments)])
        self._recipe = tuple((scalar, _copy_of(matrix)) for scalar, matrix in arguments)

    def __call__(self, s: complex) -> Any:
        matrices = [matrix for _, matrix in self._recipe]
        if any(hasattr(matrix, "matvec") for matrix in matrices):
            return super().__call__(s)
        size = next((np.shape(matrix)[0] for matrix in matrices if np.ndim(matrix) == 2), None)
        terms = [(scalar(s) if callable(scalar) else scalar, matrix) for scalar, matrix in self._recipe]
        first, *others = (factor * _as_matrix(matrix, size, matrices) for factor, matrix in terms)
        total = sum(others, first)
        return np.asarray(total) if isinstance(total, np.matrix) else total

    def _columns(self, step: float) -> int:
        return max(columns(part, step) for term in self._recipe for part in term)


class Cached(Ready):
    """A `kernel` that keeps its values in a `folder`.

    A second run, new data or a job that was killed then do not pay again. The kernel is a function of s or a
    ready one, and gives numbers or matrices. Each solve evaluates it twice, to see whether it has changed. If
    it has, its values go to a new subfolder. Called by itself, or inside a function of yours, this is the
    plain kernel.
    """

    def __init__(self, kernel: Callable[[Any], Any], folder: str | os.PathLike[str]) -> None:
        if isinstance(kernel, Ready) and kernel._is_in_time():
            raise TypeError("Cached keeps the values of a transform K(s), and this kernel is given in time")
        self._build(require_transform(kernel), os.path.abspath(os.path.expanduser(folder)))

    def _build(self, *arguments: Any) -> None:
        kernel, folder = self._recipe = arguments
        self._native = native_scalar(kernel).cached(folder)

    def __call__(self, s: complex) -> Any:
        return self._recipe[0](s)

    def _columns(self, step: float) -> int:
        return columns(self._recipe[0], step)


def _native_term(index: int, scalar: Any, matrix: Any) -> tuple[_native.Kernel, object]:
    if hasattr(scalar, "shape") and len(scalar.shape) > 0:
        raise TypeError(f"term {index} of the sum begins with a matrix; put its scalar kernel first")
    if isinstance(matrix, Ready) or (callable(matrix) and not hasattr(matrix, "matvec")):
        raise TypeError(f"the matrix of term {index} of the sum is a function; it must be a fixed matrix")
    if not hasattr(matrix, "matvec") and np.ndim(matrix) not in (0, 2):
        raise ValueError(
            f"the matrix of term {index} has the shape {np.shape(matrix)}; give rows and columns"
        )
    form = native_form(f"the matrix of term {index}", matrix, as_complex)
    return native_scalar(scalar), form


def native_scalar(scalar: Any) -> _native.Kernel:
    """Of a ready kernel, a function of s, or a constant."""
    if isinstance(scalar, Ready):
        return scalar._native
    if not callable(scalar):
        return _native.Kernel.constant(complex(scalar))
    return _native.Kernel(Evaluator(require_transform(scalar)), isinstance(scalar, vectorized), None, None)


def _copy_of(matrix: Any) -> Any:
    return matrix if hasattr(matrix, "matvec") else copy.deepcopy(matrix)


def _as_matrix(matrix: Any, size: int | None, others: list[Any]) -> Any:
    """A number as a multiple of the identity, which is sparse if any of the `others` is."""
    if hasattr(matrix, "tocoo"):
        return matrix
    if np.ndim(matrix) == 2 or size is None:
        return np.asarray(matrix)[()]
    sparse = next((other for other in others if hasattr(other, "tocoo")), None)
    if sparse is None:
        return matrix * np.eye(size)
    return type(sparse.tocoo())((np.full(size, matrix), (np.arange(size), np.arange(size))))
