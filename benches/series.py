"""The exact echo of a Gaussian pulse off the sound-soft unit sphere."""

import numpy as np
import scipy.special
from numpy.typing import ArrayLike, NDArray


def transfer(wavenumber: complex, point: ArrayLike) -> complex:
    """The field that exp(i·k·x) scatters: -Σ (2l + 1)·i^l·j_l(k)·h_l(k·r)/h_l(k)·P_l(x/r)."""
    k, (x, *_), r = wavenumber, np.asarray(point, float), float(np.linalg.norm(np.asarray(point, float)))
    orders = np.arange(int(1.3 * abs(k)) + 20)
    bessel = np.sqrt(np.pi / (2 * k)) * scipy.special.jv(orders + 0.5, k)
    outgoing = (
        scipy.special.hankel1(orders + 0.5, k * r) / scipy.special.hankel1(orders + 0.5, k) / np.sqrt(r)
    )
    terms = (2 * orders + 1) * 1j**orders * bessel * outgoing * scipy.special.eval_legendre(orders, x / r)
    return complex(-terms.sum())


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


def echo(points: ArrayLike, times: ArrayLike, sharpness: float, delay: float) -> NDArray[np.float64]:
    """At each time and point, for the wave exp(-sharpness·(x - t + delay)²)."""
    ks = wavenumbers(sharpness, 4 * float(np.max(np.asarray(times))), 10)
    values = [[transfer(k, point) for point in np.asarray(points)] for k in ks]
    return in_time(values, ks, times, sharpness, delay)
