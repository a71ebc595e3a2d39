"""A viscoelastic membrane on the unit square is tapped once: u'' - law(∂t)·Δu = f.

With bilinear finite elements on 10⁵ nodes the kernel is s²·M + law(s)·A, and the march stores only M and A.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import parcq
from parcq.kernels import Power, Sum


def law(s: complex) -> complex:
    """A fractional Zener solid, which relaxes to half of its stiffness."""
    return 1 - 0.5 / (1 + s**0.5)


def model(side: int) -> tuple[Any, Any, Callable[[float], NDArray[np.float64]]]:
    """The mass matrix, the stiffness matrix and the load, for `side` inner nodes along each side."""
    h = 1 / (side + 1)
    mass, stiffness = (
        sparse.diags(entries, [-1, 0, 1], (side, side))
        for entries in ([h / 6, 4 * h / 6, h / 6], [-1 / h, 2 / h, -1 / h])
    )
    masses = sparse.kron(mass, mass, "csc")
    x = np.arange(1, side + 1) * h
    finger = masses @ np.exp(-200 * np.add.outer((x - 0.4) ** 2, (x - 0.3) ** 2)).ravel()
    return (
        masses,
        sparse.kron(mass, stiffness, "csc") + sparse.kron(stiffness, mass, "csc"),
        lambda t: 1e3 * finger * np.exp(-100 * (t - 0.4) ** 2),
    )


def main(side: int = 317) -> None:
    mass, stiffness, load = model(side)
    sol = parcq.solve(Sum([(Power(2), mass), (law, stiffness)]), load, t_end=2, steps=400, tol=1e-6)
    print("t,centre")
    for t, u in zip(sol.t[::20], sol.u[::20, side * side // 2], strict=True):
        print(f"{t:.1f},{u:.6f}")


if __name__ == "__main__":
    main()
