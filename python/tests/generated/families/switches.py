"""Data that switch on or off."""

import math

import numpy as np

from ..exact import contour_response, echo_response, lag_response, modal_response, ode
from ..laws import DERIVATIVE, ONE, Term
from ..problems import Problem, after_a_switch, linear
from ..signals import Ramp, Signal, Tones, step


def _switching(dice, t_end, kinds=("on", "off", "box", "ramp", "stairs")):
    start, length = dice.between(0.05 * t_end, 0.6 * t_end), dice.spread(0.01 * t_end, 0.35 * t_end)
    parts = {
        "on": [step(start)],
        "off": [Tones(0.0, start)],
        "box": [Tones(start, start + length)],
        "ramp": [Ramp(start, length, 1.0)],
        "stairs": [step(), step(start, dice.between(0.1, 2)), step(start + length, -dice.between(0.1, 2))],
    }
    return Signal(*parts[dice.choice(kinds)])


def switched_memory(dice):
    t_end, rate = dice.spread(2, 30), dice.spread(0.2, 5)
    memory = [Term(dice.spread(0.2, 5), -1, dice.spread(0.1, 10)) for _ in range(dice.randint(1, 3))]
    if dice.chance(0.2):
        return linear(dice, memory, _switching(dice, t_end, ["ramp"]), t_end, contour_response, may_bend=True)
    if dice.chance(0.6):
        return linear(dice, [ONE, *memory], _switching(dice, t_end), t_end, contour_response, may_bend=True)
    wave = [Term(rate / 2, -1, complex(0.3, turn)) for turn in (2, -2)]
    law = dice.choice(
        [[DERIVATIVE, Term(rate), *memory], [ONE, *wave], [Term(1.0, 2), Term(0.1, 1), Term(rate)]]
    )
    data = _switching(dice, t_end, ["on", "off", "box", "stairs"])
    return linear(dice, law, data, t_end, modal_response, may_bend=True, is_tame=False)


def switched_fractional(dice):
    alpha, rate, t_end = dice.between(0.3, 0.9), dice.spread(0.2, 5), dice.spread(1, 20)
    law = dice.choice([[Term(1.0, alpha), Term(rate)], [ONE, Term(rate, -alpha, dice.choice([0, 0.5]))]])
    data = _switching(dice, t_end)
    return linear(
        dice, law, data, t_end, contour_response, may_bend=True, magnification=after_a_switch(alpha)
    )


def switched_nonlinear(dice):
    t_end, weight, rate = dice.spread(2, 10), dice.spread(0.3, 3), dice.spread(0.3, 3)
    data, law = _switching(dice, t_end), [Term(weight, -1, rate)]
    more = {"switches": data.switches}
    if dice.chance(0.6):
        past = ode(lambda t, y: weight * (data(t) - y) ** 3 - rate * y, [0], t_end, data.switches)
        text, arguments = f"u + {law} u³ = {data}", {"rhs": data, "integrand": lambda t, u: u**3}
        return Problem(
            text, "solve_second_kind", t_end, lambda t: data.values(t) - past(t)[:, 0], arguments, law, **more
        )
    both = ode(
        lambda t, y: [data(t) - y[0] ** 3 + y[1], -weight * math.tanh(y[0]) - rate * y[1]],
        [0.5, 0],
        t_end,
        data.switches,
    )
    arguments = {"g": lambda t, u: data(t) - u**3, "u0": 0.5, "integrand": lambda t, u: -np.tanh(u)}
    text = f"u' + u³ + {law} tanh u = {data} from 0.5"
    return Problem(text, "solve_integro_differential", t_end, lambda t: both(t)[:, 0], arguments, law, **more)


def step_into_an_echo(dice):
    delay, gain = dice.spread(0.07, 0.6), dice.sign() * dice.between(0.1, 0.9)
    kinds = ["on", "off", "box", "stairs"]
    is_lag = dice.chance(0.5)
    data = (
        Signal(step()) if dice.chance(0.25) else _switching(dice, 1.0, kinds if is_lag else [*kinds, "ramp"])
    )
    lags = np.arange(1, 1 / delay + 1) * delay
    if is_lag:
        rate = dice.spread(1, 20)
        law = [DERIVATIVE, Term(rate), Term(gain * rate, delay=delay)]
        marks = np.add.outer(lags, np.add.outer([0, *data.switches], [-1e-4, 0, 1e-4])).ravel()
        return linear(dice, law, data, 1.0, lag_response, may_bend=True, marks=marks)
    jumps = [] if isinstance(data.parts[0], Ramp) else [0] * (data(0) != 0) + data.switches
    echoes, marks = (np.add.outer(lags, times).ravel() for times in (jumps, [] if jumps else data.switches))
    law = [ONE, Term(gain, delay=delay)]
    return linear(dice, law, data, 1.0, echo_response, may_bend=True, echoes=echoes, marks=marks)


RECIPES = [
    switched_memory,
    switched_memory,
    switched_fractional,
    switched_nonlinear,
    step_into_an_echo,
    step_into_an_echo,
]
