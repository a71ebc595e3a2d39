"""Grounds, baffles and planes of symmetry, against the mirrored twin that needs none."""

import itertools
import pickle

import numpy as np
import pytest
from scenes import centres, disc, error, scatter, table, voxels, write_obj

from parcq import Excitation, Mesh, Scattering, Wave, Waveform

RUN = {"t_end": 9, "steps": 30, "method": "radau3", "tol": 1e-5}
PULSE = {"sharpness": 1.5, "delay": 3}
PROBES = [(1.4, 0.3, 0.4), (0.2, 1.5, 0.0), (0.1, 0.2, 1.6)]


def part(mesh, is_kept):
    return Mesh(mesh.vertices, mesh.triangles[is_kept])


def block(x, y, z):
    return voxels(np.ones((len(x) - 1, len(y) - 1, len(z) - 1), bool), x, y, z)


def fence():
    """A screen that stands on z = 0 and ends on y = 0."""
    box = block([0.6, 0.7], np.linspace(0, 0.9, 5), np.linspace(0, 0.8, 5))
    return part(box, centres(box)[:, 0] < 0.6001)


BODIES = {
    "fence": fence(),
    "wall": block([0.5, 0.7], [0, 0.3, 0.6, 0.9], [0, 0.25, 0.5, 0.75]),
    "lamp": block([0.4, 0.6, 0.8], [0.3, 0.5, 0.7], [0.5, 0.7, 0.9]),
}


def images(planes):
    """The factors of the coordinates of each image, and its sign."""
    for flips in itertools.product([False, True], repeat=len(planes)):
        crossed = list(itertools.compress(planes, flips))
        factors = [-1 if any(plane[0] == axis for plane in crossed) else 1 for axis in "xyz"]
        yield np.array(factors), (-1) ** sum("soft" in plane for plane in crossed)


def twin(mesh, planes):
    is_in_plane = sum(abs(centres(mesh)[:, "xyz".index(plane[0])]) < 1e-9 for plane in planes)
    corners = mesh.vertices[mesh.triangles[is_in_plane == 0]]
    points = np.concatenate([corners * factors for factors, _ in images(planes)]).reshape(-1, 3)
    return Mesh(points, np.arange(len(points)).reshape(-1, 3))


def field_of_twin(mesh, planes, kind, front, probes, **options):
    whole = Scattering(twin(mesh, planes), Wave(**{kind: front}, **PULSE), probes, **options)
    problems = whole.excited_by(Excitation(**{kind: front * factors}) for factors, _ in images(planes))
    fields = [problem.total(problem.solve(**RUN)[0]).u for problem in problems]
    return sum(sign * field for (_, sign), field in zip(images(planes), fields, strict=True))


@pytest.mark.parametrize(
    ("body", "planes", "wall", "assembly", "bound"),
    [
        ("fence", ["z=0"], "hard", "table", 1e-4),
        ("fence", ["z=0", "y=0:soft"], "hard", "shells", 1e-3),
        ("fence", ["z=0:soft"], "admittance:0.5", "table", 1e-4),
        ("fence", ["x=0", "y=0:soft", "z=0"], "soft", "shells", 1e-3),
        ("wall", ["z=0"], "hard", "shells", 3e-3),
        ("wall", ["z=0:soft", "y=0"], "admittance:0.5", "shells", 1e-3),
        ("wall", ["z=0:soft"], "soft", "table", 1e-4),
        ("lamp", ["z=0", "x=0:soft"], "hard", "table", 3e-3),
    ],
)
def test_the_field_is_that_of_the_mirrored_twin(body, planes, wall, assembly, bound):
    """A rigid body has its one flux on another triangle than its twin, which shows the error of the mesh."""
    mesh, options = BODIES[body], {"wall": wall, "assembly": assembly}
    kind, front = ("direction", (-1, -0.3, -0.5)) if body == "lamp" else ("source", (0.2, 0.4, 0.3))
    problem = Scattering(mesh, Wave(**{kind: front}, **PULSE), PROBES, planes=planes, **options)
    field, density = pickle.loads(pickle.dumps(problem)).solve(**RUN)
    expected = field_of_twin(mesh, planes, kind, np.array(front), PROBES, **options)
    assert abs(problem.total(field).u - expected).max() < bound * abs(field.u).max()
    assert len(problem.mesh.triangles) == len(mesh.triangles)
    most = {"hard": len(mesh.vertices) + 1, "soft": len(mesh.triangles)}
    assert density.u.shape[1] <= most.get(wall, 2 * len(mesh.vertices) + len(mesh.triangles))


@pytest.mark.parametrize(
    ("planes", "wall", "assembly"),
    [
        (["x=0"], "hard", "shells"),
        (["x=0", "z=0"], "admittance:0.2", "table"),
        (["x=0:soft"], "hard", "table"),
    ],
)
def test_a_room_that_planes_close_is_its_twin(planes, wall, assembly):
    box, probes = block(*[np.linspace(0, size, 4) for size in (0.9, 1.2, 0.8)]), [(0.6, 0.9, 0.5)]
    mesh = part(box, np.all([centres(box)[:, "xyz".index(plane[0])] > 0 for plane in planes], axis=0))
    source, options = (0.3, 0.4, 0.3), {"wall": wall, "assembly": assembly}
    problem = Scattering(mesh, Wave(source=source, **PULSE), probes, planes=planes, **options)
    expected = field_of_twin(mesh, planes, "source", np.array(source), probes, **options)
    assert error(problem.total(problem.solve(**RUN)[0]).u, expected) < 1e-3


@pytest.mark.parametrize("walls", [{"wall": "nonlinear:0.1,2"}, {"sheet": (0.3, 2)}])
def test_a_nonlinear_law_meets_a_wave_along_the_plane_twice(walls):
    times = np.linspace(0, 8, 200)

    def solve(mesh, height, **planes):
        signal = Waveform(times, height * np.exp(-1.5 * (times - 3) ** 2))
        wave = Wave(direction=(1, 0, 0), delay=0)
        return Scattering(mesh, wave, PROBES, signal=signal, **walls, **planes).solve(**RUN)[0].u

    assert error(solve(fence(), 1, planes="z=0"), solve(twin(fence(), ["z=0"]), 2)) < 1e-3


def test_the_command_takes_a_ground_at_any_height(tmp_path):
    mesh = fence()
    write_obj(tmp_path / "fence.obj", Mesh(mesh.vertices + (0, 0, 2), mesh.triangles), {"g all": slice(None)})
    line = "fence.obj --wall hard --source 0.2,0.4,2.3 --probe 1.4,0.3,2.4 --field total --pulse-delay 3 "
    line += "--pulse-sharpness 1.5 --t-end 9 --steps 30 --method radau3 --tol 1e-5"
    expected = field_of_twin(mesh, ["z=0"], "source", np.array((0.2, 0.4, 0.3)), PROBES[:1], wall="hard")
    assert error(table(tmp_path, f"{line} --plane Z=2")[:, 1:], expected) < 1e-4
    assert "z=0 or z=0:soft" in scatter(tmp_path, f"{line} --plane up").stderr


@pytest.mark.parametrize(
    ("planes", "source", "message"),
    [
        ("z=0.5", (2, 0, 1), "cut it off there"),
        (["z=0", "z=3"], (2, 0, 1), "parallel to another"),
        ("z=0", (2, 0, -1), "behind the plane z=0"),
        ("z=0", (0.5, 0.5, 0.5), "closed off from z=0"),
        ("z=nan", (2, 0, 1), "within 1000 diameters"),
    ],
)
def test_planes_that_cannot_be_are_refused(planes, source, message):
    with pytest.raises(ValueError, match=message):
        Scattering(Mesh.cube(1), Wave(source=source), [(2, 2, 2)], wall="hard", planes=planes)


@pytest.mark.parametrize("assembly", ["table", "shells"])
@pytest.mark.parametrize("wall", ["admittance:0.7", "nonlinear:0.7,1e-9", "soft"])
def test_a_carpet_in_the_ground_is_a_screen_that_its_sources_meet_from_both_sides(wall, assembly):
    carpet, planes = disc(0.7, 5), ["z=0"]
    both = [fence().vertices[fence().triangles] + (0.3, 0, 0), carpet.vertices[carpet.triangles]]
    points = np.concatenate(both).reshape(-1, 3)
    mesh = Mesh(points, np.arange(len(points)).reshape(-1, 3))
    mesh = mesh.with_group("carpet", centres(mesh)[:, 2] == 0)
    source, probes = np.array((0.2, 0.1, 0.5)), [(-0.3, 0.2, 0.4), (1.4, 0.3, 0.4)]
    options = {"wall": "hard", "wall_on": {"carpet": wall}, "assembly": assembly}
    found = Scattering(mesh, Wave(source=source, **PULSE), probes, planes=planes, **options).solve(**RUN)[0].u

    points = np.r_[points, both[0].reshape(-1, 3) * (1, 1, -1)]
    whole = Mesh(points, np.arange(len(points)).reshape(-1, 3))
    whole = whole.with_group("carpet", centres(whole)[:, 2] == 0)
    problems = [
        Scattering(whole, Wave(source=source * (1, 1, z), **PULSE), probes, **options) for z in (1, -1)
    ]
    assert error(found, sum(problem.solve(**RUN)[0].u for problem in problems)) < 0.02
