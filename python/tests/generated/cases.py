"""From a seed to a call: the problem, its units, the form of its kernel and the options."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import parcq

from .families import FAMILIES
from .laws import forms_of, kernel_of
from .problems import Dice, Problem

DEFAULT_RTOL = 1e-3


@dataclass(repr=False)
class Case:
    seed: int
    family: str
    problem: Problem
    form: str
    # The problem's times and components are multiplied by these.
    unit: float
    scale: Any
    options: dict[str, Any]

    @property
    def rtol(self):
        return self.options.get("rtol", DEFAULT_RTOL)

    def __repr__(self):
        problem, scale = self.problem, np.asarray(self.scale).tolist()
        call = ", ".join(filter(None, [problem.call, self.form, *problem.arguments]))
        units = f"T={problem.t_end}, time×{self.unit:g}, u×{scale}"
        return f"{self.seed} {self.family}: {problem.description}; {call}; {units}; {self.options}"

    def exact(self, t):
        return self.scale * self.problem.exact(np.asarray(t, float) / self.unit)

    def solve(self, **options):
        return getattr(parcq, self.problem.call)(**self.arguments() | self.options | options)

    def arguments(self):
        """Those of the call, in the units of this case."""
        problem, unit, scale = self.problem, self.unit, self.scale
        given = problem.arguments
        order = given.get("alpha", int(problem.call == "solve_integro_differential"))
        per_time = unit**-order

        def term(function, factor=1.0):
            factor = factor * scale
            return lambda t, u: factor * function(t / unit, u / scale)

        rules = {
            "rhs": lambda f: (lambda t: scale * f(t / unit)) if callable(f) else scale * f,
            "g": lambda g: term(g, per_time),
            "integrand": term,
            "reaction": term,
            "alpha": lambda alpha: alpha,
            "u0": lambda u0: scale * u0,
            "prehistory": lambda u: scale * u,
            "slope": lambda slope: scale * slope / unit,
            "terms": lambda terms: [(weight * unit ** (power - order), power) for weight, power in terms],
            "delays": lambda delay: delay * unit,
        }
        arguments = {name: rules[name](value) for name, value in given.items()} | {
            "t_end": problem.t_end * unit
        }
        if "delays" in given:
            arguments["g"] = lambda t, u, v: per_time * scale * given["g"](t / unit, u / scale, v / scale)
        if problem.law:
            ratios = np.divide.outer(scale, scale)
            law = [
                term._replace(weight=term.weight * per_time * (ratios if np.ndim(term.weight) else 1))
                for term in problem.law
            ]
            arguments["kernel"] = kernel_of(law, self.form, problem.t_end, unit)
        return arguments


def draw(seed):
    """The case that a seed fixes. Its family is the seed modulo their number."""
    dice, family = Dice(seed), list(FAMILIES)[seed % len(FAMILIES)]
    problem = dice.choice(FAMILIES[family])(dice)
    t_end, options = problem.t_end, {}
    form = dice.choice(forms_of(problem.law, t_end, problem.may_have_sector)) if problem.law else ""
    unit, scale = (dice.spread(1e-15, 1e12) if dice.chance(0.5) else 1.0 for _ in range(2))
    shape = problem.exact(np.array([t_end])).shape[1:]
    if shape and dice.chance(0.7):
        scale = np.where(np.arange(shape[0]) == dice.randrange(shape[0]), scale, 1.0)
    if dice.chance(2 / 3):
        options["rtol"] = dice.spread(min(max(1e-9, 1e-13 * problem.magnification), 1e-3), 1e-3)
    if form == "sector":
        options["sector"] = dice.choice([0.5, 1.0, 1.4])
    switches = [t for t in problem.switches if t < t_end]
    if switches and family != "pulses" and dice.chance(0.5):
        options["jumps"] = [_first_time_from(t, unit) for t in switches]
    if dice.chance(0.6 if family == "ringing" else 0.15):
        late, even = sorted({dice.between(0.8, 1) for _ in range(4)}), [n / 10 for n in range(11)]
        shares = dice.choice([[1], [1], late, even, [1e-6, 1e-4, 1e-2, 1]])
        options["t_eval"] = [share * t_end * unit for share in shares]
    return Case(seed, family, problem, form, unit, scale, options)


def _first_time_from(switch, unit):
    """The very number at which the scaled data switch, which `switch * unit` may miss by rounding."""
    t = switch * unit * (1 - 1e-15)
    while t / unit < switch:
        t = math.nextafter(t, math.inf)
    return t
