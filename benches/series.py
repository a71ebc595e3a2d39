"""The exact echo of a Gaussian pulse off the unit sphere."""

from collections.abc import Callable

import numpy as np
import scipy.special
from numpy.typing import ArrayLike, NDArray

Admittance = Callable[[complex], complex]


def transfer(wavenumber: complex, point: ArrayLike, admittance: Admittance | None = None) -> complex:
    """The field that exp(i·k·x) scatters: -Σ (2l + 1)·i^l·B[j_l]/B[h_l]·h_l(k·r)·P_l(x/r).

    B[f] is f(k) for the soft sphere, and f'(k) + i·β·f(k) for the `admittance` β(s) at s = -i·k.
    """
    k, (x, *_), r = wavenumber, np.asarray(point, float), float(np.linalg.norm(np.asarray(point, float)))
    orders = np.arange(int(1.3 * abs(k)) + 20)

    def spherical(function: np.ufunc, z: complex, shift: int = 0) -> NDArray[np.complex128]:
        return np.asarray(np.sqrt(np.pi / (2 * z)) * function(orders + shift + 0.5, z))

    def condition(function: np.ufunc) -> NDArray[np.complex128]:
        if admittance is None:
            return spherical(function, k)
        return (orders / k + 1j * admittance(-1j * k)) * spherical(function, k) - spherical(function, k, 1)

    outgoing = spherical(scipy.special.hankel1, k * r) / condition(scipy.special.hankel1)
    terms = (2 * orders + 1) * 1j**orders * condition(scipy.special.jv) * outgoing
    return complex(-(terms * scipy.special.eval_legendre(orders, x / r)).sum())


def pulsation(wavenumber: complex, point: ArrayLike) -> complex:
    """The field of the sphere whose wall has the velocity 1: s/(1 + s)·exp(-s·(r - 1))/r."""
    s, r = -1j * wavenumber, float(np.linalg.norm(np.asarray(point, float)))
    return complex(s / (1 + s) * np.exp(-s * (r - 1)) / r)


def wavenumbers(sharpness: float, period: float, digits: float) -> NDArray[np.complex128]:
    """ω + iσ for a sum that repeats after `period`, and is right to about 10^-digits."""
    spacing, nepers = 2 * np.pi / period, digits * np.log(10)
    count = int(np.ceil(2 * np.sqrt(sharpness) * scipy.special.erfcinv(10**-digits) / spacing))
    return np.asarray((np.arange(count) + 0.5) * spacing + 1j * nepers / period)


def spectrum(ks: NDArray[np.complex128], sharpness: float, delay: float) -> NDArray[np.complex128]:
    """∫ exp(i·k·t - sharpness·(t - delay)²) dt."""
    return np.asarray(np.sqrt(np.pi / sharpness) * np.exp(1j * ks * delay - ks**2 / (4 * sharpness)))


def in_time(
    values: ArrayLike, ks: NDArray[np.complex128], times: ArrayLike, sharpness: float, delay: float
) -> NDArray[np.float64]:
    """The response to exp(-sharpness·(t - delay)²), from the transfer `values` at the wavenumbers `ks`."""
    phases = np.exp(-1j * np.outer(np.asarray(times), ks)) * spectrum(ks, sharpness, delay)
    return np.asarray((phases @ np.asarray(values)).real * 2 * ks[0].real / np.pi)


def echo(
    points: ArrayLike,
    times: ArrayLike,
    sharpness: float,
    delay: float,
    transfer: Callable[[complex, ArrayLike], complex] = transfer,
) -> NDArray[np.float64]:
    """At each time and point, for the signal exp(-sharpness·(t - delay)²)."""
    ks = wavenumbers(sharpness, 4 * float(np.max(np.asarray(times))), 10)
    values = [[transfer(k, point) for point in np.asarray(points)] for k in ks]
    return in_time(values, ks, times, sharpness, delay)


def from_source(wavenumber: float, source: ArrayLike, point: ArrayLike) -> complex:
    """The total field of exp(i·k·r)/(4πr) from a `source` beside the rigid sphere."""
    k, a, b = wavenumber, np.asarray(source, float), np.asarray(point, float)
    orders, (far, near, between) = np.arange(int(1.3 * k) + 20), np.linalg.norm([a, b, a - b], axis=1)

    def outgoing(z: float, *, derivative: bool = False) -> NDArray[np.complex128]:
        parts = [f(orders, z, derivative) for f in (scipy.special.spherical_jn, scipy.special.spherical_yn)]
        return np.asarray(parts[0] + 1j * parts[1])

    slopes = outgoing(k, derivative=True)
    terms = (2 * orders + 1) * slopes.real / slopes * outgoing(k * far) * outgoing(k * near)
    scattered = -1j * k * terms @ scipy.special.eval_legendre(orders, a @ b / (far * near))
    return complex(np.exp(1j * k * between) / between + scattered) / (4 * np.pi)
