"""The options that every entry point takes."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._ranks import native_ranks


@dataclass(frozen=True)
class Tableau:
    """Your own Runge-Kutta method, for the option `method`."""

    a: Sequence[Sequence[float]]
    b: Sequence[float]
    c: Sequence[float]


@dataclass(frozen=True)
class GeneratingFunction:
    """Your own multistep method δ(ζ), by coefficients in rising powers of ζ, for the option `method`."""

    numerator: Sequence[float]
    denominator: Sequence[float] = (1.0,)


@dataclass(frozen=True)
class Paper:
    """The Chebyshev rule as printed by Melenk and Nick, aiming at the error τ**rate, for `sampling`."""

    rate: float


class Options(TypedDict, total=False):
    """Keyword options.

    Each is passed to the Rust method of its name, but for `progress`, which sets an observer. `None` is the
    same as leaving one out. Those up to `callback` are for the solves that march, and up to `keep_every` for
    any call without `steps`; `t_eval`, `dense_output`, `keep_every`, `event` and `callback`
    never change their numbers. Those from `growth` on declare properties of the kernel.

    Attributes:
        rtol: Without `steps`, each component's error is kept below atol + rtol·|u|; 1e-3 by default.
        atol: A number, or one for each component. By default it is rtol/1000 times the size of that
            component. Where equal steps are refined, the default holds each component to rtol of its peak.
        t_eval: The increasing times that are kept.
        dense_output: Whether the solution can be called at any time; by default if it chooses its steps
            and keeps them all.
        jumps: Times at which the data or the terms jump, have a kink or are singular. They are also found.
        grid: Times at which variable steps end. Without `rtol` or `atol`, these are all the steps.
        max_step: Without `steps`, the longest step; a sixteenth of the run by default.
        keep_every: Keeps the start, every so many steps and the last. Memory is then bounded wherever the
            kernel allows it.
        event: The run ends where `event(t, u)` changes its sign; the n-th time if `event.terminal` is n.
        event_direction: Only a rise counts if this is positive, and only a fall if it is negative.
        callback: `callback(t, u)` is handed the start and each step. Then only the first and the last are
            kept, unless `keep_every` or `t_eval` asks for more.
        t0: The time at which the run starts; 0 by default. `t_end=(t0, t_end)` says the same.
        method: "bdf1" to "bdf6" ("bdf2" by default), "trapezoidal", "radau1" to "radau7", "lobatto2" to
            "lobatto7", "gauss1" to "gauss7", a `Tableau` or a `GeneratingFunction`. Without `steps` the
            default is a Radau method that suits `rtol`.
        tol: With `steps`, how closely to follow exact convolution quadrature: 1e-12 to 1e-3, and 1e-8 by
            default, or ten times any `noise`.
        sampling: "auto", "standard", "chebyshev", "hardy", "adaptive" or a `Paper`.
        history: "auto", "fft", "skeleton", "thin", "sum" or "exponentials".
        start: "auto", which corrects data that do not vanish at the start ("jump" is another name for it);
            "plain" for textbook convolution quadrature; or the exponents of Lubich's starting corrections.
        verify: Whether spare evaluations check the declarations; true by default.
        progress: Whether a bar on standard error shows the progress. By default a call does that after two
            seconds, in a terminal or a notebook.
        memory_limit: Bytes beyond which a run is refused, on each rank; by default nine tenths of what the
            system allows.
        operator_limit: The most apply-only operators that a march keeps for its history.
        comm: An mpi4py communicator, whose ranks then all make the call, and share its work and memory.
        growth: The μ in |K(s)| ~ |s|**μ; estimated if not declared.
        memory: The time after which the kernel vanishes.
        sector: How far past the imaginary axis the kernel is analytic, in radians.
        shift: The kernel is analytic only right of this.
        noise: The relative error of an evaluation.
        symmetric: Whether K(s) equals its transpose.
        costly: Whether evaluations are worth saving; by default those of a Python function are,
            unless it is `vectorized`, or a scalar in a short run. `False` is the same as `cheap`.
        cheap: Whether operators may be made anew where that saves products.
        serial: Whether the kernel must be called from this thread alone; true by default.
    """

    rtol: float | None
    atol: ArrayLike | None
    t_eval: ArrayLike | None
    dense_output: bool | None
    jumps: ArrayLike | None
    grid: ArrayLike | None
    max_step: float | None
    keep_every: int | None
    event: Callable[[float, Any], float] | None
    event_direction: float | None
    callback: Callable[[float, Any], object] | None
    t0: float
    method: str | Tableau | GeneratingFunction
    tol: float
    sampling: str | Paper
    history: str
    start: str | Sequence[float]
    verify: bool
    progress: bool | None
    memory_limit: float | None
    operator_limit: int | None
    comm: Any
    growth: float | None
    memory: float | None
    sector: float | None
    shift: float | None
    noise: float | None
    symmetric: bool
    costly: bool | None
    cheap: bool
    serial: bool


Interval: TypeAlias = float | tuple[float, float]

DECLARATIONS = frozenset(_native.DECLARATIONS)
WATCHES = frozenset(("event", "event_direction", "callback"))


def refuse(names: Collection[str], options: Mapping[str, Any], reason: str) -> None:
    """Refuses those of the options `names` that differ from their defaults. `reason` ends in the remedy."""
    for name, value in options.items():
        if name in names and _native.differs(name, value):
            raise ValueError(f"invalid {name}: {reason}")


def native_solver(
    t_end: Any, steps: int | None, options: Mapping[str, Any], *, watches: bool = False
) -> _native.Solver:
    """Only a call that `watches` takes an event or a callback."""
    if not watches:
        refuse(WATCHES, options, "only a solve that marches takes it, such as that of a prepared solver")
    if not isinstance(t_end, (float, int)) and np.ndim(t_end) > 0:
        if np.shape(t_end) != (2,) or options.get("t0") not in (None, 0, t_end[0]):
            raise ValueError(
                f"invalid t_end: {t_end!r:.80}; give the end, or else a pair (t0, t_end) and no other t0"
            )
        options, t_end = {**options, "t0": t_end[0]}, t_end[1]
    return _native.Solver(t_end, steps, options, native_ranks(options.get("comm")))
