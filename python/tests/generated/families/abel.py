"""Abel's equations of the first and the second kind."""

import math

import numpy as np

from .. import pool
from ..exact import contour_response
from ..laws import ONE, Term
from ..problems import Problem, bent, linear
from ..signals import Ramp, Signal, step


def _powers(alpha, terms):
    """Σ weight·t^power, and its integral of the order α."""
    raised = [(weight * math.gamma(p + 1) / math.gamma(p + 1 + alpha), p + alpha) for weight, p in terms]
    return [
        lambda t, series=series: sum(weight * t**power for weight, power in series)
        for series in (terms, raised)
    ]


def abel_first_kind(dice):
    alpha, t_end = dice.between(0.2, 0.9), dice.spread(0.5, 5)
    rate = dice.choice([0, 0, dice.between(0.1, 1)])
    law = [Term(1.0, -alpha, rate)]
    if dice.chance(0.15):
        exact, law = _powers(alpha, [(1 / math.gamma(1 - alpha), -alpha)])[0], [Term(1.0, -alpha)]
        return Problem(
            f"{law} u = 1", "solve_first_kind", t_end, exact, {"rhs": 1.0}, law, is_infinite_at_start=True
        )
    terms = [(dice.between(0.3, 2), p) for p in dice.sample([0, 1, 2, 0.5, 1 - alpha], dice.randint(1, 2))]
    u, f = _powers(alpha, terms)
    text, arguments = (
        f"{law} u = f for u = exp(-{rate}t)·powers {terms}",
        {"rhs": lambda t: f(t) * math.exp(-rate * t)},
    )
    problem = Problem(text, "solve_first_kind", t_end, lambda t: u(t) * np.exp(-rate * t), arguments, law)
    return bent(problem) if dice.chance(0.3) else problem


def abel_second_kind(dice):
    law = [
        ONE,
        Term(dice.spread(0.1, 10), -dice.between(0.2, 0.9), dice.choice([0, 0, dice.between(0.1, 2)])),
    ]
    t_end = dice.spread(0.5, 100)
    data = Signal(dice.choice([step(), step(), Ramp(0.0, 2 * t_end, 1.0)]))
    return linear(dice, law, data, t_end, contour_response)


def abel_nonlinear(dice):
    if dice.chance(0.4):
        alpha = dice.choice([0.2, 0.5, 0.8])
        exact = pool.radiation(alpha).exact
        law, arguments = [Term(1.0, -alpha)], {"rhs": 1.0, "integrand": lambda t, u: u**4}
        return Problem(f"u + {law} u⁴ = 1", "solve_second_kind", dice.spread(0.5, 100), exact, arguments, law)
    alpha = dice.between(0.2, 0.9)
    terms = [(dice.between(0.3, 2), p) for p in dice.sample([0, 1, alpha, 0.5], 2)]
    (sinh, integral), law = _powers(alpha, terms), [Term(1.0, -alpha)]
    arguments = {"rhs": lambda t: math.asinh(sinh(t)) + integral(t), "integrand": lambda t, u: np.sinh(u)}
    text, t_end = f"u + {law} sinh u = f for sinh u = powers {terms}", dice.spread(0.5, 5)
    return Problem(text, "solve_second_kind", t_end, lambda t: np.arcsinh(sinh(t)), arguments, law)


RECIPES = [abel_first_kind, abel_first_kind, abel_second_kind, abel_nonlinear]
