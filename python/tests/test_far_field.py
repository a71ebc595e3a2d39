"""Loudspeakers: far fields, power and impedance, and the surfaces that move or have two sides."""

import pickle

import numpy as np
import pytest
from scenes import centres, disc, error, scaled, scatter, sphere_surface_pressure, table, write_obj
from scipy.special import eval_legendre, j1, spherical_jn, spherical_yn, struve

from parcq import Mesh, Scattering, Wall, Wave

RADIUS, SPEED, DENSITY = 0.1, 343, 1.204
FREQUENCIES = np.array([100, 500, 1000, 2000])
KA = 2 * np.pi * FREQUENCIES * RADIUS / SPEED


def far_field(mesh, wave, frequencies=FREQUENCIES, **options):
    problem = Scattering(mesh, wave, **{"unit": "m", "max_frequency": max(frequencies), **options})
    return problem.far_field(frequencies, **problem.solver())


def piston(angles):
    x = np.outer(KA, np.sin(np.radians(angles))) + 1e-12
    return 0.5j * RADIUS * KA[:, None] * 2 * j1(x) / x


@pytest.mark.parametrize("assembly", ["table", "shells"])
def test_a_piston_in_a_baffle_has_rayleighs_level_directivity_and_impedance(assembly):
    far = far_field(
        disc(1000 * RADIUS, 8), Wave.none(), unit="mm", velocity=1, planes="z=0", assembly=assembly
    )
    far, angles = pickle.loads(pickle.dumps(far)), np.arange(0, 91, 10)
    assert far.axis == pytest.approx((0, 0, 1))
    for polar in far.pattern(azimuth=angles), far.pattern(elevation=angles):
        assert abs((polar - piston(angles)) / piston([0])).max() < 3e-3
    resistance, reactance = 1 - j1(2 * KA) / KA, struve(1, 2 * KA) / KA
    assert far.radiation_impedance == pytest.approx(resistance + 1j * reactance, rel=3e-3)
    assert far.power == pytest.approx(0.5 * resistance * np.pi * RADIUS**2 / (DENSITY * SPEED), rel=3e-3)
    assert far.directivity_index == pytest.approx(10 * np.log10(KA**2 / resistance), abs=0.01)


def test_the_command_writes_the_same_for_the_half_space(tmp_path):
    write_obj(tmp_path / "disc.obj", disc(RADIUS, 8), {"g cone": slice(None)})
    line = "disc.obj --unit m --plane z=0 --velocity cone --frequencies 100,500,1000,2000 --polars polars.csv"
    line += " --balloon balloon.csv --power power.csv --density 1.2 --polar-plot far.svg"
    power, resistance = table(tmp_path, line, "power.csv"), 1 - j1(2 * KA) / KA
    assert power[:, 5] == pytest.approx(0.5 * resistance * np.pi * RADIUS**2 / (1.2 * SPEED), rel=3e-3)
    assert power[:, 6] == pytest.approx(resistance, rel=0.01)
    for name in "polars.csv", "balloon.csv":
        rows = np.loadtxt(tmp_path / name, delimiter=",", skiprows=1).reshape(4, -1, 9)
        assert rows[..., 5].min() > -1e-9
        assert error(rows[..., 6] + 1j * rows[..., 7], piston(np.degrees(np.arccos(rows[0, :, 5])))) < 3e-3
    assert "The balloon at 2000" in (tmp_path / "far.svg").read_text()
    assert "outside the band" in scatter(tmp_path, f"{line} --max-frequency 1500").stderr


def test_a_disc_without_a_baffle_is_a_dipole_that_carries_its_added_mass():
    """The error at a rim falls like the edges, so two meshes are extrapolated."""
    coarse, fine = (far_field(disc(RADIUS, n), Wave.none(), [40, 400], velocity=1) for n in (4, 8))
    k, mass, angles = 2 * np.pi * 40 / SPEED, 8 / 3 * RADIUS**3, np.array([0, 60, 180])
    dipole = -(k**2) * mass / (4 * np.pi) * np.cos(np.radians(angles))
    assert 2 * fine.pattern(angles)[0] - coarse.pattern(angles)[0] == pytest.approx(dipole, rel=0.02)
    impedance = 2 * fine.radiation_impedance[0] - coarse.radiation_impedance[0]
    assert impedance == pytest.approx(1j * k * mass / (np.pi * RADIUS**2), rel=0.02)
    assert fine.directivity_index[0] == pytest.approx(10 * np.log10(3), abs=0.01)


@pytest.mark.parametrize("admittance", [0, 0.2])
def test_a_cap_on_a_sphere_has_the_impedance_of_its_series_in_the_bass_too(admittance):
    ball, frequencies = Mesh.sphere(6), np.array([10, 30, 100, 300, 800])
    ball = scaled(ball, RADIUS * np.sqrt(4 * np.pi / ball.areas.sum()))
    is_cap = centres(ball)[:, 2] > 0.7 * RADIUS
    walls = {"wall": f"admittance:{admittance}", "velocity_on": {"cap": 1}}
    far = far_field(ball.with_group("cap", is_cap), Wave.none(), frequencies, **walls)
    n, ka = np.arange(40)[:, None], 2 * np.pi * frequencies * RADIUS / SPEED
    share = ball.areas[is_cap].sum() / ball.areas.sum()
    parts = (eval_legendre(n - 1, 1 - 2 * share) - eval_legendre(n + 1, 1 - 2 * share)) / 2
    wave, slope = (spherical_jn(n, ka, order) - 1j * spherical_yn(n, ka, order) for order in (False, True))
    exact = (parts**2 / (2 * n + 1) / (1j * slope / wave + admittance)).sum(axis=0) / share
    assert far.radiation_impedance.imag == pytest.approx(exact.imag, rel=0.03)
    assert far.radiation_impedance.real == pytest.approx(exact.real, rel=0.06)


def test_a_source_on_a_sphere_radiates_as_its_series():
    ball, place = Mesh.sphere(8), np.array([0.3, -0.2, 0.5])
    radius, pole = RADIUS * np.sqrt(ball.areas.sum() / (4 * np.pi)), ball.vertices[0]
    mesh = Mesh(RADIUS * ball.vertices + place, ball.triangles)
    far = far_field(mesh, Wave(source=place + RADIUS * pole), wall="hard").with_axis(pole)
    (cosines, weights), k = np.polynomial.legendre.leggauss(12), KA / RADIUS
    directions = far.direction(np.degrees(np.arccos(cosines)))
    exact = sphere_surface_pressure(k * radius, 1e6, cosines) / (4 * np.pi)
    assert error(far.pressure(directions), exact * np.exp(1j * np.outer(k, directions @ place))) < 0.02
    assert far.power == pytest.approx(np.pi * abs(exact) ** 2 @ weights / (DENSITY * SPEED), rel=0.02)
    assert far.radiation_impedance is None


def test_the_power_of_a_source_over_a_soft_plane_is_that_of_its_pattern():
    mesh = Mesh(RADIUS * Mesh.cube(2).vertices + (0, 0, 0.05), Mesh.cube(2).triangles)
    far = far_field(mesh, Wave(source=(0.4, 0.1, 0.2)), [300, 800], wall="hard", planes="z=0:soft")
    sines, weights = np.polynomial.legendre.leggauss(24)
    balloon = far.pattern(np.arange(0, 360, 6)[:, None], np.degrees(np.arcsin(sines)))
    half = np.pi * (abs(balloon) ** 2).mean(axis=1) @ weights
    assert far.power == pytest.approx(0.5 * half / (DENSITY * SPEED), rel=1e-6)
    assert abs(far.pattern([0, 70])).max() < 1e-3 * abs(balloon).max()


def test_a_source_on_a_wall_belongs_to_the_fluid_of_the_probes():
    """By reciprocity it is heard as a probe on that wall hears the other point."""
    on_wall, run = (0.31, 0.43, 0), {"t_end": 6, "steps": 24, "method": "radau3", "tol": 1e-6}

    def total(source, probe):
        wave = Wave(source=source, sharpness=2, delay=3)
        problem = Scattering(Mesh.cube(3), wave, [probe], wall="admittance:0.2")
        return problem.total(problem.solve(**run)[0]).u

    for other in (0.6, 0.7, 0.5), (0.6, 0.7, -0.5):
        assert error(total(on_wall, other), total(other, on_wall)) < 3e-3
    with pytest.raises(ValueError, match="lies at the source"):
        total(on_wall, on_wall)
    with pytest.raises(ValueError, match="open surface"):
        Scattering(disc(1, 3), Wave(source=(0.1, 0.2, 0)), [(0, 0, 1)], wall="hard")


def test_a_screen_with_two_walls_is_a_thin_plate_with_one_on_each_face():
    plate, probes = scaled(Mesh.cube(6), (1, 1, 0.01)), [(0.5, 0.4, 0.8), (0.6, 0.5, -0.8)]
    is_top = centres(plate)[:, 2] > 0.0099
    screen = Mesh(plate.vertices - (0, 0, 0.005), plate.oriented().triangles[is_top])

    def solve(mesh, **walls):
        problem = Scattering(mesh, Wave(source=(0.3, 0.5, 0.6)), probes, max_frequency=0.7, **walls)
        return problem.solve(**problem.solver(t_end=8))[0].u

    expected = solve(plate.with_group("top", is_top), wall="hard", wall_on={"top": "admittance:1"})
    assert (
        error(
            solve(screen, wall=pickle.loads(pickle.dumps(Wall.two_sided("admittance:1", "hard")))), expected
        )
        < 0.1
    )
    assert error(solve(screen, wall="hard/admittance:1"), expected) > 0.5


def test_a_screen_keeps_its_front_when_it_is_split():
    for turn in 1, -1:
        mesh = disc(RADIUS, 2)
        mesh = Mesh(mesh.vertices, np.r_[mesh.triangles[:1, ::turn], mesh.triangles[1:]])
        split = Scattering(mesh, Wave.none(), unit="m", velocity=1, max_frequency=5000).mesh
        a, b, c = split.vertices[split.oriented().triangles].transpose(1, 0, 2)
        assert len(a) > 100 and (turn * np.cross(b - a, c - a)[:, 2] > 0).all()


def test_a_room_has_no_far_field():
    with pytest.raises(ValueError, match="a room has none"):
        far_field(Mesh.cube(1), Wave(source=(0.5, 0.4, 0.3)), [100], wall="admittance:0.3")
