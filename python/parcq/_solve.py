"""Solves and convolutions in one call."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from ._callbacks import Function, Signal, Term
from ._data import Data, native_equation
from ._native import count
from ._options import Interval, Options, native_solver, refuse
from ._problem import Kernel, Problem, refuse_memory
from ._ranks import collective
from ._results import Solution


@collective
def solve(
    kernel: Kernel,
    rhs: Signal,
    t_end: Interval,
    steps: int | None = None,
    *,
    reaction: Function | Term | None = None,
    integrand: Function | Term | None = None,
    **options: Unpack[Options],
) -> Solution:
    """Solves K(∂t) G(t, u) + F(t, u) = f(t) on [0, t_end] by marching.

    A linear equation whose march does not fit in memory is solved all at once, unless its steps are watched.

    Args:
        kernel: `kernel(s)` gives a number, a 2-D array, a SciPy sparse matrix or a `LinearOperator`
            for one complex `s`. A `LinearOperator` may carry `solve` or `precondition` methods.
            `parcq.kernels` has ready ones, and those that are given in time.
        rhs: `rhs(t)` for one time, a constant number or vector, or a `Solution` with dense output. With
            `steps`, also steps + 1 samples or any `Solution`.
            A vector then holds samples if the kernel is a scalar; a single row,
            such as `[[1, 2]]`, is always a constant.
        t_end: The end of the time interval, or the pair (t0, t_end).
        steps: The number of equal steps. Leave it out to ask for the accuracy `rtol` and `atol` instead.
        reaction: F(t, u); none by default.
        integrand: G(t, u); `u` by default.
        **options: `rtol`, `t_eval`, `method`, `tol`, `sector`, `memory` and the other `Options`.

    Raises:
        MarchError: A step failed, or the accuracy is out of reach. The steps so far are in `finished`.
        KernelError: The kernel is not finite, is singular, or is outside its declared class.
    """
    return _march(
        Problem(kernel, t_end, steps, options, watches=True), rhs, integrand, reaction, first_kind=False
    )


@collective
def solve_second_kind(
    kernel: Kernel,
    rhs: Signal,
    t_end: Interval,
    steps: int | None = None,
    *,
    integrand: Function | Term | None = None,
    **options: Unpack[Options],
) -> Solution:
    """Solves Volterra's equation u + K(∂t) G(t, u) = f(t). The arguments are those of `solve`."""
    return _march(
        Problem(kernel, t_end, steps, options, watches=True),
        rhs,
        integrand,
        Term.identity(),
        first_kind=False,
    )


@collective
def solve_first_kind(
    kernel: Kernel,
    rhs: Signal,
    t_end: Interval,
    steps: int | None = None,
    *,
    integrand: Function | Term | None = None,
    **options: Unpack[Options],
) -> Solution:
    """Solves K(∂t) G(t, u) = f(t) for a solution that need not vanish at t = 0."""
    integrand = Term.identity() if integrand is None else integrand
    return _march(Problem(kernel, t_end, steps, options, watches=True), rhs, integrand, None, first_kind=True)


@collective
def solve_all_at_once(
    kernel: Kernel, rhs: Signal, t_end: Interval, steps: int | None = None, **options: Unpack[Options]
) -> Solution:
    """Solves K(∂t) u = f as the convolution with the inverse kernel, for tables that do not fit in memory."""
    refuse_memory("solve_all_at_once", kernel, options)
    return _convolve(Problem(kernel, t_end, steps, options), rhs, inverse=True, at=None)


@collective
def convolve(
    kernel: Kernel, g: Signal, t_end: Interval, steps: int | None = None, **options: Unpack[Options]
) -> Solution:
    """K(∂t) g at all times. The kernel may be rectangular; otherwise the arguments are those of `solve`."""
    refuse_memory("convolve", kernel, options)
    return _convolve(Problem(kernel, t_end, steps, options), g, inverse=False, at=None)


@collective
def convolve_at(
    kernel: Kernel, g: Signal, t_end: Interval, steps: int, *, at: Sequence[int], **options: Unpack[Options]
) -> Solution:
    """K(∂t) g at the grid points numbered `at`, with one product per evaluation and point."""
    chosen = [count("a grid point", n) for n in at]
    refuse_memory("convolve_at", kernel, options)
    return _convolve(Problem(kernel, t_end, steps, options), g, inverse=False, at=chosen)


@collective
def weights(kernel: Kernel, t_end: Interval, steps: int, **options: Unpack[Options]) -> NDArray[Any]:
    """The convolution weights: shape (steps + 1,) or (steps + 1, rows, columns).

    A method with m stages has `steps` weights, each of shape (m·rows, m·columns).
    """
    refuse_memory("weights", kernel, options)
    problem = Problem(kernel, t_end, steps, options)
    result = problem.run(lambda: problem.solver.weights(problem.kernel(), problem.is_complex))
    return result[:, 0, 0] if result.shape[1:] == (1, 1) else result


def sample_times(t_end: Interval, steps: int, **options: Unpack[Options]) -> NDArray[np.float64]:
    """The times at which the `method` samples data: the grid, or the stages of every step."""
    reason = "sample_times depends on the interval, the steps and the method alone; leave it out"
    refuse(Options.__optional_keys__ - {"t0", "method", "memory_limit"}, options, reason)
    return native_solver(t_end, steps, options).sample_times()


def _march(
    problem: Problem,
    rhs: Signal,
    integrand: Function | Term | None,
    reaction: Function | Term | None,
    *,
    first_kind: bool,
) -> Solution:
    def march(data: Data) -> Solution:
        return problem.solve(
            lambda: problem.solver.solve(
                problem.kernel(),
                native_equation(
                    data, integrand, reaction, problem.is_complex, first_kind, problem.watch(data.shape)
                ),
                problem.is_complex,
            ),
            is_complex=data.is_complex,
            scalar=not data.shape,
        )

    return problem.with_data(rhs, march)


def _convolve(problem: Problem, g: Signal, *, inverse: bool, at: list[int] | None) -> Solution:
    def convolution(data: Data) -> Solution:
        return problem.solve(
            lambda: problem.solver.convolve(
                problem.kernel(), data.native(problem.is_complex), inverse, at, problem.is_complex
            ),
            is_complex=data.is_complex,
            scalar=not data.shape,
        )

    return problem.with_data(g, convolution)
