"""Timing, and running the Rust programs."""

import functools
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
Rows = Iterator[list[str]]
Result = TypeVar("Result")


def fastest(job: Callable[[], Result], runs: int = 3) -> tuple[Result, float]:
    """The result and the shortest time, of at least `runs` runs that fill at least 0.1 s."""
    times: list[float] = []
    while len(times) < runs or sum(times) < 0.1:
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return result, min(times)


@functools.cache
def program(name: str, *features: str) -> str:
    command = ["cargo", "build", "--release", "--bin=parcq", "--bench=native", "--message-format=json"]
    # A build with other features must not replace the usual one.
    command += [f"--features={','.join(features)}", "--target-dir=target/features"] if features else []
    messages = map(
        json.loads, subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout.splitlines()
    )
    return next(str(m["executable"]) for m in messages if m.get("executable") and m["target"]["name"] == name)


def native(*arguments: object, threads: int = 0) -> dict[str, float]:
    """One measurement of benches/native, on this many threads; 0 is all."""
    environment = {**os.environ, "RAYON_NUM_THREADS": str(threads)}
    return dict(
        json.loads(subprocess.check_output([program("native"), *map(str, arguments)], env=environment))
    )


def peak_memory(process: int) -> int:
    """So far; zero once it has ended."""
    status = Path(f"/proc/{process}/status").read_text().partition("VmHWM:")[2]
    return 1024 * int(status.split()[0]) if status else 0


def watch(*arguments: object) -> dict[str, float]:
    """The time and peak memory of a process."""
    start = time.perf_counter()
    process = subprocess.Popen(list(map(str, arguments)), env={**os.environ, "RUST_LOG": "error"})
    # The peak that the kernel reports at exit would include this process's own, from before the exec.
    peak = 0
    while process.poll() is None:
        peak = max(peak, peak_memory(process.pid))
        time.sleep(0.02)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return {"seconds": time.perf_counter() - start, "bytes": peak}


def command(executable: str, mesh: Path, options: str) -> tuple[dict[str, float], NDArray[np.float64]]:
    """The stats, time and peak memory of one `parcq scatter`, and its CSV."""
    with tempfile.TemporaryDirectory() as folder:
        stats, field = Path(folder, "stats.json"), Path(folder, "field.csv")
        cost = watch(executable, "scatter", mesh, "--stats", stats, "--output", field, *options.split())
        return {**cost, **json.loads(stats.read_text())}, np.loadtxt(field, delimiter=",", skiprows=1)


def scatter(mesh: str, options: str) -> dict[str, float]:
    """The same with the pulse of the references."""
    pulse = "--t-end 6 --tol 1e-6 --direction 0.8,0.48,0.36 --pulse-delay 2.5 --pulse-sharpness 10"
    return command(program("parcq"), DATA / mesh, f"{pulse} {options}")[0]


def duration(seconds: float) -> str:
    value, unit = (
        (seconds, "s")
        if seconds >= 1
        else (seconds * 1e3, "ms")
        if seconds >= 1e-3
        else (seconds * 1e6, "µs")
    )
    return f"{value:.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def size(count: float) -> str:
    return f"{count / 1e9:.2f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def ratio(value: float) -> str:
    return f"{value:.0f}×" if value >= 20 else f"{value:.2g}×" if value < 1 else f"{value:.1f}×"
