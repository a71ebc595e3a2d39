"""Kernels as sums of simple terms, and the forms in which users give them."""

import cmath
import functools
import math
import operator
from typing import Any, NamedTuple

import numpy as np

from parcq import kernels

from .signals import Gaussian, Signal


class Term(NamedTuple):
    """weight·(s + rate)^power·exp(-s·delay), or the weight times a `pulse` in time. It may be a matrix."""

    weight: Any
    power: float = 0
    rate: complex = 0
    delay: float = 0
    pulse: Signal | None = None

    def __repr__(self):
        given = [f"{name}={value}" for name, value in zip(self._fields[1:], self[1:], strict=True) if value]
        return f"Term({', '.join([str(np.asarray(self.weight).tolist()), *given])})"

    @property
    def is_constant(self):
        return not any(self[1:])

    @property
    def is_in_time(self):
        return self.power < 0 or self.pulse is not None

    def in_time(self, t):
        if self.pulse:
            return self.weight * self.pulse(t)
        decay = cmath.exp(-self.rate * t).real
        return self.weight * (t ** (-self.power - 1) * decay / math.gamma(-self.power))

    def ready(self, unit):
        """The term without its weight, for a time that is `unit` times as large, and the factor it lacks."""
        if self.delay:
            return kernels.Delay(self.delay * unit), 1.0
        if self.rate.imag:
            # Each of a conjugate pair stands for its real part.
            return kernels.Prony([0.5, 0.5], [self.rate / unit, self.rate.conjugate() / unit]), 1 / unit
        if not self.rate:
            return kernels.Power(self.power) if self.power else 1.0, unit**self.power
        if self.power == -1:
            return kernels.Exponential(self.rate / unit), 1 / unit
        return kernels.TemperedPower(self.power, self.rate / unit), unit**self.power


ONE, DERIVATIVE = Term(1.0), Term(1.0, 1)


def transform(law, s, xp=np):
    total = 0
    for weight, power, rate, delay, _ in law:
        total = total + weight * (xp.exp(-s * delay) if delay else (s + rate) ** power)
    return total


def forms_of(law, t_end, may_have_sector):
    in_time = [term for term in law if term.is_in_time]
    forms = []
    if not any(term.pulse for term in law):
        forms += ["function", "ready"]
        if may_have_sector and not any(term.delay or term.rate.imag for term in law):
            forms.append("sector")
        if in_time and all(term.power == -1 for term in in_time):
            forms.append("Prony")
    if in_time:
        forms.append("TimeDomain")
        if _singularity(law):
            forms.append("TimeDomain, undeclared")
        # Samples stand for the kernel only where they resolve it.
        is_smooth = all(isinstance(part, Gaussian) for part in _pulses(law))
        if is_smooth and all(abs(term.rate.imag) * t_end < 400 for term in law):
            forms.append("Sampled")
    return forms


def kernel_of(law, form, t_end, unit):
    """K(unit·s), which is k(t/unit)/unit in time."""
    if form in ("function", "sector"):
        return lambda s: transform(law, s * unit, cmath)
    if form == "ready":
        return _ready(law, unit)
    in_time, rest = [term for term in law if term.is_in_time], [term for term in law if not term.is_in_time]

    def k(t):
        return sum(term.in_time(t / unit) for term in in_time) / unit

    if form == "Prony":
        kernel = kernels.Prony(
            [term.weight / unit for term in in_time], [term.rate / unit for term in in_time]
        )
    elif form == "Sampled":
        times = unit * _grid(in_time, t_end)
        kernel = kernels.Sampled(times, [k(t) for t in times], _singularity(law))
    else:
        kernel = kernels.TimeDomain(k, _singularity(law) if form == "TimeDomain" else 0.0)
    return kernel + _ready(rest, unit) if rest else kernel


def _ready(law, unit):
    parts = [(scalar, term.weight * factor) for term in law for scalar, factor in [term.ready(unit)]]
    if any(np.ndim(weight) for _, weight in parts):
        return kernels.Sum(parts)
    return functools.reduce(operator.add, (scalar * weight for scalar, weight in parts))


def _singularity(law):
    return min([-term.power - 1 for term in law if term.power < 0], default=0.0)


def _pulses(law):
    return [part for term in law if term.pulse for part in term.pulse.parts]


def _grid(law, t_end):
    """Times on which polynomials of degree 7 reproduce the kernel to about twelve digits."""
    times, pulses = [0.0], _pulses(law)
    while (t := times[-1]) < t_end:
        spacings = [0.03 / abs(term.rate) * (1 + term.rate.real * t / 8) for term in law if term.rate]
        spacings += [
            max(pulse.radius / 40, (abs(t - pulse.centre) - 6 * pulse.radius) / 10) for pulse in pulses
        ]
        times.append(t + min([t_end / 200, *spacings]))
    return np.array([times[1] / 10, *times[1:]] if _singularity(law) else times)
