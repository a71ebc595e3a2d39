"""Solves a case and measures its error."""

import contextlib
import logging
import math
import signal
import time
import warnings
from dataclasses import dataclass, field, replace

import numpy as np

# A run that keeps more times is judged at an even choice of them.
MOST_KEPT = 1500


@dataclass
class Verdict:
    # The largest error over rtol·peak, over rtol·(|u| + peak/1000), and over the solver's own estimate.
    excess: float = 0.0
    strict: float = 0.0
    over_estimate: float = 0.0
    # Of the excess: t/T and the component.
    where: float = 0.0
    component: int = 0
    steps: int = 0
    seconds: float = 0.0
    refusal: str = ""
    warnings: list[str] = field(default_factory=list)


def judge(case, limit=None, **options):
    """Any exception is a refusal, and so is a solve of more than `limit` whole seconds."""
    verdict, start = Verdict(), time.perf_counter()
    try:
        with _listening(verdict.warnings), _within(limit), np.errstate(all="ignore"):
            sol = case.solve(**options)
    except BaseException as error:  # A panic of the native code is no `Exception`.
        if isinstance(error, KeyboardInterrupt):
            raise
        verdict.refusal = f"{type(error).__name__}: {error}"
    verdict.seconds = time.perf_counter() - start
    if not verdict.refusal:
        _measure(replace(case, options=case.options | options), sol, verdict)
    return verdict


def probes(problem):
    """Times all over the run, near its start, and on both sides of whatever happens in it."""
    t_end = problem.t_end
    # Even times could fall into step with an oscillation.
    spread = (np.arange(200) + np.random.default_rng(0).random(200)) / 200
    offsets = t_end * np.outer([-1, 1], [2e-9, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2]).ravel()
    around = np.add.outer([*problem.switches, *problem.echoes], offsets).ravel()
    t = np.concatenate([t_end * spread, t_end * np.logspace(-9, 0, 64), around, problem.marks])
    return np.unique(t[(t > 0) & (t <= t_end)])


def _measure(case, sol, verdict):
    problem, t_end, rtol, t_eval = case.problem, case.problem.t_end, case.rtol, case.options.get("t_eval")
    kept = np.unique(np.linspace(0, len(sol.t) - 1, MOST_KEPT).astype(int))
    between = probes(problem) * case.unit
    # A stiff component may have its peak earlier than any time that is judged.
    times = np.concatenate([sol.t[kept], between, t_end * case.unit * np.logspace(-30, -9, 40)])
    t = times / case.unit
    with np.errstate(divide="ignore"):
        exact = case.exact(times).reshape(len(t), -1)
    size = np.abs(exact)
    peak = size[t >= t_end / 100 * problem.is_infinite_at_start].max(0)
    found = np.concatenate([sol.u[kept], sol(between)]) if t_eval is None else sol.u[kept]
    t, exact, size = (array[: len(found)] for array in (t, exact, size))

    counts = t > 0 if problem.is_infinite_at_start else t >= 0
    for centres, reach in ((problem.switches, 1e-9), (problem.echoes, rtol / 100)):
        counts &= (np.abs(np.subtract.outer(t, centres)) > reach * t_end).all(1)
    verdict.steps = sol.stats["steps"]
    if not (sol.t[-1] > t_end * case.unit * (1 - 1e-12) if t_eval is None else np.array_equal(sol.t, t_eval)):
        verdict.excess = math.inf
    elif counts.any():
        t, size = t[counts], size[counts]
        error = np.abs(found.reshape(exact.shape)[counts] - exact[counts])
        error[np.isnan(error)] = math.inf
        excess = error / (rtol * np.maximum(peak, size))
        row, verdict.component = map(int, np.unravel_index(excess.argmax(), excess.shape))
        verdict.excess, verdict.where = float(excess.max()), float(t[row] / t_end)
        verdict.strict = float((error / (rtol * (size + 1e-3 * peak))).max())
        # The references have no digits below this, so an error there says nothing of the estimate.
        resolved = error[(error > 1e-11 * peak) & (size <= peak)].max(initial=0)
        if resolved:
            verdict.over_estimate = float(resolved) / sol.error_estimate if sol.error_estimate else math.inf


@contextlib.contextmanager
def _listening(messages):
    logger, handler = logging.getLogger("parcq"), logging.Handler(logging.WARNING)
    handler.emit = lambda record: messages.append(record.getMessage())
    logger.addHandler(handler)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        finally:
            logger.removeHandler(handler)
            messages += [str(warning.message) for warning in caught]


@contextlib.contextmanager
def _within(limit):
    def ring(*_):
        raise TimeoutError(f"over {limit} s")

    if not limit:
        yield
        return
    before = signal.signal(signal.SIGALRM, ring)
    signal.alarm(limit)
    try:
        yield
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, before)
