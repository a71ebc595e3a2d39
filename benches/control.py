"""Solves to a tolerance: their true errors, a race with pycaputo, and equal steps in bounded memory."""

import functools
import itertools
import json
import logging
import math
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from measure import ROOT, Rows, duration, fastest, peak_memory, ratio, size
from pycaputo import controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepAccepted
from pycaputo.fode import caputo
from pycaputo.stepping import evolve
from races import Array, Run, brusselator, brusselator_jacobian, draw
from scipy.special import erfcx

import parcq

sys.path.append(str(ROOT / "python" / "tests"))
import references  # noqa: E402

GOAL = 1e-8
# For each round of the peer's settings: the seconds that one run may take, and how many take part.
ROUNDS = [(0.1, 99), (0.4, 8), (1.6, 4), (6.4, 2), (25.0, 1)]


def true_errors() -> Rows:
    yield ["problem", "error over tolerance", "error over estimate", "steps at 1e-3", "at 1e-10"]
    for name, case in references.CASES.items():
        runs = [references.errors_of(case, 10.0**-k, 10.0 ** (-k - 3)) for k in range(3, 11)]
        solutions, of_tolerance, of_estimate = zip(*runs, strict=True)
        steps = [str(solutions[k].stats["steps"]) for k in (0, -1)]
        yield [name, f"{max(of_tolerance):.2g}", f"{min(of_estimate):.2f} to {max(of_estimate):.2f}", *steps]


def kinetics() -> Rows:
    case, times = references.CASES["Robertson, α = 0.7, to t = 10⁵"], np.logspace(-6, 5, 221)
    yield ["`rtol`", "`atol`", "steps", "rejected", "y₁", "y₂", "y₃"]
    for rtol, atol in [(1e-6, 0), (1e-7, 1e-20), (1e-7, 1e-11)]:
        sol = case.solve(rtol=rtol, atol=atol, t_eval=times)
        errors = np.abs(sol.u / case.exact()(times) - 1).max(0)
        counts = [str(sol.stats[name]) for name in ("steps", "rejected_steps")]
        yield [f"{rtol:g}", f"{atol:g}", *counts, *(f"{error:.0e}" for error in errors)]


class Race:
    """One equation on [0, t_end], with its solution."""

    def __init__(
        self, alpha: float, g: Any, jacobian: Any, u0: Any, t_end: float, exact: Callable[[Array], Array]
    ) -> None:
        self.alpha, self.g, self.jacobian, self.u0, self.t_end, self.exact = (
            alpha,
            g,
            jacobian,
            u0,
            t_end,
            exact,
        )

    def ours(self) -> list[Run]:
        runs = []
        for rtol in np.logspace(-3, -10, 22):
            solve = functools.partial(
                parcq.solve_caputo, self.alpha, self.g, self.u0, self.t_end, rtol=rtol, atol=rtol
            )
            sol, seconds = fastest(solve)
            # Its few steps have errors far below those in between, which count too.
            t = np.append(
                (sol.t[:-1, None] + np.diff(sol.t)[:, None] * [0, 0.02, 0.3, 0.6, 0.9]).ravel(), self.t_end
            )
            runs.append(
                Run(
                    seconds,
                    float(np.abs(sol(t) - self.exact(t)).max()),
                    sol.stats["steps"],
                    f"`rtol` = `atol` = {rtol:.0e}",
                )
            )
        return runs

    def control(self, name: str, effort: float) -> Any:
        """The steps grow about as the `effort` does."""
        if name.startswith("grading"):
            return controller.make_graded_controller(0.0, self.t_end, round(effort), r=float(name.split()[1]))
        # Its methods take no other adaptive controller.
        return controller.make_jannelli_controller(
            0.0, self.t_end, dtmin=1e-14, chimin=0.5 / effort, chimax=2 / effort
        )

    def peer(self, setting: tuple[str, str], effort: float, patience: float) -> Run | None:
        """Nothing if it takes too long."""
        start, control = np.atleast_1d(self.u0), self.control(setting[1], effort)
        extra = {"Trapezoidal": {"source_jac": self.jacobian}, "ExplicitTrapezoidal": {}}.get(
            setting[0], {"corrector_iterations": 2}
        )
        ds = (CaputoDerivative(self.alpha),) * start.size
        method = getattr(caputo, setting[0])(ds=ds, control=control, source=self.g, y0=(start,), **extra)
        began, events = time.perf_counter(), []
        try:
            with np.errstate(all="ignore"):
                for event in evolve(method, dtinit=getattr(control, "timesteps", [1e-14])[0]):
                    events += (
                        [event] if isinstance(event, StepAccepted) and event.t < 1.000001 * self.t_end else []
                    )
                    if time.perf_counter() - began > patience:
                        return None
        except (AssertionError, RuntimeError, ValueError, np.linalg.LinAlgError):
            events = []
        seconds, error = time.perf_counter() - began, math.inf
        if events and events[-1].t > 0.9 * self.t_end:
            picks = np.unique(
                [
                    *range(min(50, len(events))),
                    *np.geomspace(1, len(events), 400).astype(int) - 1,
                    *range(0, len(events), 1 + len(events) // 400),
                ]
            )
            t, u = (np.array([getattr(events[k], name) for k in picks]) for name in "ty")
            error = float(
                np.nan_to_num(np.abs(u.reshape(-1, *np.shape(self.u0)) - self.exact(t)).max(), nan=math.inf)
            )
        return Run(seconds, error, len(events), ", ".join(setting))

    def theirs(self) -> list[Run]:
        """The closest settings get ever more time. Those that pass then take just the steps they need."""
        controls = [*(f"grading {r}" for r in (1.5, 2, 2.5, 3, 4, 6)), "adaptive"]
        methods = ["Trapezoidal", "PECE", "ModifiedPECE", "ExplicitTrapezoidal"]
        done: dict[tuple[str, str], dict[float, Run]] = {
            setting: {} for setting in itertools.product(methods, controls)
        }

        def closest(setting: tuple[str, str]) -> float:
            return min((run.error for run in done[setting].values()), default=math.inf)

        def is_falling(setting: tuple[str, str]) -> bool:
            """On steep meshes the error rises again with the steps."""
            return all(run.error <= closest(setting) for run in list(done[setting].values())[-1:])

        for patience, count in ROUNDS:
            for setting in sorted(filter(is_falling, done), key=closest)[:count]:
                effort = 2 * max(done[setting], default=16)
                while (
                    closest(setting) > GOAL and effort < 1e7 and (run := self.peer(setting, effort, patience))
                ):
                    done[setting][effort], effort = run, 2 * effort
        for setting, runs in done.items():
            if closest(setting) <= GOAL and len(runs) > 1:
                (_, coarse), (effort, fine) = list(runs.items())[-2:]
                effort *= 1.02 * 2 ** (math.log(fine.error / GOAL) / math.log(coarse.error / fine.error))
                runs[effort] = self.peer(setting, effort, math.inf) or fine
        return [run for runs in done.values() for run in runs.values()]


def races() -> dict[str, tuple[str, Race]]:
    def riccati(t: float, u: Any) -> Any:
        return 1 + 2 * u - u * u

    def robertson_jacobian(t: float, y: Array) -> Array:
        rows = [
            [-0.04, 1e4 * y[2], 1e4 * y[1]],
            [0.04, -1e4 * y[2] - 6e7 * y[1], -1e4 * y[1]],
            [0, 6e7 * y[1], 0],
        ]
        return np.array(rows)

    def solved(alpha: float, g: Any, jacobian: Any, u0: Any, t_end: float) -> Race:
        return Race(alpha, g, jacobian, u0, t_end, references.collocation(alpha, g, u0, t_end, t_end / 100))

    rate = np.array([-100.0])
    return {
        "stiff": (
            "D^½ u = -100u",
            Race(0.5, lambda t, u: -100 * u, lambda t, u: rate, 1.0, 5, lambda t: erfcx(100 * np.sqrt(t))),
        ),
        "robertson": (
            "Robertson, α = 0.7, to t = 40",
            solved(0.7, references.robertson, robertson_jacobian, np.array([1.0, 0, 0]), 40),
        ),
        "riccati": ("Riccati, α = 0.5", solved(0.5, riccati, lambda t, u: 2 - 2 * u, 0.0, 5)),
        "oscillator": (
            "Brusselator, α = 0.8",
            solved(0.8, brusselator, brusselator_jacobian, np.array([1.2, 2.8]), 5),
        ),
    }


def precision() -> Rows:
    logging.disable(logging.ERROR)
    yield ["problem", "solver", "best setting", "error", "time", "speed-up"]
    for name, (title, race) in races().items():
        entrants = {"pycaputo": race.theirs(), "parcq": race.ours()}
        draw(name, title, GOAL, entrants, span=(1e-11, 1e-3))
        peer, ours = (
            min(runs, key=lambda run: (max(run.error, GOAL), run.seconds)) for runs in entrants.values()
        )
        speed = ("over " if peer.error > GOAL else "") + ratio(peer.seconds / ours.seconds)
        for solver, run, first, last in [("pycaputo", peer, title, ""), ("parcq", ours, "", speed)]:
            yield [
                first,
                solver,
                f"{run.setting}, {run.steps} steps",
                f"{run.error:.1e}",
                duration(run.seconds),
                last,
            ]
    logging.disable(logging.NOTSET)


# Each runs in a process of its own, with nothing imported that it does not need.
RELAXATION = """
import math, sys, time, parcq
kernel, steps = parcq.kernels.Power(-0.5), int(sys.argv[1])
def solve():
    if sys.argv[2] == "native":
        return parcq.solve_second_kind(kernel, 1.0, 10, steps, keep_every=steps // 100)
    return parcq.solve_caputo(0.5, lambda t, u: -u, 1.0, 10, steps, keep_every=steps // 100)
seconds = math.inf
for _ in range(1 if steps > 10**6 else 10):
    start, sol = time.perf_counter(), solve()
    seconds = min(seconds, time.perf_counter() - start)
error = max(abs(u - math.exp(t) * math.erfc(t**0.5)) for t, u in zip(sol.t, sol.u))
"""
SUBDIFFUSION = """
import functools, math, sys, time, numpy as np, parcq
from scipy import sparse, special
steps, *shape = map(int, sys.argv[2:])
n = shape[0]
line = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (n, n)) * (n + 1) ** 2
laplacian = functools.reduce(sparse.kronsum, [line] * len(shape)).tocsr()
u0 = functools.reduce(np.kron, [np.sin(np.pi * np.arange(1, n + 1) / (n + 1))] * len(shape))
start = time.perf_counter()
if sys.argv[1] == "function":
    mass, source = sparse.identity(u0.size, format="csr"), laplacian @ u0
    kernel = lambda s: s**0.5 * mass - laplacian
    sol = parcq.solve(kernel, lambda t: source, 1, steps, keep_every=steps // 10, sector=1.5)
else:
    g = parcq.Term(lambda t, u: laplacian @ u, lambda t, u: laplacian)
    sol = parcq.solve_caputo(0.5, g, u0, 1, steps, keep_every=steps // 10)
seconds, rate = time.perf_counter() - start, len(shape) * (2 * (n + 1) * math.sin(math.pi / 2 / (n + 1))) ** 2
error = np.abs(sol.u - np.outer(special.erfcx(rate * np.sqrt(sol.t)) - (sys.argv[1] == "function"), u0)).max()
"""


def apart(script: str, *arguments: object) -> tuple[float, float, int]:
    """The seconds and the error that the `script` finds, and the peak memory of its whole process."""
    line = [
        sys.executable,
        "-c",
        f"{script}\nprint([seconds, float(error)], flush=True); input()",
        *map(str, arguments),
    ]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        seconds, error = json.loads(process.stdout.readline())
        peak = peak_memory(process.pid)
        process.communicate("\n")
    return seconds, error, peak


def bounded() -> Rows:
    yield ["problem", "steps", "error", "time", "per step", "against 10⁵ steps", "peak memory"]
    for title, kind in [
        ("D^½ u = -u, with a Python function", "python"),
        ("The same as a linear equation", "native"),
    ]:
        runs = {steps: apart(RELAXATION, steps, kind) for steps in (10**5, 10**8)}
        for steps, (seconds, error, peak) in runs.items():
            against = f"{seconds / steps / (runs[10**5][0] / 10**5):.2f}×"
            yield [
                title,
                f"{steps:.0e}",
                f"{error:.0e}",
                duration(seconds),
                duration(seconds / steps),
                against,
                size(peak),
            ]
    for title, form, shape in [
        ("Subdiffusion on 100,000 points", "caputo", (100_000,)),
        ("The same with K(s) as a function", "function", (100_000,)),
        ("Subdiffusion on 317 × 317 points", "caputo", (317, 317)),
    ]:
        seconds, error, peak = apart(SUBDIFFUSION, form, 10**4, *shape)
        yield [title, "1e+04", f"{error:.0e}", duration(seconds), duration(seconds / 10**4), "", size(peak)]


SECTIONS = {section.__name__: section for section in (true_errors, kinetics, precision, bounded)}
