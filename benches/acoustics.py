"""Rigid and absorbing walls against closed forms and bempp-cl, and over long runs."""

import functools
import itertools
from typing import Any

import bodies
import numpy as np
import scipy.spatial
import series
from measure import DATA, Rows
from numpy.typing import NDArray

import parcq
from parcq.kernels import BoundaryOperator

Array = NDArray[np.float64]


def error(values: NDArray[Any], exact: NDArray[Any]) -> float:
    return float(abs(values - exact).max() / abs(exact).max())


def spheres() -> Rows:
    probes = [(-2, 0, 0), (0, 1.5, 0.3), (2, 0.2, 0), (0, 0, 1.05)]
    plane, none = (
        parcq.Wave(direction=(1, 0, 0), delay=2.5, sharpness=10),
        parcq.Wave.none(delay=2.5, sharpness=10),
    )
    walls: dict[str, tuple[Any, series.Admittance]] = {
        "rigid": ("hard", lambda _: 0),
        "β = 0.5": ("admittance:0.5", lambda _: 0.5),
        "β = 1/(0.2s + 1 + 3/s)": (parcq.Wall.branches([(0.2, 1, 3)]), lambda s: 1 / (0.2 * s + 1 + 3 / s)),
    }
    cases: dict[str, tuple[parcq.Wave, dict[str, Any], Any]] = {
        name: (plane, {"wall": wall}, functools.partial(series.transfer, admittance=admittance))
        for name, (wall, admittance) in walls.items()
    }
    cases["pulsating"] = (none, {"velocity": 1.0}, series.pulsation)
    yield [
        "wall",
        "table, 392 triangles",
        "table, 1352",
        "shells, 1352",
        "shells, 5408",
        "order",
        "shells against the table",
    ]
    for name, (wave, options, transfer) in cases.items():
        fields = [
            parcq.Scattering(bodies.globe(rings), wave, probes, assembly=assembly, **options).solve(
                7, 28, method="radau5", tol=1e-6
            )[0]
            for rings, assembly in [(7, "table"), (13, "table"), (13, "shells"), (26, "shells")]
        ]
        exact = series.echo(probes, fields[0].t, 10, 2.5, transfer)
        errors = [error(field.u, exact) for field in fields]
        order = f"{np.log2(errors[2] / errors[3]):.1f}"
        yield [name, *(f"{value:.2%}" for value in errors), order, f"{error(fields[2].u, fields[1].u):.0e}"]


def images(room: Array, source: Array, probes: Array, times: Array, sharpness: float, delay: float) -> Array:
    """The total field in a rigid box, as the sum over the source's mirror images."""
    reach = np.arange(-int(times[-1] / room.min() / 2) - 2, int(times[-1] / room.min() / 2) + 3)
    axes = [
        np.r_[2 * reach * length + x, 2 * reach * length - x] for length, x in zip(room, source, strict=True)
    ]
    distances = scipy.spatial.distance.cdist(probes, np.array(list(itertools.product(*axes))))
    return np.array(
        [(np.exp(-sharpness * (t - delay - distances) ** 2) / (4 * np.pi * distances)).sum(1) for t in times]
    )


def ricker(sharpness: float, t: Array) -> Array:
    """A pulse with no mean and no first moment, which leaves no pressure behind in a closed room."""
    return (1 - 2 * sharpness * t**2) * np.exp(-sharpness * t**2)


def rooms() -> Rows:
    yield ["case", "triangles", "table", "shells", "shells, on four times the triangles"]
    runs = [("table", 1), ("shells", 1), ("shells", 2)]
    room, source, probes = (
        np.array([5, 4, 3]),
        np.array([2, 1, 1.5]),
        np.array([[4, 3, 1.2], [0.7, 2.2, 2.5]]),
    )
    wave, errors = parcq.Wave(source=tuple(source), sharpness=1.5, delay=4), []
    shoeboxes = [bodies.box(room, (15 * n, 12 * n, 9 * n)) for _, n in runs]
    for shoebox, (assembly, _) in zip(shoeboxes, runs, strict=True):
        problem = parcq.Scattering(shoebox, wave, probes, wall="hard", assembly=assembly)
        field = problem.total(problem.solve(34, 68, method="radau5", tol=1e-5)[0])
        exact = images(room, source, probes, field.t, 1.5, 4)
        errors.append(
            [f"{error(np.diff(field.u, n, axis=0), np.diff(exact, n, axis=0)):.2%}" for n in (0, 2)]
        )
    names = [
        "A rigid 5×4×3 room against image sources: exp(−1.5t²), for a path of 30",
        "Its second differences, which are free of the rising mean",
    ]
    yield from ([name, str(len(shoeboxes[0].areas)), *row] for name, *row in zip(names, *errors, strict=True))

    wave, reflection, errors = parcq.Wave.none(sharpness=6, delay=2), (1 - 0.2) / (1 + 0.2), []
    walls: dict[str, Any] = {"wall": "hard", "wall_on": {"x1": "admittance:0.2"}, "velocity_on": {"x0": 1}}
    ducts = [bodies.box((2, 0.2, 0.2), (30 * n, 3 * n, 3 * n)) for _, n in runs]
    paths, trips = np.array([[0.7], [3.3]]) + 4 * np.arange(12), np.array([[0], [1]]) + np.arange(12)
    for duct, (assembly, _) in zip(ducts, runs, strict=True):
        problem = parcq.Scattering(duct, wave, [(0.7, 0.1, 0.1)], assembly=assembly, **walls)
        field = problem.solve(42, 168, method="radau5", tol=1e-5)[0]
        exact = (reflection**trips * np.exp(-6 * (field.t[:, None, None] - 2 - paths) ** 2)).sum((1, 2))
        errors.append(
            [f"{error(field.u[part, 0], exact[part]):.2%}" for part in (slice(None), slice(-16, None))]
        )
    names = [
        "A duct with a piston and an end of β = 0.2, for ten round trips",
        "Its last round trip alone, 32 dB down",
    ]
    yield from ([name, str(len(ducts[0].areas)), *row] for name, *row in zip(names, *errors, strict=True))


def layers() -> Rows:
    import bempp_cl.api as bempp
    from bempp_cl.api.operators.boundary import helmholtz

    mesh = parcq.Mesh.read(DATA / "cube-coarse.msh").oriented()
    grid = bempp.Grid(mesh.vertices.T, mesh.triangles.T)
    constant, linear = bempp.function_space(grid, "DP", 0), bempp.function_space(grid, "P", 1)
    cases = {
        "double": (helmholtz.double_layer, (linear, linear, constant), ("constant", "linear")),
        "adjoint": (helmholtz.adjoint_double_layer, (constant, linear, linear), ("linear", "constant")),
        "hypersingular": (helmholtz.hypersingular, (linear, linear, linear), ("linear", "linear")),
    }
    bempp.GLOBAL_PARAMETERS.quadrature.regular, bempp.GLOBAL_PARAMETERS.quadrature.singular = 16, 12
    frequencies = [0.5 + 1j, 2 + 6j, 12 + 9j]
    yield ["layer", *(f"s = {s.real:g} + {s.imag:g}i" for s in frequencies)]
    for name, (peer, spaces, our_spaces) in cases.items():
        operator = BoundaryOperator(mesh, name, *our_spaces)
        pairs = [(operator(s), peer(*spaces, 1j * s).weak_form().to_dense()) for s in frequencies]
        yield [name, *(f"{error(*pair):.1e}" for pair in pairs)]


def long_runs() -> Rows:
    yield ["body", "wall", "outside, table", "outside, shells", "inside, table", "inside, shells"]
    shapes = {
        "cube": (parcq.Mesh.cube(4), (0.3, 0.4, 0.55), (0.7, 0.6, 0.3), 0.25, 1.73),
        "torus": (bodies.torus(18, 7), (1, 0.05, 0.1), (-1, 0.1, 0), 0.38, 2.8),
        "plate 3 mm": (
            bodies.box((1, 1, 0.003), (6, 6, 1)),
            (0.3, 0.4, 0.0015),
            (0.8, 0.7, 0.0015),
            1 / 6,
            1.41,
        ),
    }
    for (name, (mesh, source, inside, edge, diameter)), wall in itertools.product(
        shapes.items(), ["hard", "admittance:0.05", "nonlinear:0.02,0.5"]
    ):
        sharpness, row = 0.07 / edge**2, [name, f"`{wall}`"]
        times = np.linspace(-5, 5, 2001) / sharpness**0.5
        signal = parcq.Waveform(times - times[0], ricker(sharpness, times))
        scenes = [
            (parcq.Wave(direction=(0.8, 0.48, 0.36)), (0.4, 0.6, 1.3)),
            (parcq.Wave(source=source), inside),
        ]
        for (wave, probe), assembly in itertools.product(scenes, ["table", "shells"]):
            problem = parcq.Scattering(mesh, wave, [probe], wall=wall, signal=signal, assembly=assembly)
            field = problem.solve(100 * diameter, int(100 * diameter / edge), method="radau3", tol=1e-4)[0].u
            fifths = [abs(part).max() / abs(field).max() for part in np.array_split(field, 5)]
            row.append(
                " → ".join(
                    f"{value:.2f}" if value > 0.1 else f"{value:.0e}" for value in (fifths[1], fifths[4])
                )
            )
        yield row


SECTIONS = {section.__name__: section for section in (spheres, rooms, layers, long_runs)}
