"""The options that every entry point takes."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, SupportsIndex, TypeAlias, TypedDict, cast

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

    Those up to `callback` are for the solves that march. Those from `growth` on declare properties of the
    kernel.

    Attributes:
        rtol: Without `steps`, each component's error is kept below atol + rtol·|u|; 1e-3 by default.
        atol: A number, or one for each component. By default it is rtol/1000 times the size of that
            component. Where equal steps are refined, the default holds each component to rtol of its peak.
        t_eval: Without `steps`, the increasing times that are kept.
        dense_output: Whether the solution can be called at any time; by default if it keeps all its steps.
        jumps: Times at which the data or the terms jump, have a kink or are singular. They are also found.
        grid: Times at which variable steps end. Without `rtol` or `atol`, these are all the steps.
        max_step: Without `steps`, the longest step; a sixteenth of the run by default.
        keep_every: Keeps the start, every so many steps and the last. Equal steps then run in bounded memory,
            for a sectorial kernel and "bdf1", "bdf2" or a Radau method.
        event: The run ends where `event(t, u)` changes its sign; the n-th time if `event.terminal` is n.
        event_direction: Only a rise counts if this is positive, and only a fall if it is negative.
        callback: `callback(t, u)` is handed the start and each step. Then only the first and the last are
            kept, unless `keep_every` or `t_eval` asks for more.
        t0: The time at which the run starts; 0 by default. `t_end=(t0, t_end)` says the same.
        method: "bdf1" to "bdf6" ("bdf2" by default), "trapezoidal", "radau1" to "radau7", "lobatto2" to
            "lobatto7", "gauss1" to "gauss7", a `Tableau` or a `GeneratingFunction`. Without `steps` the
            default is a Radau method that suits `rtol`.
        tol: With `steps`, how closely to follow exact convolution quadrature: 1e-12 to 1e-3, and 1e-8 by
            default.
        sampling: "auto", "standard", "chebyshev", "hardy" or a `Paper`.
        history: "auto", "fft", "skeleton", "thin", "sum" or "exponentials".
        start: "auto", which corrects data that do not vanish at the start ("jump" is another name for it);
            "plain" for textbook convolution quadrature; or the exponents of Lubich's starting corrections.
        verify: Whether spare evaluations check the declarations; true by default.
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
            unless it is `vectorized`. With `False`, operators are made anew where that saves products.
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
    serial: bool


DEFAULTS: Options = {
    "t0": 0.0,
    "method": "bdf2",
    "tol": 1e-8,
    "sampling": "auto",
    "history": "auto",
    "start": "auto",
    "verify": True,
    "memory_limit": None,
    "operator_limit": None,
    "comm": None,
    "growth": None,
    "memory": None,
    "sector": None,
    "shift": None,
    "noise": None,
    "symmetric": False,
    "costly": None,
    "serial": True,
}
CONTROLS = ("rtol", "atol", "t_eval", "dense_output", "jumps", "grid", "max_step", "keep_every")
WATCHES = ("event", "event_direction", "callback")


def complete(
    options: Mapping[str, Any], *, is_adaptive: bool = False, watches: bool = False
) -> dict[str, Any]:
    """The options with their defaults. Only a call that `watches` takes an event or a callback."""
    completed = {**DEFAULTS, **options, "control": None}
    others = options.keys() - DEFAULTS.keys()
    for name in others:
        if name not in CONTROLS + WATCHES:
            known = ", ".join([*CONTROLS, *WATCHES, *DEFAULTS])
            raise TypeError(f"there is no option {name!r}; the options are {known}")
        if name in WATCHES and not watches and options[name] is not None:
            raise ValueError(f"invalid {name}: only a solve that marches takes it")
    if others or is_adaptive:
        completed["control"] = _control(options)
    for name, kinds in (("method", (str, Tableau, GeneratingFunction)), ("sampling", (str, Paper))):
        if not isinstance(completed[name], kinds):
            raise TypeError(f"{name} must be given by name, not as {completed[name]!r}")
    if not isinstance(completed["history"], str):
        raise TypeError(
            "history names how a march applies the past; the values before the start are prehistory"
        )
    return completed


def _control(options: Mapping[str, Any]) -> dict[str, Any]:
    control = {name: options.get(name) for name in CONTROLS}
    for name in ("atol", "t_eval", "jumps", "grid"):
        if control[name] is not None:
            given = np.asarray(control[name])
            if given.ndim > 1 or given.dtype.kind not in "iuf" or np.ma.is_masked(control[name]):
                raise ValueError(f"invalid {name}: give a real number or a list of them, not {given!r:.80}")
            control[name] = given.astype(float).reshape(-1).tolist()
    if control["keep_every"] is not None:
        control["keep_every"] = count("keep_every", control["keep_every"])
    return {**control, "has_method": "method" in options, "has_tol": "tol" in options}


Interval: TypeAlias = float | tuple[float, float]


def end_of(t_end: Any, options: dict[str, Any]) -> float:
    """The end of an interval. If that has a start too, this goes into the `options`."""
    if isinstance(t_end, (float, int)) or np.ndim(t_end) == 0:
        return cast(float, t_end)
    if np.shape(t_end) != (2,) or options["t0"] not in (0, t_end[0]):
        raise ValueError(
            f"invalid t_end: {t_end!r:.80}; give the end, or else a pair (t0, t_end) and no other t0"
        )
    options["t0"] = float(t_end[0])
    return float(t_end[1])


DECLARATIONS = ("growth", "memory", "sector", "shift", "noise", "symmetric", "costly", "serial")


def refuse(names: Iterable[str], options: Mapping[str, Any], reason: str) -> None:
    """Refuses those of the options `names` that differ from their defaults. `reason` ends in the remedy."""
    for name in names:
        value = options.get(name, default := dict(DEFAULTS)[name])
        if value is not default and not (np.isscalar(value) and value == default):
            raise ValueError(f"invalid {name}: {reason}")


def count(name: str, value: SupportsIndex) -> int:
    """An argument that counts something."""
    if isinstance(value, bool) or not hasattr(type(value), "__index__"):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not 0 <= operator.index(value) < 2**63:
        raise ValueError(f"invalid {name}: {value} is negative or too large")
    return operator.index(value)


def native_solver(t_end: float, steps: int | None, options: Mapping[str, Any]) -> _native.Solver:
    steps = None if steps is None else count("steps", steps)
    limit = options["memory_limit"]
    if limit is None and options["operator_limit"] is None and options["comm"] is None:
        return _native.Solver(t_end, steps, options)
    if limit is not None and not limit > 0:
        raise ValueError(f"invalid memory_limit: {limit} is not a positive number of bytes")
    in_bytes = None if limit is None else int(min(limit, 2**63))
    operators = (
        None if options["operator_limit"] is None else count("operator_limit", options["operator_limit"])
    )
    limits = {"memory_limit": in_bytes, "operator_limit": operators}
    return _native.Solver(t_end, steps, {**options, **limits, "comm": native_ranks(options["comm"])})
