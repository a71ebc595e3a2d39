"""The families. Each recipe draws a problem that is well posed and not chaotic."""

import math

import numpy as np
from references import mittag_leffler
from scipy import special

from . import pool
from .exact import contour_response, echo_response, invert, lag_response, modal_response, modes, ode
from .laws import Term
from .problems import Problem, bent, initial_value, linear
from .signals import Gaussian, Ramp, Signal, Tones, pulse, step

ONE, DERIVATIVE = Term(1.0), Term(1.0, 1)

# Ringing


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
    rates = [complex(rate, own) for own in (0.6, -0.6)] if dice.chance(0.3) else [rate]
    memory = [Term(1 / len(rates), -1, own) for own in rates]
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


# Pulses, in a run of length 1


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


# Instabilities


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


def _pooled(dice, model, *parameters):
    name, (alpha, g, u0, shortest, longest, exact, magnification) = model.__name__, model(*parameters)
    t_end = dice.spread(shortest, longest)
    return initial_value(dice, f"{name}{parameters}", alpha, g, u0, t_end, exact, magnification=magnification)


def fractional_logistic(dice):
    return _pooled(dice, pool.logistic, dice.choice([0.6, 0.9]), dice.choice([1e-4, 1e-8, 1e-12]))


def epidemic(dice):
    if dice.chance(0.4):
        return _pooled(dice, pool.epidemic, dice.choice([0.8, 0.9]), dice.choice([1e-5, 1e-8, 1e-12]), 0.1)
    return _pooled(dice, pool.epidemic, 1, 10.0 ** -dice.randint(4, 12), dice.choice([0.1, 0.2]))


def brusselator(dice):
    if dice.chance(0.4):
        return _pooled(dice, pool.brusselator, *dice.choice([(0.8, 1e-4), (0.9, 1e-7)]))
    return _pooled(dice, pool.brusselator, 1, 10.0 ** -dice.randint(3, 9))


def broken_symmetry(dice):
    return _pooled(dice, pool.rivals, 10.0 ** -dice.randint(4, 10))


# Small components and stiff systems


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
    return _pooled(dice, pool.robertson, dice.choice([1, 0.7]))


def predators(dice):
    return _pooled(dice, pool.predators, dice.choice([1.0, 2.0, 3.2, 4.5]))


def stiff_tracking(dice):
    """A cubic that pulls u to cos t. The Caputo derivative of a power keeps the fractional one exact."""
    alpha, rate, t_end = dice.choice([1, dice.between(0.3, 0.95)]), dice.spread(10, 1e8), dice.between(1, 20)
    power = dice.between(alpha, 2)
    factor = math.gamma(power + 1) / math.gamma(power + 1 - alpha) / t_end**alpha

    def exact(t):
        return np.cos(t) if alpha == 1 else 1 + (t / t_end) ** power

    def g(t, u):
        aim, slope = (
            float(exact(t)),
            -math.sin(t) if alpha == 1 else factor * (t / t_end) ** max(power - alpha, 0),
        )
        return slope - rate * (u + u**3 - aim - aim**3)

    power = max(power, alpha)
    return initial_value(dice, f"tracking at the rate {rate}, power {power}", alpha, g, 1.0, t_end, exact)


# Data that switch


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
    wave = [Term(rate / 2, -1, complex(0.3, own)) for own in (2, -2)]
    law = dice.choice(
        [[DERIVATIVE, Term(rate), *memory], [ONE, *wave], [Term(1.0, 2), Term(0.1, 1), Term(rate)]]
    )
    data = _switching(dice, t_end, ["on", "off", "box", "stairs"])
    return linear(dice, law, data, t_end, modal_response, may_bend=True, is_tame=False)


def switched_fractional(dice):
    alpha, rate, t_end = dice.between(0.3, 0.9), dice.spread(0.2, 5), dice.spread(1, 20)
    law = dice.choice([[Term(1.0, alpha), Term(rate)], [ONE, Term(rate, -alpha, dice.choice([0, 0.5]))]])
    # Just after a switch the solution is steep enough to show the rounding of the time.
    magnification = 1e-9 ** (alpha - 1) / 30
    data = _switching(dice, t_end)
    return linear(dice, law, data, t_end, contour_response, may_bend=True, magnification=magnification)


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
    echoes, marks = (np.add.outer(lags, own).ravel() for own in (jumps, [] if jumps else data.switches))
    law = [ONE, Term(gain, delay=delay)]
    return linear(dice, law, data, 1.0, echo_response, may_bend=True, echoes=echoes, marks=marks)


# Abel's equation


def _powers(alpha, terms):
    """Σ weight·t^power, and its integral of the order α."""
    raised = [(weight * math.gamma(p + 1) / math.gamma(p + 1 + alpha), p + alpha) for weight, p in terms]
    return [lambda t, own=own: sum(weight * t**power for weight, power in own) for own in (terms, raised)]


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
        *_, exact, _ = pool.radiation(alpha)
        law, arguments = [Term(1.0, -alpha)], {"rhs": 1.0, "integrand": lambda t, u: u**4}
        return Problem(f"u + {law} u⁴ = 1", "solve_second_kind", dice.spread(0.5, 100), exact, arguments, law)
    alpha = dice.between(0.2, 0.9)
    terms = [(dice.between(0.3, 2), p) for p in dice.sample([0, 1, alpha, 0.5], 2)]
    (sinh, integral), law = _powers(alpha, terms), [Term(1.0, -alpha)]
    arguments = {"rhs": lambda t: math.asinh(sinh(t)) + integral(t), "integrand": lambda t, u: np.sinh(u)}
    text, t_end = f"u + {law} sinh u = f for sinh u = powers {terms}", dice.spread(0.5, 5)
    return Problem(text, "solve_second_kind", t_end, lambda t: np.arcsinh(sinh(t)), arguments, law)


# The start of a run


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
        dice.choice([1, dice.between(0.3, 0.95)]),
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
    return Problem(
        text, "solve_caputo", t_end, exact, arguments, marks=np.add.outer(j, [-1e-4, 1e-6, 1e-3]).ravel()
    )


FAMILIES = {
    "ringing": [
        oscillator,
        oscillator,
        oscillator,
        langevin,
        langevin,
        late_echo,
        late_echo,
        fractional_oscillator,
    ],
    "pulses": [
        pulses_in_data,
        pulses_in_data,
        pulses_in_data,
        pulses_in_fractional_data,
        pulses_in_a_rate,
        pulses_in_a_rate,
        echoes_of_a_kernel,
        pulse_in_a_kernel,
    ],
    "instabilities": [logistic, fractional_logistic, epidemic, brusselator, linear_growth, broken_symmetry],
    "components": [decay_chain, decay_chain, small_beside_large, robertson, predators, stiff_tracking],
    "switches": [
        switched_memory,
        switched_memory,
        switched_fractional,
        switched_nonlinear,
        step_into_an_echo,
        step_into_an_echo,
    ],
    "abel": [abel_first_kind, abel_first_kind, abel_second_kind, abel_nonlinear],
    "start": [thin_layer, thin_layer, several_orders, delayed],
}
