"""Nonlinear models whose references are dear, so that each is made once for the longest run."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import references

from .exact import ode
from .problems import initial_value


class Model(NamedTuple):
    alpha: float
    g: Callable[..., Any]
    u0: Any
    # The range of the run's length.
    shortest: float
    longest: float
    exact: Callable[[np.ndarray], np.ndarray]
    magnification: float = 1.0


def pose(dice, model, *parameters):
    chosen, name = model(*parameters), f"{model.__name__}{parameters}"
    t_end = dice.spread(chosen.shortest, chosen.longest)
    return initial_value(
        dice, name, chosen.alpha, chosen.g, chosen.u0, t_end, chosen.exact, magnification=chosen.magnification
    )


def _reference(alpha, g, u0, t_end, longest_step, ratio=1.6):
    # The first step is so short that the solution moves by less than rounding within it.
    return references.collocation(
        alpha, g, u0, t_end, longest_step, ratio, first=1e-17 ** (1 / alpha) / t_end
    )


@functools.cache
def logistic(alpha, seed):
    def g(t, u):
        return u * (1 - u)

    return Model(alpha, g, seed, 25, 200, _reference(alpha, g, seed, 200, 0.5))


@functools.cache
def epidemic(alpha, seed, recovery):
    def g(t, u):
        return np.array([-0.5 * u[0] * u[1], (0.5 * u[0] - recovery) * u[1]])

    u0 = [1 - seed, seed]
    if alpha == 1:
        return Model(1, g, u0, 100, 2000, ode(g, u0, 2000))
    return Model(alpha, g, u0, 100, 1000, _reference(alpha, g, u0, 1000, 2.0))


@functools.cache
def brusselator(alpha, offset):
    def of_offsets(t, u):
        """About the point (1, 3), so that rounding is relative to the distance from it."""
        x, y = u
        curved = x * (3 * x + 2 * y + x * y)
        return np.array([2 * x + y + curved, -3 * x - y - curved])

    start = [offset, 0.0]
    offsets = ode(of_offsets, start, 100) if alpha == 1 else _reference(alpha, of_offsets, start, 100, 0.1)
    return Model(
        alpha, references.brusselator, [1 + offset, 3.0], 40, 100, lambda t: offsets(t) + [1, 3], 1 / offset
    )


@functools.cache
def rivals(offset):
    """Two equal species, of which the one that is ahead by a hair drives out the other."""

    def g(t, u):
        return u * (1 - u - 2 * u[::-1])

    def of_mean_and_gap(t, u):
        return [u[0] - 3 * u[0] ** 2 + u[1] ** 2, u[1] * (1 - 2 * u[0])]

    both, u0 = ode(of_mean_and_gap, [0.25, offset], 500), [0.25 + offset, 0.25 - offset]
    return Model(1, g, u0, 60, 500, lambda t: both(t) @ [[1, 1], [1, -1]], 0.1 / offset)


@functools.cache
def robertson(alpha):
    g, u0 = references.robertson, [1.0, 0.0, 0.0]
    return Model(alpha, g, u0, 1, 1e5, _reference(alpha, g, u0, 1e5, 1e4, ratio=1.3))


@functools.cache
def predators(mortality):
    def g(t, u):
        return np.array([u[0] * (1.5 - u[1]), u[1] * (u[0] - mortality)])

    return Model(1, g, [1.0, 1.0], 5, 40, ode(g, [1.0, 1.0], 40))


@functools.cache
def radiation(alpha):
    def g(t, u):
        return -(u**4)

    return Model(alpha, g, 1.0, 0.5, 100, _reference(alpha, g, 1.0, 100, 10))
