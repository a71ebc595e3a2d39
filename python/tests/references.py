"""Equations with solutions that owe nothing to parcq, for the tests and benchmarks of its error control."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

import parcq
from parcq.kernels import MittagLeffler, Power, Prony, Sum


def mittag_leffler(alpha, x):
    """E_α(-x) for x ≥ 0, as an integral along the cut, plus the residues that orders above 1 have."""
    x = np.asarray(x, float)
    if alpha == 1:
        return np.exp(-x)
    spacing = min(0.1, 0.15 * math.pi * abs(1 - alpha) / alpha) * alpha
    v = np.exp(np.arange(-75, 75, spacing))
    density = (
        v / (v * v + 2 * v * math.cos(math.pi * alpha) + 1) * math.sin(math.pi * alpha) / (math.pi * alpha)
    )
    with np.errstate(over="ignore"):
        cut = [spacing * density @ np.exp(-((point * v) ** (1 / alpha))) for point in x.flat]
    poles = 2 / alpha * np.exp(x ** (1 / alpha) * np.exp(1j * math.pi / alpha)).real if alpha > 1 else 0
    return np.reshape(cut, x.shape) + poles


def collocation(alpha, g, u0, t_end, longest, ratio=1.6, nodes=12, first=1e-28):
    """Solves D^α u = g by product integration on a geometric mesh, with the whole sum at each step."""
    u0 = np.atleast_1d(u0)
    orders, d = np.broadcast_to(alpha, u0.shape), u0.size
    mesh = [0.0, first * t_end]
    while mesh[-1] < t_end:
        mesh.append(mesh[-1] + min(longest, (ratio - 1) * mesh[-1]))
    mesh = np.array(mesh)
    c = np.append(special.roots_jacobi(nodes - 1, 1, 0)[0], 1) / 2 + 0.5
    fit = np.linalg.inv(legendre.legvander(2 * c - 1, nodes - 1))

    def lagrange(x):
        return legendre.legvander(2 * x - 1, nodes - 1) @ fit

    gauss, gauss_weights = legendre.leggauss(nodes + 2)
    edges = np.append(1 - 0.4 ** np.arange(9), 1)
    near = (edges[:-1, None] + np.diff(edges)[:, None] * (gauss + 1) / 2).ravel()
    near_weights = (np.diff(edges)[:, None] * gauss_weights / 2).ravel()[:, None] * lagrange(near)
    within_step = []
    for order in orders:
        x, w = special.roots_jacobi(nodes, order - 1, 0)
        within_step.append([(end / 2) ** order * w @ lagrange(end * (x + 1) / 2) for end in c])
    within_step, rates, values, u = np.array(within_step), [], [], np.tile(u0, (nodes, 1))

    def at(times, u):
        return np.array(
            [np.atleast_1d(g(t, row if d > 1 else row[0])) for t, row in zip(times, u, strict=True)]
        )

    for n, (start, h) in enumerate(zip(mesh, np.diff(mesh), strict=False)):
        times, known = start + h * c, np.tile(u0, (nodes, 1))
        far = max(n - 2, 0)
        widths = np.diff(mesh)[:far, None]
        pieces = [
            (
                (mesh[:far, None] + widths * c).ravel(),
                (widths * fit[0]).reshape(-1, 1) * np.reshape(rates[:far], (-1, d)),
            )
        ]
        for k in range(far, n):
            width = mesh[k + 1] - mesh[k]
            pieces.append((mesh[k] + width * near, width * near_weights @ rates[k]))
        for points, masses in pieces:
            for i, order in enumerate(orders):
                known[:, i] += (times[:, None] - points) ** (order - 1) @ masses[:, i] / math.gamma(order)
        weights = within_step * (h**orders / special.gamma(orders))[:, None, None]
        u = np.tile(u[-1], (nodes, 1))
        for _ in range(40):
            rate, shifts = at(times, u), 1e-7 * (np.abs(u).max(0) + 1e-12)
            slopes = np.stack([(at(times, u + shift) - rate) / shift.sum() for shift in np.diag(shifts)], -1)
            matrix = np.eye(nodes * d) - np.einsum("iab,bij->aibj", weights, slopes).reshape(nodes * d, -1)
            update = np.linalg.solve(matrix, (u - known - np.einsum("iab,bi->ai", weights, rate)).ravel())
            u = u - update.reshape(u.shape)
            if (np.abs(update.reshape(u.shape)) <= 1e-12 * np.abs(u).max(0) + 1e-30).all():
                break
        rates.append(at(times, u))
        values.append(u)

    def solution(t):
        steps = np.searchsorted(mesh[1:-1], t)
        found = np.einsum(
            "na,nai->ni", lagrange((t - mesh[steps]) / np.diff(mesh)[steps]), np.array(values)[steps]
        )
        found = np.where((t == 0)[:, None], u0, found)
        return found if d > 1 else found[:, 0]

    return solution


class Case(NamedTuple):
    t_end: float
    solve: Callable[..., parcq.Solution]
    # Makes the solution, which may take a while.
    exact: Callable[[], Callable[[Any], Any]]


def caputo(alpha, g, u0, t_end, exact=None, **mesh):
    reference = functools.cache(lambda: exact or collocation(alpha, g, u0, t_end, **mesh))
    return Case(t_end, functools.partial(parcq.solve_caputo, alpha, g, u0, t_end), reference)


def relaxation(alpha, rate=1.0, t_end=10.0):
    return caputo(alpha, lambda t, u: -rate * u, 1.0, t_end, lambda t: mittag_leffler(alpha, rate * t**alpha))


def stiff_system():
    rates, modes = np.array([1.0, 1e3, 1e6]), np.array([[1.0, 1, 1], [1, 2, 1], [1, 1, 3]])
    matrix = modes @ np.diag(-rates) @ np.linalg.inv(modes)
    return caputo(
        0.6,
        lambda t, u: matrix @ u,
        modes.sum(1),
        10.0,
        lambda t: mittag_leffler(0.6, np.outer(t**0.6, rates)) @ modes.T,
    )


def brusselator(t, u):
    x, y = u
    return np.array([1 - 4 * x + x * x * y, 3 * x - x * x * y])


def van_der_pol(t, u):
    x, y = u
    return np.array([y, 5 * (1 - x * x) * y - x])


def robertson(t, y):
    slow, medium, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return np.array([medium - slow, slow - medium - fast, fast])


def rough_heston(t, h, z=50.0):
    return -0.5 * (z * z + 1j * z) + (-0.681j * 0.331 * z - 0.1) * h + 0.5 * 0.331**2 * h * h


def singular_source(t, u):
    return math.gamma(1.3) / math.gamma(0.8) * t**-0.2 + t**0.3 - u


def switched(t, u):
    return float(t > 1) - u


def switched_exact(t):
    return 1 - mittag_leffler(0.7, np.maximum(t - 1, 0) ** 0.7)


def subdiffusion():
    """On 30 points, with a sum for the kernel."""
    n = 30
    stiffness = (n + 1) ** 2 * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
    rates, modes = np.linalg.eigh(stiffness)

    def exact(t):
        return (1 - mittag_leffler(0.5, np.outer(np.sqrt(t), rates))) * (modes.sum(0) / rates * 10) @ modes.T

    kernel = Sum([(Power(0.5), np.eye(n)), (1.0, stiffness)])
    return Case(1.0, functools.partial(parcq.solve, kernel, lambda t: np.full(n, 10.0), 1.0), lambda: exact)


def closed(solve, kernel, rhs, t_end, exact, **options):
    return Case(t_end, functools.partial(solve, kernel, rhs, t_end, **options), lambda: exact)


CASES = {
    **{f"Relaxation, α = {alpha}": relaxation(alpha) for alpha in (0.05, 0.3, 0.5, 0.9, 1, 1.5, 1.9)},
    "Relaxation, α = 0.3, rate 10⁴, to t = 10⁶": relaxation(0.3, 1e4, 1e6),
    "Three coupled rates from 1 to 10⁶, α = 0.6": stiff_system(),
    "Riccati, α = 0.5": caputo(0.5, lambda t, u: 1 + 2 * u - u * u, 0.0, 5.0, longest=0.05),
    "Brusselator, α = (0.8, 0.7), to t = 50": caputo([0.8, 0.7], brusselator, [1.2, 2.8], 50.0, longest=0.1),
    "Van der Pol, μ = 5, α = 0.9": caputo(0.9, van_der_pol, [2.0, 0.0], 20.0, longest=0.025),
    "Rough Heston, α = 0.6, frequency 50": caputo(0.6, rough_heston, 0j, 1.0, longest=0.02),
    "Robertson, α = 0.7, to t = 10⁵": caputo(0.7, robertson, [1.0, 0.0, 0.0], 1e5, longest=1e4, ratio=1.3),
    "A source that is infinite at t = 0": caputo(0.5, singular_source, 0.0, 1.0, lambda t: t**0.3),
    "A source that is switched on, undeclared": caputo(0.7, switched, 0.0, 3.0, switched_exact),
    "Abel, first kind": closed(
        parcq.solve_first_kind,
        Power(-0.5),
        lambda t: t + math.sqrt(t),
        4.0,
        lambda t: 2 * np.sqrt(t / math.pi) + math.sqrt(math.pi) / 2,
    ),
    "Abel, second kind, as a function with a sector": closed(
        parcq.solve_second_kind,
        lambda s: s**-0.5,
        1.0,
        100.0,
        lambda t: special.erfcx(np.sqrt(t)),
        sector=1.2,
    ),
    "Creep under a Mittag-Leffler law": closed(
        parcq.solve, MittagLeffler(0.6, 2.0) * Power(1), 1.0, 50.0, lambda t: 1 + 2 * t**0.6 / math.gamma(1.6)
    ),
    "Prony series, second kind": closed(
        parcq.solve_second_kind,
        Prony([1e3], [1.0]),
        1.0,
        10.0,
        lambda t: (1 + 1e3 * np.exp(-1001 * t)) / 1001,
    ),
    "Subdiffusion on 30 points, as a sum": subdiffusion(),
}


def errors_of(case, rtol, atol):
    """The solution, and its largest error over the tolerance and over the estimate, at and between steps."""
    sol = case.solve(rtol=rtol, atol=atol)
    picks = np.unique(np.linspace(0, len(sol.t) - 2, 120).astype(int))
    t = np.concatenate([sol.t[picks], 0.7 * sol.t[picks] + 0.3 * sol.t[picks + 1], sol.t[-1:]])
    exact = case.exact()(t)
    error = np.abs(sol(t) - exact)
    return sol, (error / (atol + rtol * np.abs(exact))).max(), error.max() / sol.error_estimate
