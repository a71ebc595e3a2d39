"""The fixed cost of a small call: a scalar Volterra equation, given as K(s), beside voles at equal error.

It needs only parcq and voles, and runs by itself too: python benches/small_calls.py
"""

import functools
import itertools
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import voles
from measure import Rows, duration, ratio
from numpy.typing import NDArray

import parcq

GOAL = 1e-10
Array = NDArray[np.float64]
Solve = Callable[[float], tuple[Array, Array]]
NEW_ENDS = (10 + 1e-9 * k for k in itertools.count(1))


def by_voles(divisions: int, quadrature: str, steps: int, t_end: float) -> tuple[Array, Array]:
    width = divisions**2 if quadrature == "collocation" else divisions
    t = np.linspace(0, t_end, steps * width + 1)
    u = voles.solve_VIE_2(
        kernel_values=-np.exp(-t),
        g_values=np.ones_like(t),
        time_step=t[1],
        coll_divs=divisions,
        quadrature=quadrature,
        show_warnings=False,
    )
    # Like parcq's, its error counts at the ends of the steps, where it is smallest.
    return t[::width], np.asarray(u)[::width]


def by_parcq(method: str, steps: int, t_end: float, **options: Any) -> tuple[Array, Array]:
    sol = parcq.solve_second_kind(lambda s: 1 / (s + 1), 1.0, t_end, steps, method=method, **options)
    return sol.t, sol.u


def error(solve: Solve) -> float:
    t, u = solve(10)
    return float(np.abs(u - 0.5 - 0.5 * np.exp(-2 * t)).max())


def with_fewest_steps(name: str, solver: Callable[..., tuple[Array, Array]]) -> dict[str, Solve]:
    """Empty if 400 steps do not reach the goal."""
    for steps in sorted({round(4 * 1.03**k) for k in range(156)}):
        if error(solve := functools.partial(solver, steps)) <= GOAL:
            return {f"{name}, {steps} steps": solve}
    return {}


def shortest_times(entrants: dict[str, Solve], ends: Iterable[float]) -> dict[str, float]:
    """Taking turns lets a slow spell of the machine hit all alike."""
    times = dict.fromkeys(entrants, np.inf)
    for _, (name, solve) in itertools.product(range(10), entrants.items()):
        for t_end in itertools.islice(ends, 12):
            start = time.perf_counter()
            solve(t_end)
            times[name] = min(times[name], time.perf_counter() - start)
    return times


def small_calls() -> Rows:
    peer: dict[str, Solve] = {}
    ours: dict[str, Solve] = {}
    for n, rule in itertools.product((2, 3, 4), ("collocation", "product")):
        peer |= with_fewest_steps(f"voles: {rule}, {n + 1} nodes", functools.partial(by_voles, n, rule))
    for method in (f"{family}{stages}" for family in ("radau", "gauss") for stages in range(4, 8)):
        ours |= with_fewest_steps(f"parcq: {method}", functools.partial(by_parcq, method))
    longer: dict[str, Solve] = {
        "parcq: radau5, 256 steps": functools.partial(by_parcq, "radau5", 256),
        "the same with a table": functools.partial(by_parcq, "radau5", 256, costly=True),
        "parcq: radau5, 512 steps": functools.partial(by_parcq, "radau5", 512),
    }
    entrants = peer | ours | longer
    new, repeated = (shortest_times(entrants, ends) for ends in (NEW_ENDS, itertools.repeat(10.0)))
    theirs, best = (min(names, key=new.__getitem__) for names in (peer, ours))
    yield ["solver and setting", "largest error", "on a new grid", "speed-up", "on the last grid", "speed-up"]
    for name in dict.fromkeys([theirs, best, *(name for name in ours if "radau5" in name), *longer]):
        row = [name, f"{error(entrants[name]):.0e}"]
        for times in (new, repeated):
            row += [duration(times[name]), ratio(times[theirs] / times[name]) if name in ours else ""]
        yield row


SECTIONS = {"small_calls": small_calls}

if __name__ == "__main__":
    for cells in small_calls():
        print(" | ".join(cells))
