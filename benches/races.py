"""Volterra and fractional equations beside voles and pycaputo, at equal error.

Each setting of each solver is refined until it reaches the goal, and the fastest one counts.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import voles
from matplotlib.figure import Figure
from measure import ROOT, Rows, duration, fastest, native, ratio
from numpy.typing import NDArray
from pycaputo.controller import make_graded_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode import caputo
from pycaputo.stepping import evolve
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.special import erfcx

import parcq
from parcq.kernels import Power, Prony, Sampled, Sum, TimeDomain

Array = NDArray[np.float64]
Solve = Callable[[int], tuple[Array, Array]]


class Run(NamedTuple):
    seconds: float
    error: float
    steps: int
    setting: str


def refine(
    settings: dict[str, Solve], exact: Callable[[Array], Array], goal: float, patience: float
) -> list[Run]:
    """Runs with 10% more steps each, until a setting is well past the goal or too slow."""
    runs = []
    for name, solve in settings.items():
        for steps in sorted({round(4 * 1.1**k) for k in range(110)}):
            try:
                with np.errstate(all="ignore"):
                    t, u = solve(steps)
            except (parcq.MarchError, AssertionError, ValueError):
                continue
            error = float(np.abs(u - exact(t)).max())
            if error < 1e3 * goal or steps >= 256:
                runs.append(Run(fastest(functools.partial(solve, steps), runs=2)[1], error, steps, name))
                if error < 0.1 * goal or runs[-1].seconds > patience:
                    break
    return runs


def from_rust(problem: str, runs: Iterable[Run]) -> list[Run]:
    """The same runs, and so the same errors, timed without Python."""
    return [
        run._replace(seconds=native("race", problem, *run.setting.split(", tol "), run.steps)["seconds"])
        for run in runs
    ]


def our_settings(
    solve: Callable[[str, float, int], tuple[Array, Array]], methods: Iterable[str], tols: Iterable[float]
) -> dict[str, Solve]:
    return {
        f"{method}, tol {tol:.0e}": functools.partial(solve, method, tol)
        for method, tol in itertools.product(methods, tols)
    }


def front(runs: Iterable[Run]) -> list[Run]:
    """The runs that no other beats in both time and error."""
    kept: list[Run] = []
    for run in sorted(runs):
        if run.error < (kept[-1].error if kept else np.inf):
            kept.append(run)
    return kept


def draw(
    name: str, title: str, goal: float, entrants: dict[str, list[Run]], span: tuple[float, float]
) -> None:
    """The work-precision plot, for errors within the `span`."""
    figure = Figure(figsize=(5.2, 3.8), layout="constrained")
    axes = figure.subplots()
    for entrant, runs in entrants.items():
        axes.loglog(
            *zip(*[(r.seconds, r.error) for r in front(runs)], strict=True), "o-", markersize=3, label=entrant
        )
    axes.axhline(goal, color="grey", linewidth=0.6)
    axes.set(xlabel="seconds", ylabel="largest error", title=title, ylim=span)
    axes.legend()
    figure.savefig(ROOT / "docs" / "figures" / f"race-{name}.png", dpi=110)


def report(name: str, title: str, goal: float, entrants: dict[str, list[Run]]) -> Rows:
    """Draws the plot, and gives a row per entrant. The peer comes first."""
    draw(name, title, goal, entrants, span=(0.03 * goal, 1e3 * goal))
    best = [min(run for run in runs if run.error <= goal) for runs in entrants.values()]
    for entrant, run in zip(entrants, best, strict=True):
        speed = "" if run is best[0] else ratio(best[0].seconds / run.seconds)
        yield [
            title if run is best[0] else "",
            entrant,
            f"{run.setting}, {run.steps} steps",
            duration(run.seconds),
            speed,
        ]


def volterra_exact(t: Array) -> Array:
    return 0.5 + 0.5 * np.exp(-2 * t)


def voles_on_samples(kernel: Array, g: Array, **options: Any) -> Array:
    return np.asarray(
        voles.solve_VIE_2(
            kernel_values=kernel, g_values=g, time_step=10 / (len(g) - 1), show_warnings=False, **options
        )
    )


def volterra() -> Rows:
    def sampled(divisions: int, quadrature: str, steps: int) -> tuple[Array, Array]:
        width = divisions**2 if quadrature == "collocation" else divisions
        t = np.linspace(0, 10, steps * width + 1)
        u = voles_on_samples(-np.exp(-t), np.ones_like(t), coll_divs=divisions, quadrature=quadrature)
        # Like parcq's, its error counts at the ends of the steps, where it is smallest.
        return t[::width], u[::width]

    def ours(build: Callable[[], Any], method: str, tol: float, steps: int) -> tuple[Array, Array]:
        sol = parcq.solve_second_kind(build(), 1.0, 10, steps, method=method, tol=tol)
        return sol.t, sol.u

    choices = itertools.product((2, 3, 4, 6, 8), ("collocation", "product"))
    peer = refine(
        {f"{q}, {n + 1} nodes": functools.partial(sampled, n, q) for n, q in choices},
        volterra_exact,
        1e-10,
        0.01,
    )
    methods = [f"{family}{stages}" for family in ("radau", "gauss") for stages in range(3, 8)]
    kernels: dict[str, Callable[[], Any]] = {
        "TimeDomain": lambda: TimeDomain(lambda t: math.exp(-t)),
        "Prony": lambda: Prony([1], [1]),
    }
    runs = {
        name: refine(
            our_settings(functools.partial(ours, build), methods, (1e-8,)), volterra_exact, 1e-10, 0.01
        )
        for name, build in kernels.items()
    }
    yield ["problem", "solver", "best setting", "time", "speed-up"]
    entrants = {
        "voles": peer,
        **{f"parcq, Python, {name}": found for name, found in runs.items()},
        "parcq, Rust, TimeDomain": from_rust(
            "volterra", [r for r in runs["TimeDomain"] if r.error < 1e-7 and r.seconds < 1e-3]
        ),
    }
    yield from report("volterra", "u + exp(-t) ∗ u = 1 to 1e-10", 1e-10, entrants)


def samples() -> Rows:
    steps = 2**20
    t = np.linspace(0, 10, steps + 1)
    kernel, g = -np.exp(-t), np.ones_like(t)

    decay = -kernel

    def ours(build: Callable[[], Any], **options: Any) -> Callable[[], Array]:
        return lambda: parcq.solve_second_kind(build(), g, 10, steps, **options).u

    prony, sampled = functools.partial(Prony, [1], [1]), functools.partial(Sampled, t, decay)

    entrants: dict[str, Callable[[], Array]] = {
        "voles, its defaults": lambda: voles_on_samples(kernel, g),
        "voles, order 2, an unknown per sample": lambda: voles_on_samples(
            kernel, g, coll_divs=1, quadrature="collocation"
        ),
        "voles, fastest: 5 unknowns per 16 samples": lambda: voles_on_samples(
            kernel, g, coll_divs=4, quadrature="collocation"
        ),
        "parcq, `Prony`": ours(prony),
        "parcq, `Prony`, `bdf3`": ours(prony, method="bdf3"),
        "parcq, `Sampled`": ours(sampled),
        "parcq, `Sampled`, `bdf3`": ours(sampled, method="bdf3"),
        'parcq, `Sampled`, `history="fft"`': ours(sampled, history="fft"),
    }
    # Taking turns lets a slow spell of the machine hit all alike.
    rounds = [{name: fastest(job, runs=1) for name, job in entrants.items()} for _ in range(8)]
    results = {name: min((runs[name] for runs in rounds), key=lambda run: run[1]) for name in entrants}
    yield ["solver", "largest error", "time", "against voles' defaults", "against its fastest"]
    peer = [seconds for name, (_, seconds) in results.items() if name.startswith("voles")]
    for name, (u, seconds) in results.items():
        yield [
            name,
            f"{np.abs(u - volterra_exact(t)).max():.0e}",
            duration(seconds),
            *(ratio(theirs / seconds) if name.startswith("parcq") else "" for theirs in (peer[0], min(peer))),
        ]


def subdiffusion() -> Rows:
    yield ["grid", "steps", "nonlinear", "times the linear function", "times the linear `Sum`"]
    for shape, steps in itertools.product([(10_000,), (100, 100)], (100, 1000)):
        nonlinear, *linear = subdiffusion_times(shape, steps)
        yield [
            " × ".join(map(str, shape)),
            str(steps),
            duration(nonlinear),
            *(ratio(nonlinear / own) for own in linear),
        ]


def subdiffusion_times(shape: tuple[int, ...], steps: int) -> list[float]:
    n = shape[0]
    x, line = np.arange(1, n + 1) / (n + 1), sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n)) * (n + 1) ** 2
    laplacian = functools.reduce(sparse.kronsum, [line] * len(shape)).tocsr()
    u0 = functools.reduce(np.kron, [4 * x * (1 - x)] * len(shape))
    identity, load = sparse.identity(u0.size, format="csr"), laplacian @ u0
    g = parcq.Term(
        lambda t, u: laplacian @ u + u - u * u * u, lambda t, u: laplacian + sparse.diags(1 - 3 * u * u)
    )
    jobs: list[Callable[[], object]] = [
        lambda: parcq.solve_caputo(0.5, g, u0, 1, steps),
        lambda: parcq.solve(lambda s: s**0.5 * identity - laplacian, lambda t: load, 1, steps, sector=1.0),
        lambda: parcq.solve(Sum([(Power(0.5), identity), (-1, laplacian)]), lambda t: load, 1, steps),
    ]
    rounds = [[fastest(job, runs=1)[1] for job in jobs] for _ in range(3)]
    return [min(times) for times in zip(*rounds, strict=True)]


def brusselator(t: float, u: Array) -> Array:
    x, y = u
    return np.array([1 - 4 * x + x * x * y, 3 * x - x * x * y])


def brusselator_jacobian(t: float, u: Array) -> Array:
    x, y = u
    return np.array([[2 * x * y - 4, x * x], [3 - 2 * x * y, -x * x]])


def race_caputo(
    name: str, title: str, alpha: float, g: Any, jacobian: Any, u0: Any, exact: Callable[[Array], Array]
) -> Rows:
    def peer(kind: Any, extra: dict[str, Any], grading: float, steps: int) -> tuple[Array, Array]:
        start = np.atleast_1d(u0)
        control = make_graded_controller(0.0, 5.0, steps, r=grading)
        method = kind(
            ds=(CaputoDerivative(alpha),) * start.size, control=control, source=g, y0=(start,), **extra
        )
        events = [e for e in evolve(method, dtinit=control.timesteps[0]) if isinstance(e, StepCompleted)]
        return np.array([e.t for e in events]), np.array([e.y for e in events]).reshape(-1, *np.shape(u0))

    def ours(method: str, tol: float, steps: int) -> tuple[Array, Array]:
        sol = parcq.solve_caputo(alpha, g, u0, 5, steps, method=method, tol=tol)
        return sol.t, sol.u

    kinds = {
        "Trapezoidal": (caputo.Trapezoidal, {"source_jac": jacobian}),
        "PECE": (caputo.PECE, {"corrector_iterations": 2}),
        "ExplicitTrapezoidal": (caputo.ExplicitTrapezoidal, {}),
    }
    graded = {
        f"{label}, grading {r}": functools.partial(peer, *kind, r)
        for label, kind in kinds.items()
        for r in (1.5, 2, 3)
    }
    methods = ("bdf2", "trapezoidal", "bdf3", "bdf4", "bdf5")
    runs = refine(our_settings(ours, methods, [1e-6]), exact, 1e-5, 0.02)
    entrants = {
        "pycaputo": refine(graded, exact, 1e-5, 0.4),
        "parcq, Python": runs,
        "parcq, Rust": from_rust(name, [r for r in runs if r.error < 1e-3]),
    }
    yield from report(name, title, 1e-5, entrants)


def fractional() -> Rows:
    yield ["problem", "solver", "best setting", "time", "speed-up"]
    minus_one = np.array([-1.0])
    yield from race_caputo(
        "relaxation",
        "D^½ u = -u to 1e-5",
        0.5,
        lambda t, u: -u,
        lambda t, u: minus_one,
        1.0,
        lambda t: erfcx(np.sqrt(t)),
    )
    # The reference is a fine run, interpolated in t^α, in which the solution is smooth enough.
    # pycaputo's convergence to it confirms it.
    start = np.array([1.2, 2.8])
    fine = parcq.solve_caputo(0.8, brusselator, start, 5, 200_000, tol=1e-11)
    spline = CubicSpline(fine.t**0.8, fine.u)
    yield from race_caputo(
        "brusselator",
        "Brusselator, α = 0.8, to 1e-5",
        0.8,
        brusselator,
        brusselator_jacobian,
        start,
        lambda t: spline(t**0.8),
    )


SECTIONS = {"volterra": volterra, "samples": samples, "subdiffusion": subdiffusion, "fractional": fractional}
