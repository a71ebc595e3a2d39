"""Scattering off a cube to a given error, beside bempp-cl and NGSolve."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import frequency_sums as peers
import numpy as np
from frequency_sums import Array, Complex, Pulse, error
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from measure import DATA, ROOT, Rows, command, duration, program, ratio, size
from scipy.interpolate import make_interp_spline
from series import spectrum

import parcq

CUBE = DATA / "cube-fine.msh"
PULSE = Pulse((0.8, 0.48, 0.36), 10, 2.5, 6, [(-1.5, 0.3, 0.2), (2, 1, 0.7), (0.4, -1.6, 1.3)])
GOALS = (1e-2, 1e-3, 1e-4)
HEADLINE = 1e-3
METHODS = [(family, stages) for family in ("radau", "gauss") for stages in (3, 5, 7)]


class Run(NamedTuple):
    seconds: float
    error: float
    setting: str
    memory: float | None = None


@functools.cache
def converged() -> tuple[Array, Array]:
    """The field from the exact operator, for so long that its Laplace transform is known."""
    options = f"{PULSE._replace(t_end=12).options()} --method radau5 --steps 160 --tol 1e-6 --all-at-once"
    _, field = command(program("parcq"), CUBE, options)
    times = np.linspace(0, 12, 1201)
    return times, make_interp_spline(field[:, 0], field[:, 1:], k=9)(times)


def exact_at(times: Array) -> Array:
    return np.asarray(make_interp_spline(*converged(), k=5)(times))


def transfer(ks: Complex) -> Complex:
    times, field = converged()
    transform = np.exp(1j * np.outer(ks, times)) @ field * times[1]
    return np.asarray(transform / spectrum(ks, PULSE.sharpness, PULSE.delay)[:, None])


def scatter(setting: str) -> Run:
    stats, field = command(program("parcq"), CUBE, f"{PULSE.options()} {setting}")
    # The peak is that of the whole field, which few steps may miss.
    distance = np.abs(field[:, 1:] - exact_at(field[:, 0])).max() / np.abs(converged()[1]).max()
    return Run(stats["seconds"], distance, setting, stats["bytes"])


@functools.cache
def ladder(family: str, stages: int) -> dict[int, Run]:
    """Runs on shells with more and more steps, until the last goal is met."""
    runs, steps = {}, 42 // stages
    while steps * stages < 300 and not any(run.error <= GOALS[-1] for run in runs.values()):
        runs[steps] = scatter(f"--method {family}{stages} --steps {steps} --assembly shells")
        steps = math.ceil(1.08 * steps)
    return runs


def on_table(method: tuple[str, int], goal: float) -> Run:
    """A run with the fewest steps and the loosest tolerance that meet the goal."""
    runs = ladder(*method)
    steps = min((steps for steps, run in runs.items() if run.error <= goal), default=max(runs))
    for tol in (min(goal, 1e-3), min(goal, 1e-3) / 10):
        run = scatter(f"--method {method[0]}{method[1]} --steps {steps} --tol {tol:g} --assembly table")
        if run.error <= goal:
            break
    return run


def on_tables() -> list[Run]:
    """Tables are slow, so only the headline's goal tries every method."""
    marches = {method: on_table(method, HEADLINE) for method in METHODS}
    method = min(METHODS, key=lambda method: (marches[method].error > HEADLINE, marches[method].seconds))
    return [*marches.values(), *(on_table(method, goal) for goal in GOALS if goal != HEADLINE)]


def by_frequencies(goal: float, solvers: dict[str, peers.Helmholtz]) -> Iterator[Run]:
    """Tries the `solvers` in turn, until one meets the goal."""
    mesh, times = parcq.Mesh.read(CUBE), np.linspace(0, PULSE.t_end, 17)
    ks = peers.fewest_wavenumbers(PULSE, transfer, times, exact_at(times), 0.8 * goal)
    for setting, solve in solvers.items():
        values, seconds = zip(*(peers.echo_of(solve, mesh, PULSE, k) for k in ks), strict=True)
        distance = error(PULSE.field(values, ks, times), exact_at(times))
        yield Run(sum(seconds), distance, f"{len(ks)} frequencies, {setting}")
        if distance <= goal:
            return


def draw(entrants: dict[str, list[Run]]) -> None:
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for entrant, runs in entrants.items():
        front = [
            run for run in sorted(runs) if all(other.error >= run.error for other in runs if other < run)
        ]
        axes.loglog([run.seconds for run in front], [run.error for run in front], "o-", ms=3, label=entrant)
    axes.axhline(HEADLINE, color="grey", linewidth=0.6)
    axes.set(xlabel="seconds", ylabel="largest error", title="A cube of 2748 triangles", ylim=(3e-5, 3e-2))
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter="")
    figure.legend(loc="outside lower center", ncols=3, fontsize="small", frameon=False)
    figure.savefig(ROOT / "docs" / "figures" / "race-scattering.png", dpi=110)


def cube() -> Rows:
    mesh = parcq.Mesh.read(CUBE)
    dense = {f"quadrature order {order}": peers.bempp(mesh, order) for order in (1, 2, 3, 4, 6)}
    multipole = {
        f"quadrature bonus {bonus}, GMRES to {tol:.0e}": peers.ngsolve(mesh, tol, bonus, fmm_minorder=6)
        for bonus, tol in ((0, 1e-3), (1, 3e-4), (1, 1e-4), (2, 1e-4))
    }
    entrants = {
        "parcq, shells": [run for method in METHODS for run in ladder(*method).values()],
        "parcq, table": on_tables(),
        "bempp-cl": [run for goal in GOALS for run in by_frequencies(goal, dense)],
        "NGSolve": list(by_frequencies(HEADLINE, multipole)),
    }
    draw(entrants)
    best = {name: min(run for run in runs if run.error <= HEADLINE) for name, runs in entrants.items()}
    ours = best["parcq, shells"]
    yield [
        "solver",
        "fastest setting",
        "error",
        "time",
        "peak memory",
        "time and memory over those of shells",
    ]
    for name, (seconds, distance, setting, memory) in best.items():
        ratios = [seconds / ours.seconds, *([memory / ours.memory] if memory else [])]
        yield [
            name,
            f"`{setting}`" if memory else setting,
            f"{distance:.1e}",
            duration(seconds),
            size(memory) if memory else "",
            "" if name == "parcq, shells" else ", ".join(map(ratio, ratios)),
        ]


SECTIONS = {"cube": cube}
