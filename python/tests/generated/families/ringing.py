"""Oscillations and echoes that coarse steps damp away."""

import math

import numpy as np
from references import mittag_leffler

from ..exact import echo_response, modal_response, modes
from ..laws import DERIVATIVE, ONE, Term
from ..problems import Problem, linear
from ..signals import Signal, Tones, pulse, step


def _long_run(dice):
    return dice.spread(3000, 20000) if dice.chance(0.04) else dice.spread(20, 2500)


def oscillator(dice):
    t_end, damping = _long_run(dice), [Term(dice.spread(1e-5, 0.03), 1)] if dice.chance(0.7) else []
    drive = Tones(0.0, math.inf, (1.0,), (dice.between(0.1, 0.9),))
    kick = pulse(dice.choice(["gaussian", "bump"]), dice.between(0, 5), max(2.0, t_end / 4000), 1.0)
    law, data = [Term(1.0, 2), *damping, ONE], Signal(dice.choice([step(), step(), drive, kick]))
    return linear(dice, law, data, t_end, modal_response, is_tame=False, magnification=t_end)


def langevin(dice):
    t_end, rate = _long_run(dice), dice.spread(1e-4, 0.05)
    rates = [complex(rate, turn) for turn in (0.6, -0.6)] if dice.chance(0.3) else [rate]
    memory = [Term(1 / len(rates), -1, pole) for pole in rates]
    if dice.chance(0.4):
        return linear(
            dice,
            [DERIVATIVE, *memory],
            Signal(step()),
            t_end,
            modal_response,
            is_tame=False,
            magnification=t_end,
        )
    _, poles, residues = modes([DERIVATIVE, *memory])
    return Problem(
        f"u' + {memory} u = 0 from 1",
        "solve_integro_differential",
        t_end,
        lambda t: (np.exp(np.outer(t, poles)) * residues).real.sum(1),
        {"g": lambda t, u: 0.0, "u0": 1.0},
        [term._replace(weight=-term.weight) for term in memory],
        magnification=t_end,
    )


def fractional_oscillator(dice):
    alpha, t_end = dice.choice([2, dice.between(1.9, 1.999)]), dice.spread(20, 1500)
    exact = np.cos if alpha == 2 else lambda t: mittag_leffler(alpha, t**alpha)
    arguments = {"alpha": alpha, "g": lambda t, u: -u, "u0": 1.0}
    return Problem(f"D^{alpha} u = -u from 1", "solve_caputo", t_end, exact, arguments, magnification=t_end)


def late_echo(dice):
    kind, delay = dice.choice(["gaussian", "bump", "burst"]), dice.spread(0.04, 0.9)
    width = dice.spread(0.01, 0.1) if kind == "burst" else dice.spread(1e-3, 0.03)
    law = [ONE, Term(dice.sign() * dice.between(0.5, 1), delay=delay)]
    data = Signal(pulse(kind, dice.between(0, 0.05), width, 1.0))
    marks = np.add.outer(np.arange(0, 1, delay), data.marks).ravel()
    return linear(dice, law, data, 1.0, echo_response, marks=marks)


RECIPES = [
    oscillator,
    oscillator,
    oscillator,
    langevin,
    langevin,
    late_echo,
    late_echo,
    fractional_oscillator,
]
