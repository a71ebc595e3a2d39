"""Functions of time and of the solution, made ready for the native layer."""

import dis
import functools
import math
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from types import CodeType, FunctionType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import NotRealError, TurnedComplexError
from ._native import count
from ._results import Solution

Function: TypeAlias = Callable[[float, Any], Any]
Signal: TypeAlias = Callable[[Any], Any] | ArrayLike | Solution

# The Jacobians of larger systems go to the native layer as entries, whether they are dense or sparse.
MOST_DENSE = 64


class vectorized:
    """Declares that a kernel or a function of time accepts an array, so that it is called only a few times.

    For n arguments it returns shape (n,), (n, d) for data, or (n, rows, columns) for a kernel.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = require_callable("the vectorized function", function)

    def __call__(self, argument: Any) -> Any:
        return self._function(argument)


class ByRows:
    """A dense kernel that assembles any range of its rows, so that no MPI rank holds a whole matrix.

    `function(s, rows)` gives the rows of K(s) in the `range` called `rows`, and K(s) has the given `shape`.
    One process asks for all rows at once.
    """

    def __init__(self, function: Callable[[complex, range], Any], shape: tuple[int, int]) -> None:
        self._function = require_callable("the function that gives the rows", function)
        if np.shape(shape) != (2,):
            raise ValueError(f"the shape must be the numbers of rows and of columns, not {shape!r}")
        self.shape = (count("the rows", shape[0]), count("the columns", shape[1]))

    def __call__(self, s: complex, rows: range | None = None) -> Any:
        rows = range(self.shape[0]) if rows is None else rows
        return self._function(s, rows) if rows else np.empty((0, self.shape[1]))


@dataclass(frozen=True)
class Term:
    """A reaction or an integrand with its Jacobian. A plain `function(t, u)` does without one.

    Attributes:
        function: The value, of the shape of `u`. `None` is `u` itself, with no Python in the loop.
        jacobian: `jacobian(t, u)` gives an array or a SciPy sparse matrix of shape (d, d); or shape (d,) if
            the term is uncoupled.
        uncoupled: Whether each component depends on itself alone.
        sparsity: In place of a Jacobian, a matrix that has entries where that may have any. A few finite
            differences then make a sparse one.
        autonomous: Declares that it does not depend on `t`, which saves a solve to a tolerance its search for
            pulses. A plain function that never mentions `t` needs no declaration.
    """

    function: Function | None
    jacobian: Function | None = None
    uncoupled: bool = False
    sparsity: Any = field(default=None, compare=False)
    autonomous: bool = False

    @staticmethod
    def identity() -> "Term":
        """`u` itself."""
        return IDENTITY


IDENTITY = Term(None)


class NativeFunction(NamedTuple):
    function: Callable[..., Any]
    coerce: Callable[[object, float], object]
    scalar: bool


class NativeTerm(NamedTuple):
    function: NativeFunction | None
    jacobian: NativeFunction | None
    diagonal: bool
    by_entries: bool = False
    sparsity: tuple[list[int], list[int]] | None = None
    autonomous: bool = False


NATIVE_IDENTITY = NativeTerm(None, None, False)


def require_callable(name: str, function: object) -> Callable[..., Any]:
    if not callable(function):
        raise TypeError(f"{name} must be callable, not {type(function).__name__}")
    return function


def refuse_masks(name: str, value: object) -> None:
    """NumPy's conversions drop a mask, and expose the numbers that it hid."""
    for part in value if isinstance(value, (list, tuple)) else [value]:
        if hasattr(part, "mask") and np.ma.is_masked(part):
            raise ValueError(f"{name} has masked entries; fill them in, by `filled` or by interpolation")


def numbers(name: str, value: object) -> NDArray[Any]:
    """`value` as an array of numbers."""
    if type(value) is float:
        return np.array(value)
    refuse_masks(name, value)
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
    flat = array.astype(complex if is_complex else float, copy=False).ravel()
    return flat if flat.flags.aligned else flat.copy()


def entries_of(matrix: Any) -> tuple[NDArray[np.uintp], NDArray[np.uintp], NDArray[Any]]:
    """The rows, the columns and the values of a sparse matrix, or of an array without its zeros."""
    if hasattr(matrix, "tocoo"):
        entries = matrix.tocoo(copy=False)
        return entries.row.astype(np.uintp), entries.col.astype(np.uintp), entries.data
    rows, columns = matrix.nonzero()
    return rows.astype(np.uintp), columns.astype(np.uintp), matrix[rows, columns]


def native_function(
    name: str,
    function: object,
    shape: tuple[int, ...],
    scalar: bool,
    is_complex: bool,
    by_entries: bool = False,
) -> NativeFunction:
    complex_valued = False

    def coerce(value: Any, t: float) -> object:
        nonlocal complex_valued
        place = f"the {name} at t = {t}"
        is_sparse = hasattr(value, "tocoo")
        array = value if is_sparse else numbers(place, value)
        if array.shape != shape and (math.prod(array.shape), math.prod(shape)) != (1, 1):
            raise ValueError(f"{place} has the wrong shape: expected {shape}, found {array.shape}")
        if by_entries:
            rows, columns, array = entries_of(array)
        elif is_sparse:
            array = value.toarray()
        try:
            values = flatten(place, array, is_complex)
        except NotRealError as error:
            # A function that is complex by design shows that even where its value is real.
            raise (error if complex_valued else TurnedComplexError(*error.args)) from None
        complex_valued |= array.dtype.kind == "c"
        return (rows, columns, values) if by_entries else values

    return NativeFunction(require_callable(name, function), coerce, scalar)


def native_term(
    name: str, term: Function | Term | None, shape: tuple[int, ...], is_complex: bool
) -> NativeTerm | None:
    if term is None:
        return None
    if term is IDENTITY:
        return NATIVE_IDENTITY
    term = term if isinstance(term, Term) else Term(term)

    function, jacobian, sparsity, scalar = None, None, None, not shape
    by_entries = not term.uncoupled and math.prod(shape) > MOST_DENSE
    if term.function is not None:
        function = native_function(name, term.function, shape, scalar, is_complex)
    if term.jacobian is not None:
        expected = shape if term.uncoupled else shape * 2
        jacobian = native_function(
            f"Jacobian of the {name}", term.jacobian, expected, scalar, is_complex, by_entries
        )
    if term.sparsity is not None:
        if term.jacobian is not None or term.uncoupled:
            raise ValueError(
                "sparsity stands in for a Jacobian; leave it out beside one, or if the term is uncoupled"
            )
        pattern = term.sparsity if hasattr(term.sparsity, "tocoo") else numbers("sparsity", term.sparsity)
        if pattern.shape != (math.prod(shape),) * 2:
            raise ValueError(
                f"the sparsity of the {name} must have the shape {shape * 2}, not {pattern.shape}"
            )
        rows, columns, _ = entries_of(pattern)
        sparsity = rows.tolist(), columns.tolist()
    autonomous = term.autonomous or (
        isinstance(term.function, FunctionType) and _ignores_time(term.function.__code__)
    )
    return NativeTerm(function, jacobian, term.uncoupled, by_entries, sparsity, autonomous)


@functools.lru_cache
def _ignores_time(code: CodeType) -> bool:
    """Whether no instruction names the first argument, or anything that could reach it unnamed."""
    names = {*code.co_varnames[:1], "locals", "vars", "eval", "exec", "f_locals"}
    for instruction in dis.get_instructions(code):
        operands = instruction.argval if isinstance(instruction.argval, tuple) else [instruction.argval]
        if any(isinstance(operand, str) and operand in names for operand in operands):
            return False
    return code.co_argcount > 0


def loosely(term: NativeTerm | None, owner: list[object]) -> NativeTerm | None:
    """The term with weak references to its functions, which `owner` keeps alive.

    The garbage collector cannot see into native objects, so a cycle through one would never be freed.
    """

    def weaken(native: NativeFunction | None) -> NativeFunction | None:
        if native is None:
            return None
        owner.append(function := functools.partial(native.function))
        return native._replace(function=weakref.proxy(function))

    return (
        None
        if term is None
        else term._replace(function=weaken(term.function), jacobian=weaken(term.jacobian))
    )
