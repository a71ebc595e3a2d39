"""Long runs: closed rooms keep their mass, and nothing grows."""

import numpy as np
import pytest
from scenes import centres, scaled, table, voxels, write_obj

from parcq import Mesh, Scattering, Wall, Wave


def box(size, cells):
    return voxels(np.ones(cells, bool), *(np.linspace(0, a, n + 1) for a, n in zip(size, cells, strict=True)))


def joined(a, b):
    return Mesh(np.r_[a.vertices, b.vertices], np.r_[a.triangles, b.triangles + len(a.vertices)])


def blown_into(mesh, source, step, steps, **options):
    """Over the second half of a run: the pressure per unit of air from a slow pulse, and the time since."""
    sharpness, delay = 0.25 / step**2, 10 * step
    room = Scattering(
        mesh, Wave(source=source, sharpness=sharpness, delay=delay), [0.9 * np.array(source)], **options
    )
    total = room.total(room.solve(steps * step, steps, method="radau3", tol=1e-3)[0])
    return total.u[steps // 2 :, 0] / np.sqrt(np.pi / sharpness), total.t[steps // 2 :] - delay


DUCT, IN_DUCT = box([1, 0.01, 0.01], [16, 1, 1]), (0.2, 0.005, 0.005)
CUBE, SCREEN = (
    Mesh.cube(2),
    Mesh(
        [(0.8, y, z) for y in (0.2, 0.5, 0.8) for z in (0.2, 0.5, 0.8)],
        [corners for k in (0, 1, 3, 4) for corners in ((k, k + 1, k + 4), (k, k + 4, k + 3))],
    ),
)
ROOMS = {
    "duct": (DUCT, IN_DUCT, 1e-4),
    "slab": (box([1, 1, 3e-3], [4, 4, 1]), (0.3, 0.4, 1.5e-3), 3e-3),
    "with a body": (
        joined(CUBE, Mesh(0.3 * Mesh.cube(1).vertices + 0.5, Mesh.cube(1).triangles)),
        (0.3, 0.2, 0.4),
        0.973,
    ),
    "with a screen": (joined(CUBE, SCREEN), (0.3, 0.2, 0.4), 1),
}


@pytest.mark.parametrize("step", [3, 300])
@pytest.mark.parametrize("name", ROOMS)
def test_a_rigid_room_on_shells_keeps_its_air(name, step):
    mesh, source, volume = ROOMS[name]
    pressure, age = blown_into(mesh, source, step, 100, wall="hard", assembly="shells")
    np.testing.assert_allclose(pressure, age / volume, rtol=1e-3)


@pytest.mark.parametrize("assembly", ["table", "shells"])
def test_a_duct_that_hardly_absorbs_fills_at_the_rate_of_its_walls(assembly):
    pressure, age = blown_into(DUCT, IN_DUCT, 100, 100, wall="admittance:1e-6", assembly=assembly)
    leak = 1e-6 * DUCT.areas.sum()
    np.testing.assert_allclose(pressure, -np.expm1(-leak * age / 1e-4) / leak, rtol=2e-3)


def test_a_table_that_would_lose_the_air_to_rounding_is_refused():
    with pytest.raises(ValueError, match="mean pressure drift; take shells"):
        blown_into(DUCT, IN_DUCT, 3000, 100, wall="hard", assembly="table")


def test_a_room_that_is_thin_beside_its_triangles_is_refused():
    with pytest.raises(ValueError, match="thinner than a hundredth"):
        blown_into(box([1, 1, 3e-3], [2, 2, 1]), (0.3, 0.4, 1.5e-3), 3, 20, wall="hard")


def test_a_piston_compresses_a_duct_with_stiff_walls():
    duct = DUCT.with_group("piston", centres(DUCT)[:, 0] == 0)
    walls = {"wall": Wall.branches([(0, 0, 500)]), "wall_on": {"piston": "hard"}}
    wave = Wave.none(sharpness=0.01, delay=50)
    problem = Scattering(duct, wave, [IN_DUCT], **walls, velocity_on={"piston": 1}, assembly="shells")
    pressure = problem.solve(500, 100, method="radau3", tol=1e-3)[0].u[50:, 0]
    compliance = 1e-4 + (DUCT.areas.sum() - 1e-4) / 500
    np.testing.assert_allclose(pressure, 1e-4 * np.sqrt(np.pi / 0.01) / compliance, rtol=2e-3)


def test_the_command_keeps_the_mean_pressure_of_a_panelled_duct(tmp_path):
    write_obj(tmp_path / "duct.obj", scaled(Mesh.cube(1), [2, 0.02, 0.02]), {"g panel": slice(None)})
    (tmp_path / "m.toml").write_text(
        "[panel]\nbranches = [{ mass = 4, resistance = 2e4, stiffness = 1e8 }]\n"
    )
    scene = "duct.obj --materials m.toml --speed 343 --source .2,.01,.01 --probe 1.7,.01,.01 --field total"
    run = "--max-frequency 300 --pulse-delay 0.008 --t-end 0.09 --steps 100 --method radau3 --assembly shells"
    t, pressure = table(tmp_path, f"{scene} {run}")[50:].T
    air = np.sqrt(4 * np.pi * np.log(10)) / (2 * np.pi * 300)
    right = air * (t - 0.008) / (8e-4 / 343**2 + 1.204 * 0.1608 / 1e8)
    assert pressure.mean() == pytest.approx(right.mean(), rel=2e-3)


def ringing(problem, t_end, steps, tol):
    """The size of the density's ripple in the last quarter of a run, over that in the second."""
    ripple = np.diff(problem.solve(t_end, steps, method="radau5", tol=tol)[1].u, 2, axis=0)
    _, early, _, late = map(np.linalg.norm, np.array_split(ripple, 4))
    return late / early


def test_short_steps_do_not_let_the_table_feed_a_flat_room():
    wave = Wave(source=(0.3, 0.4, 0.05), sharpness=60)
    room = Scattering(box([1, 1, 0.125], [4, 4, 1]), wave, [(0.7, 0.6, 0.05)], wall="hard", assembly="table")
    assert ringing(room, 40, 600, 1e-3) < 1


def test_short_steps_do_not_let_the_table_feed_a_soft_sphere():
    wave = Wave(direction=(0.8, 0.48, 0.36), sharpness=12)
    assert ringing(Scattering(Mesh.sphere(2), wave, [(0, 3, 0)], assembly="table"), 270, 1550, 1e-5) < 1
