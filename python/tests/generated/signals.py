"""Functions of time, as sums of parts whose responses have closed forms.

A part vanishes outside [start, end), and is `shape` inside. `filtered(p, t)` is its convolution with exp(pt).
`transforms` lists the Laplace transforms of its pieces, each with the time at which it begins.
"""

import math
import re
from typing import NamedTuple

import numpy as np
from scipy import special


class Tones(NamedTuple):
    """Σ height·cos(frequency·(t - start)): constants, steps, boxes, bumps and bursts."""

    start: float
    end: float
    heights: tuple = (1.0,)
    frequencies: tuple = (0.0,)

    def shape(self, t, xp):
        tones = zip(self.heights, self.frequencies, strict=True)
        return sum(height * xp.cos(frequency * (t - self.start)) for height, frequency in tones)

    def filtered(self, p, t):
        within, total = np.clip(t - self.start, 0, self.end - self.start), 0
        for height, frequency in zip(self.heights, self.frequencies, strict=True):
            for q in (1j * frequency, -1j * frequency):
                integral = within if p == q else np.expm1((p - q) * within) / (p - q)
                total = total + height / 2 * np.exp(q * within) * integral
        return total * np.exp(p * np.maximum(t - self.end, 0))

    def transforms(self):
        assert self.frequencies == (0.0,)
        return [(self.start, lambda s: self.heights[0] / s), (self.end, lambda s: -self.heights[0] / s)]

    def switches(self):
        return [self.start, self.end] if abs(sum(self.heights)) > 1e-9 * abs(self.heights[0]) else []

    def marks(self):
        return np.linspace(self.start, self.end, 9) if self.end < math.inf else []


class Gaussian(NamedTuple):
    centre: float
    radius: float
    height: float

    start = property(lambda self: self.centre - 27 * self.radius)
    end = property(lambda self: self.centre + 27 * self.radius)

    def shape(self, t, xp):
        return self.height * xp.exp(-(((t - self.centre) / self.radius) ** 2))

    def filtered(self, p, t):
        x, half = (t - self.centre) / self.radius, complex(p) * self.radius / 2
        is_past = x + half.real > 0
        tail = np.exp(-x * x) * special.erfcx(np.where(is_past, x + half, -x - half))
        whole = 2 * np.exp(np.where(is_past, half * (half + 2 * x), 0))
        return self.height * self.radius * math.sqrt(math.pi) / 2 * np.where(is_past, whole - tail, tail)

    def switches(self):
        return []

    def marks(self):
        return self.centre + self.radius * np.linspace(-3, 3, 9)


class Spike(NamedTuple):
    """x³·exp(-x), the smooth pulse whose transform a contour can invert."""

    start: float
    decay: float
    height: float

    end = property(lambda self: self.start + 700 * self.decay)

    def shape(self, t, xp):
        x = (t - self.start) / self.decay
        return self.height * x**3 * xp.exp(-x)

    def transforms(self):
        return [(self.start, lambda s: 6 * self.height * self.decay * (1 / (1 + s * self.decay)) ** 4)]

    def switches(self):
        return []

    def marks(self):
        return self.start + self.decay * np.array([-1, 0.3, 1, 2, 3, 4, 6, 10, 20])


class Ramp(NamedTuple):
    """Rises to its height, and stays there."""

    start: float
    rise: float
    height: float

    end = math.inf

    def shape(self, t, xp):
        return self.height * (min if xp is math else np.minimum)((t - self.start) / self.rise, 1.0)

    def transforms(self):
        slope = self.height / self.rise
        return [(self.start, lambda s: slope / s / s), (self.start + self.rise, lambda s: -slope / s / s)]

    def switches(self):
        return [self.start, self.start + self.rise]

    def marks(self):
        return []


class Signal:
    def __init__(self, *parts):
        self.parts = parts
        self._supports = [(part.start, part.end, part.shape) for part in parts]
        self.switches = sorted({t for part in parts for t in part.switches() if 0 < t < math.inf})
        self.marks = [t for part in parts for t in part.marks()]
        self.is_constant = all(isinstance(p, Tones) and p == step(0, p.heights[0]) for p in parts)

    def __call__(self, t):
        total = 0.0
        for start, end, shape in self._supports:
            if start <= t < end:
                total += shape(t, math)
        return total

    def __repr__(self):
        text = " + ".join(f"{type(part).__name__}{tuple(part)}" for part in self.parts)
        return re.sub(r"\d+\.\d{7,}", lambda number: f"{float(number[0]):.7g}", text)

    def values(self, t):
        total = np.zeros(t.shape)
        for start, end, shape in self._supports:
            inside = (start <= t) & (t < end)
            total[inside] += shape(t[inside], np)
        return total

    def filtered(self, p, t):
        return sum(part.filtered(p, t) for part in self.parts)


def step(start=0.0, height=1.0):
    return Tones(start, math.inf, (height,))


def pulse(kind, start, width, height):
    """Boxes and bumps have that width in all; Gaussians and spikes have it at half their height."""
    turn = 2 * math.pi / width
    return {
        "box": Tones(start, start + width, (height,)),
        "bump": Tones(start, start + width, (3 * height / 8, -height / 2, height / 8), (0.0, turn, 2 * turn)),
        "burst": Tones(
            start, start + width, (-height / 4, height / 2, -height / 4), (5 * turn, 6 * turn, 7 * turn)
        ),
        "gaussian": Gaussian(start + 4 * width, width / 1.665, height),
        "spike": Spike(start, width / 4.13, height),
    }[kind]
