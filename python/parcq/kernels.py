"""Ready kernels. They carry their own declarations, run natively, and combine by `+`, `-` and `*`."""

import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._callbacks import ByRows, numbers, require_callable, vectorized
from ._mesh import Mesh, points_of
from ._ready import Cached, Combined, Ready, Sum, columns
from ._values import values_in_time

__all__ = [
    "BoundaryOperator",
    "ByRows",
    "Cached",
    "Combined",
    "Delay",
    "Exponential",
    "HavriliakNegami",
    "MittagLeffler",
    "Potential",
    "Power",
    "Prony",
    "Sampled",
    "SingleLayer",
    "Sphere",
    "Sum",
    "TemperedPower",
    "TimeDomain",
]

_OF_TRANSFORMS = ("growth", "sector", "shift", "symmetric", "costly", "cheap")


class Power(Ready):
    """s**exponent: a Riemann-Liouville derivative, or an integral if the exponent is negative."""

    def __init__(self, exponent: float) -> None:
        self._build("ready", "power", exponent)


class Delay(Ready):
    """exp(-s·duration)."""

    def __init__(self, duration: float) -> None:
        self._build("ready", "delay", duration)


class Exponential(Ready):
    """1/(s + rate): convolution with exp(-rate·t)."""

    def __init__(self, rate: float) -> None:
        self._build("ready", "exponential", rate)


class Sphere(Ready):
    """(1 - exp(-2s·radius))/(2s): the single layer of a sphere, on constant densities."""

    def __init__(self, radius: float) -> None:
        self._build("ready", "sphere", radius)


class TemperedPower(Ready):
    """(s + rate)**exponent. For the exponent -α that is convolution with t**(α - 1)·exp(-rate·t)/Γ(α)."""

    def __init__(self, exponent: float, rate: float) -> None:
        self._build("tempered_power", exponent, rate)


class MittagLeffler(Ready):
    """s**(α - β)/(s**α + rate): convolution with t**(β - 1)·E_(α,β)(-rate·t**α), for 0 < α ≤ 2."""

    def __init__(self, alpha: float, rate: float, beta: float = 1.0) -> None:
        self._build("mittag_leffler", alpha, rate, beta)


class HavriliakNegami(Ready):
    """(1 + (s·time)**α)**-β, for 0 < α ≤ 1. With β = 1 it is the law of Cole and Cole."""

    def __init__(self, alpha: float, beta: float, time: float) -> None:
        self._build("havriliak_negami", alpha, beta, time)


class Prony(Ready):
    """Convolution with Σ weight·exp(-rate·t), which marches by recursion.

    A rate may be zero, negative or complex. The weights are numbers, or matrices of one shape.
    """

    def __init__(self, weights: ArrayLike, rates: ArrayLike) -> None:
        weights = np.array(numbers("the weights", weights), ndmin=1)
        rates = np.array(numbers("the rates", rates), ndmin=1)
        if weights.ndim not in (1, 3) or weights.shape[:1] != rates.shape:
            raise ValueError(
                f"give a number or a matrix for each rate, not the shape {weights.shape} for {rates.shape}"
            )
        self._build(weights, rates.tolist())

    def _build(self, *arguments: Any) -> None:
        weights, rates = self._recipe = arguments
        if weights.ndim == 1:
            self._native = _native.Kernel.prony(weights.tolist(), rates)
        else:
            self._native = Sum((Prony(1, rate), w) for w, rate in zip(weights, rates, strict=True))._native

    def _columns(self, step: float) -> int:
        return columns(self._recipe[0], step)


class TimeDomain(Ready):
    """Convolution with k(t), which gives a number, a 2-D array or a SciPy sparse matrix.

    It is asked for times in (0, T] alone, one by one unless it is `vectorized`. It may oscillate, jump, have
    kinks or grow. At zero it behaves like t**singularity, which sets the starting corrections.
    """

    _unused = _OF_TRANSFORMS

    def __init__(self, k: Callable[[Any], Any], singularity: float = 0.0) -> None:
        if isinstance(k, Ready):
            raise TypeError("a ready kernel is no function of time; use it as it is")
        self._build(require_callable("k", k), singularity)

    def _build(self, *arguments: Any) -> None:
        k, singularity = self._recipe = arguments
        self._native = _native.Kernel.time_domain(functools.partial(values_in_time, k), singularity)

    def _columns(self, step: float) -> int:
        k = self._recipe[0]
        return columns(k(np.array([step]) if isinstance(k, vectorized) else step), step)


class Sampled(Ready):
    """Convolution with a kernel that was measured at increasing `times`.

    The `values` have shape (n,) or (n, rows, columns), and are interpolated by local polynomials. The samples
    must reach the end of the run, unless the kernel is `zero_beyond` them. For the `singularity`, see
    `TimeDomain`.
    """

    _unused = _OF_TRANSFORMS

    def __init__(
        self, times: ArrayLike, values: ArrayLike, singularity: float = 0.0, zero_beyond: bool = False
    ) -> None:
        grid, values = numbers("times", times), numbers("values", values)
        if grid.dtype.kind == "c" or values.ndim not in (1, 3) or values.shape[:1] != grid.shape:
            raise ValueError(
                "give n real times, and values of shape (n,) or (n, rows, columns), not the shapes "
                f"{grid.shape} and {values.shape}"
            )
        kind = complex if values.dtype.kind == "c" else float
        self._build(np.array(grid, float), np.array(values, kind, order="C"), singularity, bool(zero_beyond))

    def _build(self, *arguments: Any) -> None:
        times, values, *declared = self._recipe = arguments
        flat, is_complex = values.reshape(-1).view(float), values.dtype.kind == "c"
        self._native = _native.Kernel.sampled(times, flat, values.shape[1:] or None, is_complex, *declared)

    def _columns(self, step: float) -> int:
        return columns(self._recipe[1], step)


class Shells(Ready):
    """A layer operator or a potential as a sum of shells. Its values can only be applied, by `matvec`."""

    def __init__(self, name: str, *arguments: Any) -> None:
        self._build(f"{name}_shells", *arguments)


class SingleLayer(Ready):
    """The Galerkin matrix V(s) of the acoustic single layer, for piecewise constants on `mesh`."""

    def __init__(self, mesh: Mesh, speed: float = 1.0) -> None:
        self._build("single_layer", mesh, speed)

    def shells(self, highest: float | None = None) -> Shells:
        """The same operator as a sum of shells, in memory that grows like the number of triangles.

        Fields are then within about 1e-4 of the exact operator's, and `tol` must be at least 1e-5. That
        holds for data that have fallen to 1% at the angular frequency `highest`, as long as the mesh
        resolves it. By default that is about 1.5·speed/h, with the edge h of the large triangles.
        """
        return Shells(*self._recipe, highest)


class Potential(Ready):
    """The single-layer potential S(s) of `mesh` at `points`, of shape (n, 3)."""

    def __init__(self, mesh: Mesh, points: ArrayLike, speed: float = 1.0) -> None:
        self._build("potential", mesh, speed, points_of("points", points))

    def shells(self, highest: float | None = None) -> Shells:
        """The same potential as a sum of shells; see `SingleLayer.shells`."""
        return Shells(*self._recipe, highest)


class BoundaryOperator(Ready):
    """The Galerkin matrix of a `layer`: "single", "double", "adjoint" or "hypersingular".

    The spaces `test` (rows) and `trial` (columns) are "constant", with a function for each of
    `mesh.triangles`, or "linear", with one for each of `mesh.vertices`. The hypersingular operator needs
    linear ones. Normals are those of `mesh.oriented()`.
    """

    def __init__(self, mesh: Mesh, layer: str, test: str, trial: str, speed: float = 1.0) -> None:
        self._build("boundary_operator", mesh, speed, layer, test, trial)

    @classmethod
    def potential(cls, mesh: Mesh, layer: str, trial: str, points: ArrayLike, speed: float = 1.0) -> Self:
        """The field of a "single" or a "double" `layer` at `points`, of shape (n, 3)."""
        kernel = cls.__new__(cls)
        kernel._build("boundary_operator", mesh, speed, layer, points_of("points", points), trial)
        return kernel

    def shells(self) -> Shells:
        """The same as a sum of shells, which keep 34 bytes for each entry. `tol` must be at least 1e-5.

        Fields are within about 1e-3·(ω·h/speed)³ of the exact operator's, and 1e-4 at best, with the edge h
        of the large triangles and the ω at which the data have fallen to 1%.
        """
        return Shells(*self._recipe)
