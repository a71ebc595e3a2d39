"""Solutions by residues, by a contour, by series of echoes, and by SciPy. None of them calls parcq.

A `*_response` takes a scalar law L, data f and times, and solves L(∂t)u = f from rest.
"""

import itertools
import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy import integrate, special

from .laws import transform

# The upper half of a Talbot contour with Weideman's parameters, and 28 nodes in all.
_ANGLES = (np.arange(14) + 0.5) * math.pi / 14
_COT = 1 / np.tan(0.6407 * _ANGLES)
_NODES = 28 * (0.5017 * _ANGLES * _COT - 0.6122 + 0.2645j * _ANGLES)
_WEIGHTS = 2 * np.exp(_NODES) * (0.5017 * (_COT - 0.6407 * _ANGLES * (1 + _COT**2)) + 0.2645j)


def invert(function, t):
    """The inverse of a Laplace transform that is singular on the negative axis alone; at 0, its limit."""
    t = np.maximum(t, 1e-90)
    return (function(_NODES / t[:, None]) * _WEIGHTS).imag.sum(-1) / t


def contour_response(law, data, t):
    total = np.zeros(t.shape)
    for start, piece in (pair for part in data.parts for pair in part.transforms()):
        late = t >= start
        total[late] += invert(lambda s, piece=piece: piece(s) / transform(law, s), t[late] - start)
    return total


def modes(law):
    """1/L(s) = direct + Σ residue/(s - pole), for a rational L whose zeros are simple."""
    above, below = Polynomial([0]), Polynomial([1])
    for term in law:
        factor = Polynomial([term.rate, 1]) ** abs(term.power)
        if term.power < 0:
            above, below = above * factor + term.weight * below, below * factor
        else:
            above += term.weight * factor * below
    poles, slope = above.roots().astype(complex), above.deriv()
    for _ in range(3):  # Eigenvalues lose the small zeros beside large ones.
        poles -= above(poles) / slope(poles)
    direct = (below.coef[-1] / above.coef[-1]).real if above.degree() == below.degree() else 0
    return direct, poles, below(poles) / slope(poles)


def modal_response(law, data, t):
    direct, poles, residues = modes(law)
    ringing = sum(residue * data.filtered(pole, t) for pole, residue in zip(poles, residues, strict=True))
    return direct * data.values(t) + ringing.real


def echo_response(law, data, t):
    """Of 1 + a·exp(-sD)."""
    a, delay = law[1].weight, law[1].delay
    return sum((-a) ** j * data.values(t - j * delay) for j in range(int(t.max() / delay) + 1))


def lag_response(law, data, t):
    """Of s + a + b·exp(-sD) with |b| < a, to steps and boxes."""
    a, b, delay = law[1].weight, law[2].weight, law[2].delay
    j = np.arange(int(t.max() / delay) + 1)

    def to_step(start):
        return special.gammainc(j + 1, a * np.maximum(t[:, None] - start - j * delay, 0)) @ (-b / a) ** j / a

    return sum(part.heights[0] * (to_step(part.start) - to_step(part.end)) for part in data.parts)


def ode(g, u0, t_end, switches=()):
    """Solves u' = g piece by piece, with each component held to its own size, however small."""
    edges, pieces, u = [0.0, *(t for t in switches if t < t_end), t_end], [], np.array(u0, float)
    atol = 1e-15 * np.where(u == 0, 0.1, np.abs(u))
    for start, end in itertools.pairwise(edges):

        def inside(t, u, last=math.nextafter(end, 0)):  # noqa: B008
            return g(min(t, last), u)

        run = integrate.solve_ivp(inside, (start, end), u, "DOP853", dense_output=True, rtol=3e-14, atol=atol)
        assert run.success, run.message
        pieces.append(run.sol)
        u = run.y[:, -1]

    def solution(t):
        found, owners = np.empty((t.size, u.size)), np.searchsorted(edges[1:-1], t)
        for owner in np.unique(owners):
            found[owners == owner] = pieces[owner](t[owners == owner]).T
        return found

    return solution
