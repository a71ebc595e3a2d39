"""Long runs, dense kernels, and boundary elements beside bempp-cl."""

from typing import Any

import numpy as np
import scipy.linalg
from measure import DATA, Rows, duration, fastest, native, ratio, scatter, size

import parcq


def scaling() -> Rows:
    yield ["equation", "steps", "time", "memory", "time ratio", "memory ratio"]
    for kind in ("linear", "nonlinear"):
        before = None
        for power in (5, 6, 7):
            now = native("scaling", kind, 10**power)
            ratios = [ratio(now[key] / before[key]) if before else "" for key in ("seconds", "bytes")]
            yield [kind, f"1e{power}", duration(now["seconds"]), size(now["bytes"]), *ratios]
            before = now


def classical() -> Rows:
    options = {"classical": "--sampling standard --history fft", "default": ""}
    rounds = [
        {
            name: scatter("sphere.msh", f"--steps 2048 --method bdf2 {extra}")
            for name, extra in options.items()
        }
        for _ in range(3)
    ]
    old, new = (min((runs[name] for runs in rounds), key=lambda run: run["seconds"]) for name in options)
    yield ["march", "evaluations", "stored operators", "time", "peak memory"]
    for name, run in zip(options, (old, new), strict=True):
        yield [
            name,
            str(run["evaluations"]),
            str(run["stored_operators"]),
            duration(run["seconds"]),
            size(run["bytes"]),
        ]
    yield [
        "ratio",
        *(ratio(old[key] / new[key]) for key in ("evaluations", "stored_operators", "seconds", "bytes")),
    ]


def dense() -> Rows:
    both, one = (native("dense", threads=n) for n in (2, 1))
    whole = [run["preparing"] + run["marching"] for run in (both, one)]
    planning = native("planning")
    machine = f"{both['bandwidth'] / 1e9:.0f} GB/s, {both['flop_rate'] / 1e9:.0f} Gflop/s"
    yield ["measurement", "time", "against", "ratio"]
    yield [
        "march, d = 2048",
        duration(both["marching"]),
        f"{duration(both['limit'])}: the limit at {machine}",
        f"{both['marching'] / both['limit']:.2f}×",
    ]
    yield [
        "that run with its preparation, one core",
        duration(whole[1]),
        f"{duration(whole[0])} on two",
        f"{whole[1] / whole[0]:.2f}×",
    ]
    share = planning["planning"] / planning["marching"]
    yield [
        "planning Hardy, bdf2, 16384 steps",
        duration(planning["planning"]),
        f"{duration(planning['marching'])}: its march at d = 500",
        f"{share:.1%}",
    ]


def bempp_matrix(mesh: parcq.Mesh, s: complex, order: int | None = None) -> Any:
    import bempp_cl.api as bempp

    space = bempp.function_space(bempp.Grid(mesh.vertices.T, mesh.triangles.T), "DP", 0)
    parameters = bempp.DefaultParameters()
    if order is not None:
        parameters.quadrature.regular = parameters.quadrature.singular = order

    def assemble() -> Any:
        layer = bempp.operators.boundary.helmholtz.single_layer
        return (
            layer(space, space, space, 1j * s, parameters=parameters, device_interface="opencl")
            .weak_form()
            .to_dense()
        )

    return assemble


def accuracy() -> Rows:
    mesh = parcq.Mesh.read(DATA / "cube-fine.msh")
    layer = parcq.kernels.SingleLayer(mesh)
    yield ["s", "bempp-cl's default", "parcq"]
    for s in (1 + 1j, 3 + 15j, 5 + 60j):
        reference = bempp_matrix(mesh, s, order=10)()
        errors = (
            np.linalg.norm(matrix - reference) / np.linalg.norm(reference)
            for matrix in (bempp_matrix(mesh, s)(), layer(s))
        )
        yield [f"{s.real:.0f} + {s.imag:.0f}i", *(f"{error:.1e}" for error in errors)]


def paper() -> Rows:
    matrix, assembly = fastest(bempp_matrix(parcq.Mesh.read(DATA / "cube-fine.msh"), 3 + 15j))
    solve = fastest(lambda: scipy.linalg.lu_solve(scipy.linalg.lu_factor(matrix), matrix[:, 0]))[1]
    ours, run = (
        native("assembly", DATA / "cube-fine.msh")["seconds"],
        scatter("cube-fine.msh", "--steps 5120 --method bdf1"),
    )
    extrapolated = 2561 * (assembly + solve)
    yield ["job", "bempp-cl", "parcq", "speed-up"]
    yield ["one V(s)", duration(assembly), duration(ours), ratio(assembly / ours)]
    parts = f"{duration(assembly)} + {duration(solve)} for the solve"
    theirs = f"{duration(extrapolated)}, extrapolated as 2561 × ({parts})"
    yield ["5120 steps of bdf1", theirs, duration(run["seconds"]), ratio(extrapolated / run["seconds"])]


SECTIONS = {section.__name__: section for section in (scaling, classical, dense, accuracy, paper)}
