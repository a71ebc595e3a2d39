"""Runs many seeds, and reports on them."""

import functools
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

from .cases import draw
from .families import FAMILIES
from .verdicts import judge

ROW = "{:<14}{:>7}{:>7}{:>7}{:>7}{:>9}{:>11}{:>11}{:>11}{:>9}"


def run(seeds, jobs, limit, verbose):
    """Prints what is remarkable, and a table. Passes if none is over 10, and under 0.5% are refused."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    by_family = {family: [] for family in FAMILIES}
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        for family, verdict, line in pool.map(functools.partial(_run_one, limit=limit), seeds):
            by_family[family].append(verdict)
            if verbose or verdict.excess > 3 or verdict.refusal or verdict.warnings or verdict.seconds > 2:
                print(line, flush=True)
    everything = [verdict for group in by_family.values() for verdict in group]
    print("\nErrors over the tolerance; the worst also over the strict one, and over the estimate")
    print(
        ROW.format("", "count", "<= 1", "<= 10", "> 10", "refused", "worst", "strict", "estimate", "seconds")
    )
    for family, verdicts in (by_family | {"all": everything}).items():
        if verdicts:
            print(_row(family, verdicts))
    refused = sum(bool(verdict.refusal) for verdict in everything)
    return all(verdict.excess <= 10 for verdict in everything) and refused < 0.005 * len(everything)


def _run_one(seed, limit):
    case = draw(seed)
    verdict = judge(case, limit)
    place = f"{verdict.where:.6g}·T in u[{verdict.component}]"
    found = f"{verdict.excess:.3g} × tolerance at {place}, {verdict.steps} steps"
    outcome = "REFUSED" if verdict.refusal else ("OVER " if verdict.excess > 10 else "") + found
    messages = " | ".join(filter(None, [verdict.refusal, *dict.fromkeys(verdict.warnings)]))
    line = f"{case} => rtol {case.rtol:g}, {outcome}, {verdict.seconds:.2f} s {messages}"
    return case.family, verdict, " ".join(line.split())


def _row(family, verdicts):
    solved = [verdict.excess for verdict in verdicts if not verdict.refusal]
    within = [sum(excess <= bound for excess in solved) for bound in (1, 10)]
    counts = [len(verdicts), *within, len(solved) - within[1], len(verdicts) - len(solved)]
    worst = [
        max(getattr(verdict, name) for verdict in verdicts) for name in ("excess", "strict", "over_estimate")
    ]
    seconds = sum(verdict.seconds for verdict in verdicts)
    return ROW.format(family, *counts, *(f"{excess:.3g}" for excess in worst), f"{seconds:.1f}")
