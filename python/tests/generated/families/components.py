"""Small components beside large ones, and stiff systems."""

import math

import numpy as np

from .. import pool
from ..exact import invert
from ..problems import initial_value


def decay_chain(dice):
    alpha, t_end = dice.choice([1, dice.between(0.3, 0.95)]), dice.spread(1, 1e3)
    rates = np.array([dice.spread(0.1, 1e6) for _ in range(dice.randint(2, 4))])
    yields = np.array([dice.spread(1e-6, 1) for _ in rates[1:]])
    matrix = np.diag(-rates) + np.diag(yields * rates[:-1], -1)

    def exact(t):
        def member(n, s):
            return s ** (alpha - 1) * math.prod(1 / (s**alpha + rate) for rate in rates[: n + 1])

        gains = np.cumprod([1, *np.diag(matrix, -1)])
        return gains * np.stack([invert(lambda s, n=n: member(n, s), t) for n in range(len(rates))], 1)

    u0, text = [1.0] + [0.0] * len(yields), f"chain with rates {rates.tolist()}, yields {yields.tolist()}"
    return initial_value(dice, text, alpha, lambda t, u: matrix @ u, u0, t_end, exact)


def small_beside_large(dice):
    """A slow decay of size 1, beside a small oscillator and a small logistic seed."""
    size, seed, t_end = dice.spread(1e-12, 1e-3), dice.spread(1e-9, 0.1), dice.spread(10, 300)

    def g(t, u):
        return np.array([-0.01 * u[0], u[2], -u[1], u[3] * (1 - u[3] / size)])

    def exact(t):
        grown = size / (1 + (1 / seed - 1) * np.exp(-t))
        return np.stack([np.exp(-0.01 * t), size * np.cos(t), -size * np.sin(t), grown], 1)

    return initial_value(dice, "decay, oscillator, logistic", 1, g, [1, size, 0, size * seed], t_end, exact)


def robertson(dice):
    return pool.pose(dice, pool.robertson, dice.choice([1, 0.7]))


def predators(dice):
    return pool.pose(dice, pool.predators, dice.choice([1.0, 2.0, 3.2, 4.5]))


def stiff_tracking(dice):
    """A cubic that pulls u to cos t, or in a fractional equation to a power of t."""
    alpha, rate, t_end = dice.choice([1, dice.between(0.3, 0.95)]), dice.spread(10, 1e8), dice.between(1, 20)
    power = dice.between(alpha + 0.001, 2)
    factor = math.gamma(power + 1) / math.gamma(power + 1 - alpha) / t_end**alpha

    def exact(t):
        return np.cos(t) if alpha == 1 else 1 + (t / t_end) ** power

    def g(t, u):
        aim, slope = (
            float(exact(t)),
            -math.sin(t) if alpha == 1 else factor * (t / t_end) ** (power - alpha),
        )
        return slope - rate * (u + u**3 - aim - aim**3)

    return initial_value(dice, f"tracking at the rate {rate}, power {power}", alpha, g, 1.0, t_end, exact)


RECIPES = [decay_chain, decay_chain, small_beside_large, robertson, predators, stiff_tracking]
