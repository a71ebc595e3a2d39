"""Ready kernels. They carry their own declarations, and run with no Python in the loop."""

from typing import Any

from numpy.typing import ArrayLike

from . import _native
from ._mesh import Mesh, points_of
from ._pickling import Rebuilt

__all__ = ["Delay", "Exponential", "Potential", "Power", "SingleLayer", "Sphere"]


class Ready(Rebuilt):
    """A native kernel. Calling it gives its value at one frequency."""

    _native: _native.Kernel

    def _arguments(self) -> tuple[Any, ...]:
        return self._recipe

    def _build(self, *arguments: Any) -> None:
        """From the name of a native constructor, and what it takes."""
        self._recipe = arguments
        name, *given = arguments
        self._native = getattr(_native.Kernel, name)(
            *(x._native if isinstance(x, Mesh) else x for x in given)
        )

    def __call__(self, s: complex) -> Any:
        return self._native.value(s)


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


class SingleLayer(Ready):
    """The Galerkin matrix V(s) of the acoustic single layer, for piecewise constants on `mesh`."""

    def __init__(self, mesh: Mesh, speed: float = 1.0) -> None:
        self._build("single_layer", mesh, speed)


class Potential(Ready):
    """The single-layer potential S(s) of `mesh` at `points`, of shape (n, 3)."""

    def __init__(self, mesh: Mesh, points: ArrayLike, speed: float = 1.0) -> None:
        self._build("potential", mesh, speed, points_of("points", points))
