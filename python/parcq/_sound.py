"""Signals that go in, and responses that come out."""

import os
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._callbacks import refuse_masks
from ._pickling import Rebuilt


def read_probes(path: str | os.PathLike[str], unit: str | None = None) -> NDArray[np.float64]:
    """The points of a text file, of shape (n, 3). A header must name x, y and z.

    Numbers under a header such as `x [mm]` are converted to `unit`: "m", "cm", "mm", "in" or "ft". Others are
    as typed. Without `unit`, a header in another unit than metres is an error.
    """
    return np.array(_native.read_probes(path, unit))


class Waveform(Rebuilt):
    """A signal in time: the cubic spline through `values` at rising `times`, and silence around them."""

    _native: _native.Waveform

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        self._build(times, values)

    def _arguments(self) -> tuple[Any, ...]:
        return self.times, self.values

    def _build(self, *arguments: Any) -> None:
        for name, given in zip(("times", "values"), arguments, strict=True):
            refuse_masks(name, given)
            if np.ndim(given) != 1 or np.iscomplexobj(given):
                raise ValueError(f"the {name} of a signal must be one row of real numbers")
        self._native = _native.Waveform(*(np.asarray(given, float).tolist() for given in arguments))

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Reads a WAV file of one channel, or two columns of times and values."""
        return cls(*_native.Waveform.read(path).samples())

    @property
    def times(self) -> NDArray[np.float64]:
        """The times of the samples. An end that is not zero has got one more, which is."""
        return np.array(self._native.samples()[0])

    @property
    def values(self) -> NDArray[np.float64]:
        """The values at those times."""
        return np.array(self._native.samples()[1])

    def value(self, t: ArrayLike) -> NDArray[np.float64]:
        """The signal at the times `t`."""
        return np.reshape(self._native.value(np.asarray(t, float).ravel().tolist()), np.shape(t))


@dataclass(frozen=True)
class Band:
    """The frequencies that a run resolves, in cycles per time.

    Attributes:
        low: Set by the signal, or in a room by the length of the run.
        high: The least of the next three, and of any maximum frequency.
        signal: Up to here the signal's spectrum has 3% of its peak.
        mesh: Here the edges of the large triangles are a fifth of a wavelength.
        step: Up to here the steps change a wave by 3% at most on its way.
    """

    low: float
    high: float
    signal: float
    mesh: float
    step: float


@dataclass(frozen=True)
class Reverberation:
    """How long a room takes to fall by 60 dB, as in ISO 3382.

    Attributes:
        frequencies: The middles of the octaves that lie wholly in the band.
        t30: From the decay between 5 and 35 dB, of shape (octaves, probes).
        edt: The early decay times, from the first 10 dB.
    """

    frequencies: NDArray[np.float64]
    t30: NDArray[np.float64]
    edt: NDArray[np.float64]


def row_of(name: str, numbers: ArrayLike) -> list[float]:
    refuse_masks(name, numbers)
    if np.ndim(numbers) > 1 or np.iscomplexobj(numbers):
        raise ValueError(f"the {name} must be one row of real numbers")
    return list(np.asarray(numbers, float).ravel())


class Response(Rebuilt):
    """The pressure at the probes over the source's signal; see `Scattering.response`.

    A delay by t is the factor exp(-2πi·f·t). The time 0 is when the signal leaves a point source or a
    vibrating wall, or when a plane wave passes the origin.
    """

    _native: _native.Response

    def _arguments(self) -> tuple[Any, ...]:
        return (self._native.numbers(),)

    def _build(self, *arguments: Any) -> None:
        self._native = _native.Response(arguments[0].tolist())

    @property
    def further_steps(self) -> int:
        """The steps of all further runs that it took for the sound to die away."""
        return self._native.further_steps()

    @property
    def band(self) -> Band:
        """The frequencies that the signal, the mesh and the step resolve."""
        return Band(*self._native.band())

    @property
    def frequencies(self) -> NDArray[np.float64]:
        """Evenly spaced across the band, in cycles per time."""
        return np.array(self._native.frequencies())

    @property
    def transfer_functions(self) -> NDArray[np.complex128]:
        """Of shape (frequencies, probes)."""
        return np.array(self._native.transfer_functions()).T

    def at(self, frequencies: ArrayLike) -> NDArray[np.complex128]:
        """The same at any `frequencies` of the band."""
        return np.array(self._native.at(row_of("frequencies", frequencies)))

    def reverberation(self) -> Reverberation:
        """T30 and EDT of a room, at each probe and in each octave of the band."""
        frequencies, times = self._native.reverberation()
        return Reverberation(np.array(frequencies), *np.array(times))

    def start(self, sample_rate: float = 48000) -> float:
        """The time of the first sample of an impulse response, whose filter rings before the first sound."""
        return self._native.start(sample_rate)

    def impulse_responses(self, sample_rate: float = 48000) -> NDArray[np.float64]:
        """What a signal is to be convolved with, of shape (samples, probes), and limited to the band."""
        return np.array(self._native.impulse_responses(sample_rate)).T

    def wav(self, sample_rate: int = 48000) -> bytes:
        """A WAV file with those, in 32-bit floating point."""
        return self._native.wav(sample_rate)
