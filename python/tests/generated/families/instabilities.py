"""Seeds that must grow."""

import math

import numpy as np

from .. import pool
from ..exact import invert, modal_response
from ..laws import DERIVATIVE, ONE, Term
from ..problems import initial_value, linear
from ..signals import Signal, step


def logistic(dice):
    seed = dice.spread(1e-12, 1e-4)
    t_end = round(-math.log(seed) * dice.spread(0.8, 30), 1)
    return initial_value(
        dice,
        "logistic",
        1,
        lambda t, u: u * (1 - u),
        seed,
        t_end,
        lambda t: 1 / (1 + (1 / seed - 1) * np.exp(-t)),
    )


def linear_growth(dice):
    t_end = dice.between(5, 30)
    if dice.chance(0.5):
        law = dice.choice([[DERIVATIVE, Term(-1.0)], [ONE, Term(-2.0, -1, 1.0)]])
        return linear(dice, law, Signal(step()), t_end, modal_response, is_tame=False)
    alpha, seed = dice.choice([1, dice.between(0.4, 0.95)]), dice.spread(1e-12, 1e-4)

    def exact(t):
        return seed * np.exp(t) * invert(lambda s: (s + 1) ** (alpha - 1) / ((s + 1) ** alpha - 1), t)

    return initial_value(dice, "growth at the rate 1", alpha, lambda t, u: u, seed, t_end, exact)


def fractional_logistic(dice):
    return pool.pose(dice, pool.logistic, dice.choice([0.6, 0.9]), dice.choice([1e-4, 1e-8, 1e-12]))


def epidemic(dice):
    if dice.chance(0.4):
        return pool.pose(dice, pool.epidemic, dice.choice([0.8, 0.9]), dice.choice([1e-5, 1e-8, 1e-12]), 0.1)
    return pool.pose(dice, pool.epidemic, 1, 10.0 ** -dice.randint(4, 12), dice.choice([0.1, 0.2]))


def brusselator(dice):
    if dice.chance(0.4):
        return pool.pose(dice, pool.brusselator, *dice.choice([(0.8, 1e-4), (0.9, 1e-7)]))
    return pool.pose(dice, pool.brusselator, 1, 10.0 ** -dice.randint(3, 9))


def broken_symmetry(dice):
    return pool.pose(dice, pool.rivals, 10.0 ** -dice.randint(4, 10))


RECIPES = [logistic, fractional_logistic, epidemic, brusselator, linear_growth, broken_symmetry]
