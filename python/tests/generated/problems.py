"""Problems in natural units, and the calls by which one equation can be posed."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .laws import Term


class Dice(random.Random):
    """Draws numbers of four digits, so that a description holds them in full."""

    def between(self, low, high):
        return float(f"{self.uniform(low, high):.4g}")

    def spread(self, low, high):
        return float(f"{math.exp(self.uniform(math.log(low), math.log(high))):.4g}")

    def chance(self, probability):
        return self.random() < probability

    def sign(self):
        return self.choice([-1, 1])


@dataclass
class Problem:
    description: str
    # The name of parcq's function.
    call: str
    t_end: float
    exact: Callable[[np.ndarray], np.ndarray]
    # Those of the call, but for the kernel and the end.
    arguments: dict[str, Any]
    law: Sequence[Term] = ()
    may_have_sector: bool = True
    # Where the data jump or have a kink, where an echo makes the solution jump, and where else to look.
    switches: Sequence[float] = ()
    echoes: Sequence[float] = ()
    marks: Sequence[float] = field(default=(), repr=False)
    # How much the equation is known to magnify rounding.
    magnification: float = 1.0
    is_infinite_at_start: bool = False


def after_a_switch(alpha):
    """The magnification of (t - switch)^α, which is so steep that it shows the rounding of the time."""
    return 1e-9 ** (alpha - 1) / 30


def linear(dice, law, data, t_end, response, *, may_bend=False, is_tame=True, **more):
    """L(∂t)u = f from rest, by any call that can state it. The law's first term is its leading one.

    Some become a system of two. If it `may_bend`, some become L(∂t)G(u) = f. An L that `is_tame` has no zeros
    near or beyond the imaginary axis, so that a sector may be declared for it.
    """
    description, (lead, *rest) = f"{law} u = {data}", law
    scalar_law, load = law, 1.0

    def exact(t):
        return response(scalar_law, data, t)

    if rest and dice.chance(0.25):
        angle, share = dice.between(0.3, 1.2), dice.between(0.4, 0.9)
        turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
        load = np.array([1.0, dice.sign() * dice.between(0.5, 2)])
        second = [lead, *(term._replace(weight=share * term.weight) for term in rest)]
        rest = [term._replace(weight=term.weight * turn @ np.diag([1, share]) @ turn.T) for term in rest]
        law = [lead._replace(weight=lead.weight * np.eye(2)), *rest]
        description += f", turned by {angle} with a mode of {share} times the later terms, load {load}"

        def exact(t):
            return (
                np.stack([response(each, data, t) for each in (scalar_law, second)], 1)
                * (load @ turn)
                @ turn.T
            )

    rhs = data(0) * load if data.is_constant else lambda t: data(t) * load
    local, memory = (
        sum(term.weight for term in rest if term.is_constant),
        [o for o in rest if not o.is_constant],
    )
    times = np.dot if np.ndim(load) else lambda a, b: a * b

    def g(t, u):
        return data(t) * load - times(local, u)

    poses = [("solve", law, {"rhs": rhs})]
    if lead.is_in_time:
        poses.append(("solve_first_kind", law, {"rhs": rhs}))
    if lead.is_constant:
        poses += 2 * [("solve_second_kind", rest, {"rhs": rhs})]
    if lead.power > 0 and np.any(local):
        poses.append(("solve", [law[0], *memory], {"rhs": rhs, "reaction": lambda t, u: times(local, u)}))
    if lead.power == 1 and memory and all(term.power <= 0 for term in memory):
        negated = [term._replace(weight=-term.weight) for term in memory]
        poses += 2 * [("solve_integro_differential", negated, {"g": g, "u0": 0 * load})]
    if lead.power > 0 and all(term.power > 0 and not np.ndim(term.weight) for term in memory):
        terms = [(term.weight, term.power) for term in memory]
        poses.append(("solve_caputo", (), {"alpha": lead.power, "g": g, "u0": 0 * load, "terms": terms}))
    call, given, arguments = dice.choice(poses)
    more |= {"switches": data.switches, "marks": [*data.marks, *more.get("marks", ())]}
    problem = Problem(description, call, t_end, exact, arguments, given, is_tame or call != "solve", **more)
    return bent(problem) if may_bend and given is law and dice.chance(0.4) else problem


def bent(problem):
    """Puts G(u) in the place of u in K(∂t)u = f."""
    straight = problem.exact
    size = float(f"{np.abs(straight(np.linspace(0.001, 1, 100) * problem.t_end)).max() / 3:.2g}") or 1.0
    problem.description += f", for {size}·sinh(u/{size})"
    problem.arguments["integrand"] = lambda t, u: size * np.sinh(u / size)
    problem.exact = lambda t: size * np.arcsinh(straight(t) / size)
    return problem


def initial_value(dice, description, alpha, g, u0, t_end, exact, **more):
    """D^α u = g, or now and then Volterra's equation that it amounts to."""
    description, u0 = f"{description}, order {alpha}, from {u0}", np.array(u0) if np.ndim(u0) else u0
    if dice.chance(0.65):
        return Problem(description, "solve_caputo", t_end, exact, {"alpha": alpha, "g": g, "u0": u0}, **more)
    arguments = {"rhs": u0, "integrand": g}
    return Problem(description, "solve_second_kind", t_end, exact, arguments, [Term(-1.0, -alpha)], **more)
