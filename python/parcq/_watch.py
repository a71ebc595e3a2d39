"""The event and the callback of a solve, made ready for the native layer."""

import functools
import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ._callbacks import numbers, require_callable


class NativeWatch(NamedTuple):
    event: Callable[[float, Any], float] | None
    direction: float
    terminal: int
    callback: Callable[[float, Any], object] | None
    scalar: bool


class OncePerTime:
    """A callback that is spared the times it has had, when a problem is started again."""

    def __init__(self, callback: object) -> None:
        self._callback = require_callable("the callback", callback)
        self._latest = -math.inf

    def __call__(self, t: float, u: Any) -> None:
        if t > self._latest:
            self._latest = t
            self._callback(t, u)


def native_watch(options: Mapping[str, Any], scalar: bool) -> NativeWatch | None:
    """`scalar` passes `u` as a number."""
    event, direction, callback = options.get("event"), options.get("event_direction"), options.get("callback")
    if event is None and direction is not None:
        raise ValueError("event_direction serves an event alone; give one too")
    if event is None and callback is None:
        return None
    terminal = getattr(event, "terminal", True)
    if not terminal:
        raise ValueError("an event always ends the run; to go on, look for its zeros in the dense output")
    if not isinstance(terminal, Real | np.bool_) or not float(terminal).is_integer() or terminal < 0:
        raise ValueError(f"the event's attribute terminal must be true or a count, not {terminal!r}")
    direction = getattr(event, "direction", 0.0) if direction is None else direction
    if not isinstance(direction, Real):
        raise TypeError(f"event_direction must be 1 for a rise or -1 for a fall, not {direction!r:.80}")

    def value(function: "Callable[[float, Any], Any]", t: float, u: Any) -> float:
        result = numbers("the event", function(t, u))
        if result.dtype.kind == "b":
            raise TypeError(
                "the event must give a number that changes its sign, as u - 2 does, not a truth value"
            )
        if result.size != 1 or np.iscomplex(result).any():
            raise ValueError(f"the event must give one real number, not {result!r:.80}")
        return float(result.real.item())

    return NativeWatch(
        None if event is None else functools.partial(value, require_callable("the event", event)),
        float(direction),
        int(float(terminal)),
        None if callback is None else require_callable("the callback", callback),
        scalar,
    )
