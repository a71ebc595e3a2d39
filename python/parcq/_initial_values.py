"""Initial value problems: Caputo and integro-differential equations."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._callbacks import (
    Function,
    NativeFunction,
    NativeTerm,
    Term,
    flatten,
    native_function,
    native_term,
    numbers,
    require_callable,
)
from ._options import DECLARATIONS, Interval, Options, refuse
from ._problem import Kernel, Problem
from ._ranks import collective
from ._results import Solution
from ._watch import NativeWatch


class NativeCaputo(NamedTuple):
    orders: list[float]
    g: NativeTerm | None
    initial: NDArray[np.float64]
    dimension: int
    terms: tuple[list[float], list[float]]
    delays: tuple[list[float], NativeFunction] | None
    watch: NativeWatch | None


@collective
def solve_caputo(
    alpha: float | ArrayLike,
    g: Callable[..., Any] | Term,
    u0: ArrayLike,
    t_end: Interval,
    steps: int | None = None,
    *,
    slope: ArrayLike = 0.0,
    derivatives: Sequence[ArrayLike] | None = None,
    terms: Sequence[tuple[complex, float]] = (),
    delays: ArrayLike | None = None,
    prehistory: Callable[[float], Any] | ArrayLike | None = None,
    **options: Unpack[Options],
) -> Solution:
    """Solves D^α u + Σ coefficient·D^order u = g(t, u) with Caputo's derivatives.

    Args:
        alpha: The order, in (0, 32]: one for all components, or one for each.
        g: The right-hand side g(t, u).
        u0: u(0), a number or a vector.
        t_end: The end of the time interval, or the pair (t0, t_end).
        steps: The number of equal steps. Leave it out to ask for the accuracy `rtol` and `atol` instead.
        slope: u'(0), for components of order above 1.
        derivatives: In place of the slope, the list u'(0), u''(0) and so on. Those left out are zero.
        terms: Pairs (coefficient, order), with orders below `alpha`.
        delays: One delay, for g(t, u, v) with v = u(t - delay); or a list, with a row of v for each. None may
            be shorter than a given step. A Jacobian takes the same arguments, and is that in u.
        prehistory: u(t) before the start, as a function or a constant; `u0` by default.
        **options: `rtol`, `t_eval`, `method` and the other `Options` that do not describe a kernel.
    """
    refuse(
        DECLARATIONS,
        options,
        "it describes a kernel, and that of solve_caputo follows from the orders; leave it out, or give a "
        "kernel of your own to solve",
    )
    problem = Problem(None, t_end, steps, options, watches=True)
    value, orders = numbers("u0", u0), numbers("alpha", alpha)
    if value.ndim > 1 or orders.ndim > 1 or orders.dtype.kind == "c":
        raise ValueError("u0 must be a number or a vector, and alpha a real number or a vector")
    if derivatives is not None and (np.any(slope) or not hasattr(derivatives, "__len__")):
        raise ValueError("derivatives is a list that begins with u'(0); give it or slope, not both")
    later = [slope] if derivatives is None else derivatives
    initial = np.stack([value, *(np.broadcast_to(numbers("slope", row), value.shape) for row in later)])
    if not all(hasattr(term, "__len__") and len(term) == 2 and np.isscalar(term[0]) for term in terms):
        raise ValueError("terms must be a list of pairs of numbers (coefficient, order)")
    factors = numbers("the terms", [factor for factor, _ in terms])
    if delays is None and prehistory is not None:
        raise ValueError("a prehistory serves delays alone; give those too")
    lags = None if delays is None else np.asarray(delays, float)
    before = _as_function(value if prehistory is None else prehistory, value.shape)

    def native(is_complex: bool) -> NativeCaputo:
        term = native_term(
            "right-hand side",
            g if lags is None else _delayed(g, value.shape, lags.shape),
            value.shape,
            is_complex,
        )
        past = native_function("prehistory", before, value.shape, not value.shape, is_complex)
        return NativeCaputo(
            orders.astype(float).reshape(-1).tolist(),
            term,
            flatten("u0", initial, is_complex).view(float),
            value.size,
            (flatten("the terms", factors, is_complex).view(float).tolist(), [order for _, order in terms]),
            None if lags is None else (lags.reshape(-1).tolist(), past),
            problem.watch(value.shape),
        )

    return problem.solve(
        lambda: problem.solver.solve_caputo(native(problem.is_complex), problem.is_complex),
        is_complex=initial.dtype.kind == "c",
        scalar=not value.shape,
    )


def _as_function(given: Any, shape: tuple[int, ...]) -> object:
    if callable(given):
        return given
    constant = np.broadcast_to(numbers("prehistory", given), shape)
    return lambda _: constant


def _delayed(g: Callable[..., Any] | Term, shape: tuple[int, ...], lags: tuple[int, ...]) -> Term:
    """Takes u and the delayed values apart, which the native layer gives as one vector."""

    def split(function: Any) -> Function | None:
        if function is None:
            return None
        require_callable("g", function)
        if not shape:
            return lambda t, w: function(t, w[0], w[1:] if lags else w[1])
        return lambda t, w: function(t, w[: shape[0]], w[shape[0] :].reshape(lags + shape))

    term = g if isinstance(g, Term) else Term(g)
    return dataclasses.replace(term, function=split(term.function), jacobian=split(term.jacobian))


@collective
def solve_integro_differential(
    kernel: Kernel,
    g: Function | Term,
    u0: ArrayLike,
    t_end: Interval,
    steps: int | None = None,
    *,
    integrand: Function | Term | None = None,
    **options: Unpack[Options],
) -> Solution:
    """Solves u' = g(t, u) + K(∂t) G(t, u) from u(0) = u0, for a kernel that stays bounded as s grows.

    The `integrand` G is `u` by default. The other arguments are those of `solve`.
    """
    problem, value = Problem(kernel, t_end, steps, options, watches=True), numbers("u0", u0)
    if value.ndim > 1:
        raise ValueError("u0 must be a number or a vector")
    terms = {
        "right-hand side": g if isinstance(g, Term) else require_callable("g", g),
        "integrand": integrand or Term.identity(),
    }
    return problem.solve(
        lambda: problem.solver.solve_integro_differential(
            problem.kernel(),
            (
                *(native_term(name, term, value.shape, problem.is_complex) for name, term in terms.items()),
                problem.watch(value.shape),
            ),
            flatten("u0", value, problem.is_complex).view(float),
            problem.is_complex,
        ),
        is_complex=value.dtype.kind == "c",
        scalar=not value.shape,
    )
