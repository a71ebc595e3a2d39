"""Narrow features of the data, of a term and of a kernel, in runs of length 1."""

import math

import numpy as np

from ..exact import contour_response, modal_response
from ..laws import DERIVATIVE, ONE, Term
from ..problems import Problem, initial_value, linear
from ..signals import Gaussian, Signal, Tones, pulse, step


def _width(dice):
    return 1 / 4000 if dice.chance(0.2) else dice.spread(1 / 4000, 1 / 50)


def _train(dice, kinds, area=None):
    kind, width, count = dice.choice(kinds), _width(dice), dice.choice([1, 1, 1, 2, 4, 7])
    # Either the pulse's area or its height is what compares with a background of size 1.
    height = area / count / width if area else dice.spread(1e-3, 10) / dice.choice([1, width])
    first = dice.between(0.01, 0.85 / count)
    return [pulse(kind, first + n / count * 0.95, width, height) for n in range(count)]


def pulses_in_data(dice):
    rate, other = dice.spread(0.3, 300), dice.spread(0.3, 30)
    laws = [
        [DERIVATIVE, Term(rate)],
        [ONE, Term(rate, -1, other)],
        [DERIVATIVE, Term(other), Term(rate, -1, dice.spread(0.3, 30))],
        [Term(1.0, 2), Term(other, 1), Term(10 * rate)],
    ]
    law, wave = dice.choice(laws), Tones(0.0, math.inf, (1.0,), (dice.between(2, 20),))
    data = Signal(*_train(dice, ["box", "gaussian", "bump"]), *dice.choice([[], [], [step()], [wave]]))
    return linear(dice, law, data, 1.0, modal_response, is_tame=len(law) == 2)


def pulses_in_fractional_data(dice):
    alpha, rate = dice.between(0.4, 0.9), dice.spread(0.3, 10)
    law = dice.choice([[Term(1.0, alpha), Term(rate)], [ONE, Term(rate, -alpha)]])
    data = Signal(*_train(dice, ["box", "spike"])[:3], *dice.choice([[], [step()]]))
    return linear(dice, law, data, 1.0, contour_response, magnification=1e5)


def pulses_in_a_rate(dice):
    """u' = r(t)·u·(1 - crowding·u), which the integral of r solves."""
    area, crowding = dice.sign() * dice.spread(0.01, 3), dice.choice([0, 1])
    background = dice.choice([[], [step(0.0, dice.between(-2, 2))]])
    rate = Signal(*_train(dice, ["box", "gaussian", "bump"], area), *background)
    return initial_value(
        dice,
        f"u' = ({rate})·u·(1 - {crowding}u)",
        1,
        lambda t, u: rate(t) * u * (1 - crowding * u),
        0.25,
        1.0,
        lambda t: 1 / (crowding + (4 - crowding) * np.exp(-rate.filtered(0, t).real)),
        switches=rate.switches,
        marks=rate.marks,
    )


def echoes_of_a_kernel(dice):
    """A Gaussian for the kernel, whose powers in Neumann's series are Gaussians."""
    gain, delay, radius = dice.sign() * dice.spread(0.01, 0.9), dice.between(0.1, 0.8), _width(dice) / 1.665
    k, j = Signal(Gaussian(delay, radius, 1 / (radius * math.sqrt(math.pi)))), np.arange(20)
    breadth = dice.spread(0.005, 0.04)
    data, radii = Signal(Gaussian(7 * breadth, breadth, 1.0)), np.sqrt(breadth**2 + j * radius**2)

    def exact(t):
        return np.exp(-(((t[:, None] - 7 * breadth - j * delay) / radii) ** 2)) @ (
            (-gain) ** j * breadth / radii
        )

    law, marks = [Term(gain, pulse=k)], np.add.outer(j * delay, data.marks).ravel()
    return Problem(f"u + {law} u = {data}", "solve_second_kind", 1.0, exact, {"rhs": data}, law, marks=marks)


def pulse_in_a_kernel(dice):
    """u + (c·exp(-rate·t) + k) ∗ u = exp(-rate·t), with a pulse k so late that it echoes once."""
    c, rate, width = dice.choice([0, dice.spread(0.3, 3)]), dice.between(0.1, 2), _width(dice)
    height = dice.sign() * dice.spread(1e-3, 2) / width
    k = Signal(pulse(dice.choice(["box", "gaussian", "bump"]), dice.between(0.52, 0.9), width, height))
    pole, circle = -rate - c, 0.1 * np.exp(2j * math.pi * np.arange(8) / 8)

    def exact(t):
        # The pole is double, so Cauchy's formula differentiates by it.
        double = sum(k.filtered(pole + shift, t) / shift for shift in circle) / 8
        return np.exp(pole * t) - (k.filtered(pole, t) - c * double).real

    law, arguments = (
        [Term(1.0, pulse=k), *([Term(c, -1, rate)] if c else [])],
        {"rhs": lambda t: math.exp(-rate * t)},
    )
    return Problem(
        f"u + {law} u = exp(-{rate}t)", "solve_second_kind", 1.0, exact, arguments, law, marks=k.marks
    )


RECIPES = [
    pulses_in_data,
    pulses_in_data,
    pulses_in_data,
    pulses_in_fractional_data,
    pulses_in_a_rate,
    pulses_in_a_rate,
    echoes_of_a_kernel,
    pulse_in_a_kernel,
]
