"""Sums of fixed matrices: a sphere of 50,000 triangles beside NGSolve, and a finite element model."""

import json
import runpy
import sys
import tempfile
import time
from pathlib import Path

import frequency_sums as peers
import numpy as np
import series
from frequency_sums import Array, Complex, Pulse
from measure import ROOT, Rows, command, duration, native, program, ratio, size, watch

import parcq
from parcq.kernels import Power, Sum

# Its spectrum is down to 1% at ω = 43, and the edges of 50,000 triangles are 0.024 long.
PULSE = Pulse((1, 0, 0), 100, 1.4, 5, [(-1.5, 0, 0), (0, 1.5, 0), (1.5, 0, 0)])
SETTING = "--method radau4 --steps 72 --tol 1e-4 --assembly shells"
GOAL = 3e-3


def exact_at(times: Array) -> Array:
    return series.echo(PULSE.probes, times, PULSE.sharpness, PULSE.delay)


def transfer(ks: Complex) -> Complex:
    return np.array([[series.transfer(k, probe) for probe in PULSE.probes] for k in ks])


def on_shells(mesh: parcq.Mesh, executable: str) -> tuple[dict[str, float], float]:
    """The cost, and the largest error of a probe relative to its own peak."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sphere.obj")
        with path.open("w") as file:
            np.savetxt(file, mesh.vertices, "v %.17g %.17g %.17g")
            np.savetxt(file, mesh.triangles + 1, "f %d %d %d")
        stats, field = command(executable, path, f"{PULSE.options()} {SETTING}")
    return stats, max(map(peers.error, field[:, 1:].T, exact_at(field[:, 0]).T))


def sphere() -> Rows:
    yield ["solver", "triangles", "error", "time", "peak memory"]
    meshes = [parcq.Mesh.sphere(divisions) for divisions in (16, 50)]
    runs = [on_shells(mesh, program("parcq")) for mesh in meshes]
    for mesh, (run, error) in zip(meshes, runs, strict=True):
        yield [
            "parcq",
            str(len(mesh.triangles)),
            f"{error:.1e}",
            duration(run["seconds"]),
            size(run["bytes"]),
        ]
    (small, _), (large, _) = runs
    yield ["growth", "", "", *(ratio(large[key] / small[key]) for key in ("seconds", "bytes"))]

    times = np.linspace(0, PULSE.t_end, 73)
    ks = peers.fewest_wavenumbers(PULSE, transfer, times, exact_at(times), GOAL)
    for name, tol, options, samples in (("tuned", 1e-3, {"fmm_minorder": 6}, 3), ("defaults", 1e-5, {}, 1)):
        solve, spent = peers.ngsolve(meshes[1], tol, **options), []
        # The middles of equal parts of the band.
        for k in ks[len(ks) // (2 * samples) :: len(ks) // samples][:samples]:
            values, seconds = peers.echo_of(solve, meshes[1], PULSE, k)
            error = peers.error(values, transfer([k])[0])
            spent.append(seconds)
            yield [f"NGSolve {name}, at ω = {k.real:.0f}", "50000", f"{error:.1e}", duration(seconds), ""]
        total = len(ks) * np.mean(spent)
        speed = f"{duration(total)}: {ratio(total / large['seconds'])} that of parcq"
        yield [f"NGSolve {name}, extrapolated to {len(ks)} frequencies", "50000", "", speed, ""]


def far_field() -> Rows:
    run = native("far-field", 50)
    yield ["time", "pairs × times per second", "multiply-adds per second", "the machine's", "share"]
    rates = [f"{run[key]:.1e}" for key in ("pair_steps", "rate", "peak")]
    yield [duration(run["seconds"]), *rates, f"{run['rate'] / run['peak']:.0%}"]


def solve_membrane(kind: str, report: Path) -> None:
    example = runpy.run_path(str(ROOT / "python" / "examples" / "viscoelastic_membrane.py"))
    law, (mass, stiffness, load) = example["law"], example["model"](317)
    kernels = {
        "sum": Sum([(Power(2), mass), (law, stiffness)]),
        "function": lambda s: s * s * mass + law(s) * stiffness,
    }
    start = time.perf_counter()
    sol = parcq.solve(kernels[kind], load, t_end=2, steps=400, tol=1e-6)
    seconds = time.perf_counter() - start
    report.write_text(json.dumps({**sol.stats, "seconds": seconds, "u": sol.u[:, ::997].tolist()}))


def membrane() -> Rows:
    yield ["kernel", "evaluations", "stored operators", "time", "peak memory", "distance"]
    runs = {}
    for kind in ("function", "sum"):
        with tempfile.TemporaryDirectory() as folder:
            report = Path(folder, "report.json")
            runs[kind] = run = watch(sys.executable, __file__, kind, report) | json.loads(report.read_text())
        distance = peers.error(np.array(run["u"]), np.array(runs["function"]["u"]))
        counts = [str(run[key]) for key in ("evaluations", "stored_operators")]
        yield [
            kind,
            *counts,
            duration(run["seconds"]),
            size(run["bytes"]),
            f"{distance:.0e}" * (kind == "sum"),
        ]
    yield [
        "ratio",
        "",
        "",
        *(ratio(runs["function"][key] / runs["sum"][key]) for key in ("seconds", "bytes")),
        "",
    ]


SECTIONS = {section.__name__: section for section in (sphere, far_field, membrane)}

if __name__ == "__main__":
    solve_membrane(sys.argv[1], Path(sys.argv[2]))
