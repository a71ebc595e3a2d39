"""Thin initial layers in long runs, and Caputo equations with terms and delays."""

import math

import numpy as np
from scipy import special

from ..exact import contour_response
from ..laws import DERIVATIVE, ONE, Term
from ..problems import Problem, after_a_switch, linear
from ..signals import Signal, step


def thin_layer(dice):
    rate, alpha = dice.spread(0.3, 3), dice.between(0.3, 0.9)
    laws = [
        [ONE, Term(rate, -1, 1.0)],
        [ONE, Term(rate, -1, 1.0), Term(0.01, -1, 0.01)],
        [ONE, Term(rate, -alpha)],
        [DERIVATIVE, Term(rate)],
        [DERIVATIVE, Term(3 + rate), Term(0.5, -1, 0.1)],
        [Term(1.0, alpha), Term(rate)],
    ]
    return linear(dice, dice.choice(laws), Signal(step()), dice.spread(100, 1e6), contour_response)


def several_orders(dice):
    if dice.chance(0.5):
        alpha = dice.between(0.5, 1)
        law = [Term(1.0, alpha), Term(dice.spread(0.1, 10), dice.between(0.1, alpha - 0.1)), ONE]
        return linear(dice, law, Signal(step()), dice.spread(1, 1e4), contour_response)
    alpha, weight, power = dice.choice([2, 1.8]), dice.spread(0.1, 3), dice.between(2, 3)
    lower = dice.choice([1.5, 1.2, 1, 0.5])

    def exact(t):
        return 1 + t + t**power

    def derivative(order, t):
        of_line = t ** (1 - order) / math.gamma(2 - order) if order <= 1 else 0
        return of_line + math.gamma(power + 1) / math.gamma(power + 1 - order) * t ** (power - order)

    def g(t, u):
        return derivative(alpha, t) + weight * derivative(lower, t) + exact(t) - u

    arguments = {"alpha": alpha, "g": g, "u0": 1.0, "slope": 1.0, "terms": [(weight, lower)]}
    text = f"D^{alpha} u + {weight} D^{lower} u + u = f for u = 1 + t + t^{power}"
    return Problem(text, "solve_caputo", dice.spread(1, 20), exact, arguments)


def delayed(dice):
    """D^α u = -gain·u(t - 1), by the method of steps."""
    alpha, gain, t_end = (
        dice.choice([1, dice.between(0.35, 0.95)]),
        dice.between(0.2, 1.2),
        dice.between(1.5, 8),
    )
    before, j = dice.choice([1.0, 0.0, 0.5]), np.arange(10)
    weights = (-gain) ** j / special.gamma(j * alpha + 1)

    def exact(t):
        of_past = np.maximum(t[:, None] - j[:-1], 0) ** (j[1:] * alpha) @ weights[1:]
        of_jump = np.maximum(t[:, None] - j[1:], 0) ** (j[1:] * alpha) @ weights[1:]
        return 1 + before * of_past + (1 - before) * of_jump

    arguments = {
        "alpha": alpha,
        "g": lambda t, u, v: -gain * v,
        "u0": 1.0,
        "delays": 1.0,
        "prehistory": before,
    }
    text = f"D^{alpha} u = -{gain}·u(t - 1) from 1, and {before} before"
    more = {"marks": np.add.outer(j, [-1e-4, 1e-6, 1e-3]).ravel()}
    if before != 1:
        more |= {"switches": [1.0], "magnification": after_a_switch(alpha)}
    return Problem(text, "solve_caputo", t_end, exact, arguments, **more)


RECIPES = [thin_layer, thin_layer, several_orders, delayed]
