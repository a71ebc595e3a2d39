"""Passive boundary operators in closed form, on bodies of diameter 2, each with a pulse that hits it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ive, kve

CROSSING = 2.0


class Scatterer(NamedTuple):
    kernel: Callable[[complex], Any]
    pulse: Callable[[float], Any]


def _pulse(x):
    return lambda t: np.exp(-4 * (t - x - 4) ** 2)


def _gaps(points):
    """The radius of touching balls about the points, and the distances between those balls."""
    distances = np.sqrt(sum((x[:, None] - x) ** 2 for x in points.T))
    np.fill_diagonal(distances, np.inf)
    diameter = distances.min()
    np.fill_diagonal(distances, diameter)
    return diameter / 2, distances - diameter


def sphere(count, wavenumber=lambda s: s):
    """The single layer of small balls on a sphere, with one constant density on each."""
    height, angle = 1 - (2 * np.arange(count) + 1) / count, np.pi * (1 + 5**0.5) * np.arange(count)
    points = np.c_[np.sqrt(1 - height**2)[:, None] * np.c_[np.cos(angle), np.sin(angle)], height]
    radius, gaps = _gaps(points)
    spreading = 1 / (gaps + 2 * radius)

    def kernel(s):
        k = wavenumber(s)
        mean = -np.expm1(-2 * k * radius) / (2 * k * radius)
        matrix = -k * gaps
        np.exp(matrix, out=matrix)
        matrix *= spreading
        matrix *= mean**2
        np.fill_diagonal(matrix, mean / radius)
        return matrix

    return Scatterer(kernel, _pulse(points[:, 0]))


def kite(count):
    """The same in two dimensions, with small circles along a kite."""
    angle = 2 * np.pi * np.arange(count) / count
    points = np.c_[np.cos(angle) + 0.65 * np.cos(2 * angle) - 0.65, 1.5 * np.sin(angle)] * 2 / 3
    radius, gaps = _gaps(points)

    def kernel(s):
        mean = ive(0, s * radius) * np.exp(-1j * s.imag * radius)
        matrix = mean**2 * kve(0, s * (gaps + 2 * radius)) * np.exp(-s * gaps)
        np.fill_diagonal(matrix, mean * kve(0, s * radius))
        return matrix

    return Scatterer(kernel, _pulse(points[:, 0]))


def wire_loop(count):
    """The electric field equation on a ring of wire: s on its currents, and 1/s on their charges."""
    angle, length = 2 * np.pi * np.arange(count) / count, 2 * np.pi / count
    apart, divergence = angle[:, None] - angle, (np.roll(np.eye(count), 1, 1) - np.eye(count)) / length
    distances = np.abs(2 * np.sin(apart / 2)) + np.eye(count)

    def kernel(s):
        green = np.exp(-s * distances) / distances
        np.fill_diagonal(green, 8 / length)
        return s * green * np.cos(apart) + divergence.T @ green @ divergence / s

    pulse = _pulse(np.cos(angle))
    return Scatterer(kernel, lambda t: np.cos(angle) * (t - np.cos(angle) - 4) * pulse(t))


def debye_sphere(count):
    return sphere(count, lambda s: s * np.sqrt(1 + 2 / (1 + 3 * s)))


def drude_sphere(count):
    return sphere(count, lambda s: np.sqrt(s) * np.sqrt(s + 4 / (s + 0.3)))


SCATTERERS = {
    "3D single layer": sphere,
    "2D single layer": kite,
    "EFIE": wire_loop,
    "Debye medium": debye_sphere,
    "Drude medium": drude_sphere,
}
