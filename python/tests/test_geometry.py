"""The repair of a mesh, and its splitting for a frequency."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation

from parcq import Mesh, Scattering, Wave

ROOM = (2, 2.6, 1.7)


def corners(mesh):
    return mesh.vertices[mesh.triangles]


def box(low, high, divisions=1):
    return corners(Mesh.cube(divisions)) * np.subtract(high, low) + low


def ball(centre, divisions):
    return corners(Mesh.sphere(divisions)) + centre


def grid(place, us, vs):
    """Two triangles for each cell of a surface with two parameters."""
    p = np.array([[place(u, v) for v in vs] for u in us], float)
    a, b, c, d = p[:-1, :-1], p[1:, :-1], p[1:, 1:], p[:-1, 1:]
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)


def screen(origin, u, v, cells=(1, 1)):
    return grid(lambda s, t: np.dot([1, s, t], [origin, u, v]), *(np.linspace(0, 1, n + 1) for n in cells))


def mesh_of(*parts):
    """Each part is a group, named by its number."""
    lines = []
    for number, part in enumerate(parts):
        lines.append(f"g {number}")
        for triangle in np.asarray(part).tolist():
            lines += [*(f"v {x} {y} {z}" for x, y, z in triangle), "f -3 -2 -1"]
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "parts.obj").write_text("\n".join(lines))
        return Mesh.read(file)


def repaired(mesh):
    probe = mesh.vertices.max(axis=0) + np.ptp(mesh.vertices, axis=0).max()
    return Scattering(mesh, Wave(direction=(0, 0, 1)), [probe], wall="hard").mesh


def edges(mesh):
    """Of each side of each triangle: the number of its edge, and how many triangles have that."""
    ends = np.sort(mesh.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2))
    _, numbers, uses = np.unique(ends @ [len(ends), 1], return_inverse=True, return_counts=True)
    return numbers, uses[numbers]


def lengths(mesh):
    return np.linalg.norm(corners(mesh) - np.roll(corners(mesh), -1, axis=1), axis=2)


def rim(mesh):
    return lengths(mesh).ravel()[edges(mesh)[1] == 1].sum()


def least_angle(mesh):
    return np.degrees(np.arcsin(2 * mesh.areas / np.sort(lengths(mesh))[:, 1:].prod(axis=1))).min()


def areas(mesh):
    return [mesh.areas[members].sum() for members in mesh.groups.values()]


def cavities(mesh):
    """The volumes enclosed, the largest first. About each edge, sides that face each other are joined."""
    at, (numbers, _) = corners(mesh) - mesh.vertices[0], edges(mesh)
    is_back = (mesh.triangles > np.roll(mesh.triangles, -1, axis=1)).ravel()
    signs = np.where(is_back, -1, 1)[:, None]
    axes = (np.roll(at, -1, axis=1) - at).reshape(-1, 3) * signs
    normals = np.repeat(np.cross(at[:, 1] - at[:, 0], at[:, 2] - at[:, 0]), 3, axis=0) * signs
    first = normals[np.unique(numbers, return_index=True)[1][numbers]]
    second = np.cross(axes / np.linalg.norm(axes, axis=1, keepdims=True), first)
    order = np.lexsort((np.arctan2(np.vecdot(normals, second), np.vecdot(normals, first)), numbers))
    sides, numbers = (np.arange(len(order)) // 3 * 2 + is_back)[order], numbers[order]
    is_last = np.append(numbers[1:] != numbers[:-1], True)
    following = np.where(is_last, np.searchsorted(numbers, numbers), np.arange(len(order)) + 1)
    graph = coo_matrix((np.ones(len(order)), (sides, sides[following] ^ 1)), shape=(2 * len(at),) * 2)
    volumes = np.bincount(connected_components(graph)[1], np.outer(np.linalg.det(at) / 6, [-1, 1]).ravel())
    return np.sort(volumes[volumes > 1e-9 * abs(volumes).max()])[::-1]


def placed(rng, seed, *parts):
    """As drawn, or turned and in other units: far away, in single precision, or as a soup. With the unit."""
    if seed % 4 == 0:
        return mesh_of(*parts), 1
    turn, unit, shift = Rotation.random(rng=rng).as_matrix(), 10 ** rng.uniform(-3, 3), rng.normal(size=3)
    spoil = [
        lambda part: (part + 1e5 * shift) * unit,
        lambda part: ((part + shift) * unit).astype(np.float32).astype(float),
        lambda part: (part + 10 ** rng.uniform(-7, -5.5) * rng.normal(size=part.shape)) * unit,
    ][seed % 4 - 1]
    return mesh_of(*(spoil(part @ turn) for part in parts)), unit


def partition(kind, divisions):
    """Across the room at y = 1.45, with its thickness."""
    reach = {"through": 0.05, "flush": 0, "short": -1e-4}[kind.split()[0]]
    low, (x, _, z) = (-reach, 1.45, -reach), np.add(ROOM, reach)
    if "screen" in kind:
        return screen(low, (x + reach, 0, 0), (0, 0, z + reach), (divisions, 2)), 0
    thickness = 1e-3 if "plate" in kind else 0.1
    return box(low, (x, 1.45 + thickness, z), divisions), thickness


@pytest.mark.parametrize(
    "kind",
    [
        "through",
        "flush",
        "short",
        "through plate",
        "flush plate",
        "through screen",
        "flush screen",
        "short screen",
    ],
)
def test_a_partition_divides_a_room(kind):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        slab, thickness = partition(kind, rng.integers(1, 5))
        given, unit = placed(rng, seed, box((0, 0, 0), ROOM, rng.integers(1, 5)), slab)
        for mesh in (fixed := repaired(given), fixed.refined(0.5 * unit)):
            assert cavities(mesh)[:2] / unit**3 == pytest.approx(
                [3.4 * 1.45, 3.4 * (1.15 - thickness)], 1e-4
            ), seed
            assert areas(mesh) == pytest.approx(areas(given), 1e-3 if "short" in kind else 1e-4), seed


def test_no_sound_passes_a_partition_that_reaches_into_the_walls():
    def heard(*parts):
        wave = Wave(source=(0.3, 0.4, 1.2), speed=343)
        options = {"wall": "admittance:0.1", "wall_on": {"1": "hard"}, "max_frequency": 60}
        room = Scattering(mesh_of(*parts), wave, [(1.6, 1, 0.4), (1.6, 2.2, 0.4)], **options)
        run = room.solver(t_end=0.12)
        response = room.response(room.solve(**run)[0], **run)
        return np.array(
            [
                np.interp(range(25, 60), response.frequencies, abs(column))
                for column in response.transfer_functions.T
            ]
        )

    short = box((0, 0, 0), (2, 1.45, 1.7))
    is_end = (short[..., 1] > 1.4).all(axis=1)
    right, _ = heard(short[~is_end], short[is_end])
    front, behind = heard(box((0, 0, 0), ROOM), partition("through", 1)[0])
    assert abs(front - right).max() < 0.01 * abs(right).max() and abs(behind).max() < 0.01 * abs(right).max()


@pytest.mark.parametrize("seed", range(24))
def test_boxes_that_abut_and_overlap_enclose_their_union(seed):
    rng = np.random.default_rng(seed)
    lows, filled = rng.integers(0, 3, (4, 3)), np.zeros((6, 6, 6))
    highs = lows + rng.integers(1, 4, (4, 3))
    for low, high in zip(lows, highs, strict=True):
        filled[tuple(map(slice, low, high))] = 1
    given, unit = placed(rng, seed, *map(box, lows, highs, [1, 2, 3, 5]))
    mesh = repaired(given)
    assert cavities(mesh).sum() / unit**3 == pytest.approx(filled.sum(), 1e-4)
    assert rim(mesh) == 0 and areas(mesh) == pytest.approx(areas(given), 1e-4)


@pytest.mark.parametrize("seed", range(16))
def test_boxes_that_all_but_coincide_are_tight(seed):
    rng = np.random.default_rng(seed)
    turns = Rotation.from_rotvec(rng.normal(size=(2, 3)) * 10 ** rng.uniform(-7, -2)).as_matrix()
    given, unit = placed(
        rng, seed, box((0, 0, 0), (1, 1, 1), 1) @ turns[0], box((0, 0, 0), (1, 1, 1), 3) @ turns[1]
    )
    assert cavities(repaired(given))[0] / unit**3 == pytest.approx(1, 0.05)


@pytest.mark.parametrize("seed", range(12))
def test_spheres_are_cut_into_a_lens_and_two_rests(seed):
    rng = np.random.default_rng(seed)
    turned = ball((0, 0, 0), 7) @ Rotation.random(rng=rng).as_matrix()
    given, unit = placed(rng, seed, ball((1, 0, 0), 8), turned)
    mesh = repaired(given)
    assert cavities(mesh) / unit**3 == pytest.approx(np.pi / 12 * np.array([11, 11, 5]), 0.03)
    assert rim(mesh) == 0 and areas(mesh) == pytest.approx(areas(given), 2e-4) and least_angle(mesh) > 0.5


@pytest.mark.parametrize("noise", [1e-7, 1e-5, 1e-3, 3e-3])
def test_a_soup_is_welded(noise, caplog):
    whole = ball((0, 0, 0), 6)
    mesh = repaired(mesh_of(whole + 0.2 * noise * np.random.default_rng(0).normal(size=whole.shape)))
    assert np.array_equal(mesh.triangles, mesh_of(whole).triangles)
    assert [message.split()[:2] for message in caplog.messages] == [["closed", "cracks"]]


@pytest.mark.parametrize("seed", range(16))
def test_faces_that_were_meshed_apart_are_joined(seed):
    rng, axes = np.random.default_rng(seed), np.eye(3)
    faces = [
        screen(side * axes[k], axes[k - 1], axes[k - 2], rng.integers(1, 6, 2))
        for k in range(3)
        for side in (0, 1)
    ]
    gap = 10 ** rng.uniform(-7, -4)
    given, unit = placed(rng, seed, *(face + gap * rng.normal(size=3) for face in faces))
    mesh = repaired(given)
    assert rim(mesh) == 0 and cavities(mesh)[0] / unit**3 == pytest.approx(1, 1e-3)


def circle(count):
    return np.linspace(0, 2 * np.pi, count + 1)


def disc(count, z):
    """A fan about one of its corners."""
    points = [(np.cos(angle), np.sin(angle), z) for angle in circle(count)]
    return np.array([[points[0], points[k], points[k + 1]] for k in range(1, count - 1)])


@pytest.mark.parametrize(("sides", "of_disc"), [(32, 32), (32, 16), (24, 37), (64, 50), (41, 80)])
def test_a_disc_divides_a_can_with_other_facets(sides, of_disc):
    can = grid(lambda a, z: (np.cos(a), np.sin(a), z), circle(sides), [0, 3])
    mesh = repaired(mesh_of(can, disc(sides, 0), disc(sides, 3), disc(of_disc, 1)))
    assert cavities(mesh)[:2] == pytest.approx([2 * np.pi, np.pi], 0.03)


def test_a_lid_with_fewer_corners_than_its_can_closes_it():
    can = grid(lambda a, z: (np.cos(a), np.sin(a), z), circle(32), [0, 1])
    assert cavities(repaired(mesh_of(can, disc(16, 0), disc(16, 1)))) == pytest.approx(
        [16 * np.sin(np.pi / 16)]
    )


def with_hole(share):
    """A cube with a hole in one triangle, of this share of its size."""
    outer, *others = box((0, 0, 0), (1, 1, 1), 3)
    inner = outer.mean(axis=0) + share * (outer - outer.mean(axis=0))
    return mesh_of(others, grid(lambda k, ring: [outer, inner][ring][k % 3], range(4), range(2)))


def mean_pressure(mesh):
    room = Scattering(
        mesh, Wave(source=(0.3, 0.4, 0.5), sharpness=2, delay=3), [(0.7, 0.6, 0.3)], wall="hard"
    )
    return room.solve(12, 32, method="radau3", tol=1e-4)[0].u[-1, 0]


def test_a_pinhole_is_closed(caplog):
    assert mean_pressure(with_hole(0.01)) == pytest.approx(9 * np.sqrt(np.pi / 2), 0.01)
    assert sum(message.startswith("closed pinholes") for message in caplog.messages) == 1
    assert least_angle(repaired(with_hole(1e-4))) > 8


def test_a_small_hole_leaks_as_much_as_its_size_says():
    # Helmholtz's resonator. For a round hole of this area the factor would be 2.
    omega = np.sqrt(2.15 * np.sqrt(0.5 * (0.1 / 3) ** 2 / np.pi))
    assert mean_pressure(with_hole(0.1)) == pytest.approx(
        np.sqrt(np.pi / 2) * np.sin(9 * omega) / omega, 0.15
    )


def test_what_is_sound_stays_as_it_is(caplog, data):
    cube = box((0, 0, 0), (1, 1, 1), 4)
    slit = grid(lambda x, y: (x, y, 0), [0, 0.49, 0.51, 1], [0, 0.2, 0.8, 1])
    meshes = [
        Mesh.read(data / "sphere.msh"),
        mesh_of(cube[1:]),
        mesh_of(np.delete(slit, [8, 9], axis=0)),
        mesh_of(screen((0, 0, 0), (1, 0, 0), (0, 1e-4, 0), (5, 1))),
        mesh_of(cube * [1, 1, 1e-6]),
        mesh_of(cube, box([1e-4] * 3, [1 - 1e-4] * 3)),
        mesh_of(cube, cube + [1.01, 0.1, 0]),
    ]
    for given in meshes:
        mesh = repaired(given)
        assert np.array_equal(mesh.vertices, given.vertices)
        assert np.array_equal(mesh.oriented().triangles, given.oriented().triangles)
    assert not caplog.messages


def test_a_thin_plate_is_welded_but_not_flattened():
    plate = box((0, 0, 0), (1, 1, 1e-4), 4)
    soup = mesh_of(plate + 1e-7 * np.random.default_rng(0).normal(size=plate.shape))
    assert cavities(repaired(soup)) == pytest.approx([1e-4], 0.01)


def hall():
    """Of 20 by 13 by 6, with a floor and a ceiling of strips, and ends of fans."""
    section = [(y, 0) for y in np.linspace(0, 13, 30)] + [(y, 6) for y in np.linspace(13, 0, 7)]
    sides = grid(lambda x, k: (x, *section[k % 37]), [0, 20], range(38))
    ends = [[(x, 3, 1), (x, *section[k - 1]), (x, *section[k])] for x in (0, 20) for k in range(37)]
    return sides[:58], sides[58:], np.array(ends, float)


def check_split(given, longest):
    """The triangles, over those of squares with that diagonal."""
    mesh = given.refined(longest)
    assert lengths(mesh).max() < longest * (1 + 1e-8) and (edges(mesh)[1] == 2).all()
    assert areas(mesh) == pytest.approx(areas(given), 1e-6) and cavities(mesh) == pytest.approx(
        cavities(given), 1e-6
    )
    assert least_angle(mesh) > 14
    assert np.array_equal(mesh.refined(longest * (1 + 1e-8)).triangles, mesh.triangles)
    assert np.array_equal(given.refined(longest).vertices, mesh.vertices)
    return len(mesh.triangles) / (given.areas.sum() / (longest**2 / 4))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("longest", "most"), [(4, 1.1), (1.09, 0.8), (0.38, 0.7)])
def test_a_hall_of_strips_and_fans_is_split_into_few_triangles(seed, longest, most):
    given, unit = placed(np.random.default_rng(seed), seed, *hall())
    assert check_split(given, longest * unit) < most


@pytest.mark.parametrize("excess", [1.05, 1.5, 2.05, 2.3, 3.05, 4])
def test_meshes_that_are_a_little_too_coarse_gain_few_triangles(excess):
    for given in (mesh_of(ball((0, 0, 0), 8)), mesh_of(box((0, 0, 0), (1, 1, 1), 6))):
        assert check_split(given, lengths(given).max() / excess) < 1.3


def test_splitting_keeps_a_mesh_graded():
    steps = [0, 0.01, 0.03, 0.1, 1]
    given = mesh_of(grid(lambda x, y: (x, y, 0), steps, steps))
    mesh = given.refined(0.3)
    assert {(0.01, 0.01, 0), (0.03, 0.01, 0), (0.03, 0.03, 0)} <= set(map(tuple, mesh.vertices))
    assert rim(mesh) == pytest.approx(4) and mesh.areas.sum() == pytest.approx(1)


def test_a_flat_part_that_overlaps_itself_is_split():
    spiral = mesh_of(grid(lambda a, r: (r * np.cos(a), r * np.sin(a), 0), np.arange(0, 9, 0.7), [1, 2]))
    mesh = spiral.refined(0.4)
    assert lengths(mesh).max() <= 0.4 and (rim(mesh), *areas(mesh)) == pytest.approx(
        (rim(spiral), *areas(spiral))
    )
