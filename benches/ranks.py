"""Runs on several MPI ranks of this host, each of one thread, and a model of many more."""

import contextlib
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measure import Rows, duration, peak_memory, program, ratio, size
from numpy.typing import NDArray

JOBS = [sys.executable, "-m", "mpi4py", Path(__file__).with_name("rank_jobs.py")]
THREADS = ("RAYON_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POCL_MAX_PTHREAD_COUNT", "NUMBA_NUM_THREADS")
CONSENTS = ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OMPI_MCA_rmaps_base_oversubscribe")
# Of the modelled network: the seconds for one hop of a message, and the bytes per second.
LATENCY, BANDWIDTH = 2e-6, 1e10

Run = tuple[dict[str, float], NDArray[np.float64]]


def mpirun(ranks: int, *line: object) -> dict[str, float]:
    """The time of a job, the peak memory of its largest rank, and the figures that it prints."""
    environment = {**os.environ, **dict.fromkeys(THREADS + CONSENTS, "1"), "RUST_LOG": "error"}
    start, peak = time.perf_counter(), 0
    with subprocess.Popen(["mpirun", "-n", str(ranks), *map(str, line)], env=environment, stdout=-1) as job:
        while job.poll() is None:
            with contextlib.suppress(OSError):
                children = Path(f"/proc/{job.pid}/task/{job.pid}/children").read_text().split()
                peak = max([peak, *(peak_memory(int(child)) for child in children)])
            time.sleep(0.05)
        seconds, printed = time.perf_counter() - start, job.communicate()[0].splitlines()
    if job.returncode:
        raise subprocess.CalledProcessError(job.returncode, job.args)
    return {"seconds": seconds, "bytes": peak, **(json.loads(printed[-1]) if printed else {})}


def python(*job: object) -> Callable[[int], Run]:
    def run(ranks: int) -> Run:
        with tempfile.TemporaryDirectory() as folder:
            figures = mpirun(ranks, *JOBS, *job, output := Path(folder, "u.npy"))
            return figures | {"seconds": figures["solve_seconds"]}, np.load(output)

    return run


def command(options: str) -> Callable[[int], Run]:
    def run(ranks: int) -> Run:
        line = [program("parcq", "mpi"), "scatter", "--shape=sphere", *options.split()]
        plan = subprocess.run(
            [*line, "--dry-run", f"--ranks={ranks}"],
            env={"RAYON_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
        )
        number, unit = plan.stdout.partition("memory: ")[2].split()[:2]
        with tempfile.TemporaryDirectory() as folder:
            stats, field = Path(folder, "stats.json"), Path(folder, "field.csv")
            figures = mpirun(ranks, *line, "--stats", stats, "--output", field) | json.loads(
                stats.read_text()
            )
            figures["planned"] = float(number) * {"MB": 1e6, "GB": 1e9}[unit]
            return figures, np.loadtxt(field, delimiter=",", skiprows=1)[:, 1:]

    return run


def gap(found: Run, serial: Run) -> str:
    return f"{np.abs(found[1] - serial[1]).max() / np.abs(serial[1]).max():.0e}"


def rank_memory() -> Rows:
    yield ["run", "ranks", "evaluations", "planned", "peak of a rank", "share", "from one rank's result"]
    runs = {
        "the command's table, 3380 triangles": command(
            "--divisions=13 --assembly=table --steps=256 --tol=1e-6"
        ),
        "a NumPy kernel, 2100 unknowns": python("dense", "dense", 2100),
        "the same by rows": python("dense", "rows", 2100),
    }
    for name, run in runs.items():
        serial = run(1)
        for ranks, found in {1: serial, 2: run(2), 4: run(4)}.items():
            evaluations, planned, peak = (found[0][key] for key in ("evaluations", "planned", "bytes"))
            against = [f"**{peak / serial[0]['bytes']:.2f}**", gap(found, serial)] if ranks > 1 else ["", ""]
            yield [name * (ranks == 1), str(ranks), f"{evaluations:.0f}", size(planned), size(peak), *against]


def rank_speed() -> Rows:
    yield ["run", "one rank", "two ranks", "speed-up", "memory of a rank", "from one rank's result"]
    shells = "--assembly=shells --tol=1e-3 --method=radau3 --steps=40"
    runs = {
        "bempp-cl's single layer, 720 triangles": python("bempp", 6),
        "shells of a soft sphere, 8000 triangles": command(f"{shells} --divisions=20 --pulse-sharpness=30"),
        "shells of a rigid sphere, 8000 triangles": command(f"{shells} --divisions=20 --wall=hard"),
    }
    for name, run in runs.items():
        turns = [(run(1), run(2)) for _ in range(2)]
        one, two = (min(turn, key=lambda found: found[0]["seconds"]) for turn in zip(*turns, strict=True))
        times, share = [turn[0]["seconds"] for turn in (one, two)], two[0]["bytes"] / one[0]["bytes"]
        yield [name, *map(duration, times), f"**{times[0] / times[1]:.2f}**", f"{share:.2f}", gap(two, one)]


def rank_failures() -> Rows:
    yield ["phase", "until all have it", "grid points kept"]
    phases = (
        "survey",
        "table",
        "compression",
        "march",
        "Newton",
        "all at once",
        "shells, integrals",
        "shells, march",
    )
    for phase in phases:
        found = mpirun(2, *JOBS, "failure", phase)
        yield [phase, duration(found["delay"]), f"{found['finished']:.0f}"]


def rank_model() -> Rows:
    many, modelled = 16, (16, 32, 64, 128, 256)
    yield [
        "kernel",
        "d",
        "messages",
        "bytes over 8d",
        "common work",
        *(f"{n} ranks" for n in modelled),
        "the limit",
    ]
    # With the power of d by which the split work grows, and the pieces that it comes in.
    kernels = [
        ("dense", ("dense", 2048, 256), 2, lambda d, _: d / 64),
        ("by rows", ("rows", 2048, 256), 2, lambda d, _: d / 64),
        ("apply-only", ("operator", 20_000, 256), 1, lambda _, operators: operators),
        ("shells", ("shells", 20, 128), 2, lambda d, _: d / 16),
    ]
    for name, job, power, pieces in kernels:
        one, shared = (mpirun(ranks, *JOBS, "traffic", *job) for ranks in (1, many))
        split = (one["busy"] - shared["busy"]) * many / (many - 1)
        common = one["busy"] - split
        for scale in (1, 10):
            d, whole = one["d"] * scale, split * scale**power + common * scale
            times = [
                {
                    "pieces": split * scale**power / min(ranks, pieces(d, one["operators"])),
                    "common work": common * scale,
                    "messages": shared["messages"] * LATENCY * math.log2(ranks),
                    "bytes": 2 * scale * shared["sent"] / BANDWIDTH,
                }
                for ranks in modelled
            ]
            limit = max(times[-1], key=times[-1].__getitem__)
            counted = [f"{shared['messages']:.1f}", f"{shared['sent'] / (8 * one['d']):.1f}"]
            yield [
                name * (scale == 1),
                f"{d:.0f}",
                *(counted if scale == 1 else ["", ""]),
                f"{times[0]['common work'] / whole:.1%}",
                *(ratio(whole / sum(parts.values())) for parts in times),
                "none yet" if limit == "pieces" and pieces(d, one["operators"]) > modelled[-1] else limit,
            ]


SECTIONS = {section.__name__: section for section in (rank_memory, rank_speed, rank_failures, rank_model)}
