"""Responses that ring, their low cut, and the units and walls of their scenes."""

import pickle

import numpy as np
import pytest
from scenes import centres, error, scaled, scatter, table, voxels, write_obj

from parcq import Mesh, Scattering, Wall, Wave
from parcq.kernels import BoundaryOperator

ROOM = scaled(Mesh.cube(1), (2, 2.6, 1.7))
HEIGHTS = centres(ROOM)[:, 2]
PARTS = {"g floor": HEIGHTS == 0, "g ceiling": HEIGHTS > 1.69, "g walls": (HEIGHTS > 0) & (HEIGHTS < 1.69)}


def respond(problem, t_end=None):
    run = problem.solver(t_end=t_end)
    return problem.response(problem.solve(**run)[0], **run)


def radiated(mesh, velocities, probe, frequency):
    """The field of a rigid body whose triangles move, at one frequency and with no steps in time."""
    s = 2j * np.pi * frequency + 1e-6
    mass = np.zeros((len(mesh.vertices), len(mesh.areas)))
    mass[mesh.triangles, np.arange(len(mesh.areas))[:, None]] = mesh.areas[:, None] / 3
    single, double = (
        BoundaryOperator.potential(mesh, *kind, [probe], 343)(s)
        for kind in [("single", "constant"), ("double", "linear")]
    )
    slope = -s / 343 * velocities
    adjoint = BoundaryOperator(mesh, "adjoint", "linear", "constant", 343)(s)
    pressure = np.linalg.solve(
        BoundaryOperator(mesh, "hypersingular", "linear", "linear", 343)(s), -(0.5 * mass + adjoint) @ slope
    )
    return (double @ pressure - single @ slope)[0]


def test_the_peak_of_an_ear_canal_is_that_of_the_frequency_domain():
    solid = np.ones((3, 3, 2), bool)
    solid[1, 1, 1] = False
    across = [0, 0.008, 0.016, 0.024]
    block = voxels(solid, across, across, [0, 0.008, 0.032]).refined(0.0135)
    is_drum = abs(centres(block) - (0.012, 0.012, 0.008)).max(axis=1) < 0.004
    probe = (0.012, 0.012, 0.3)
    ear = Scattering(
        block.with_group("drum", is_drum),
        Wave.none(),
        [probe],
        unit="m",
        wall="hard",
        velocity_on={"drum": 1},
        max_frequency=4000,
        assembly="table",
    )
    response = respond(ear)
    gains = response.transfer_functions[:, 0]
    peak = abs(gains).argmax()
    assert 2800 < response.frequencies[peak] < 3400
    for k in (peak // 10, peak):
        assert gains[k] == pytest.approx(
            radiated(block, 1.0 * is_drum, probe, response.frequencies[k]), rel=0.03
        )


def test_a_vented_box_has_its_bass_resonance_in_few_steps():
    solid = np.ones((5, 5, 3), bool)
    solid[1:4, 1:4, 1] = solid[2, 2, 0] = False
    across = [0, 0.04, 0.13, 0.15, 0.24, 0.28]
    box = voxels(solid, across, across, [0, 0.04, 0.24, 0.28])
    at = centres(box)
    cone = abs(at[:, :2] - 0.14).max(axis=1) < 0.1
    back = cone & np.isclose(at[:, 2], 0.24)
    box = box.with_group("front", cone & np.isclose(at[:, 2], 0.28)).with_group("back", back)
    box = box.with_group("lining", (abs(at - 0.14).max(axis=1) < 0.1001) & ~back)
    walls = {
        "wall": "hard",
        "wall_on": {"lining": "admittance:0.0001"},
        "velocity_on": {"front": 1, "back": -1},
    }
    response = respond(Scattering(box, Wave.none(), [(30, 0.14, 0.14)], unit="m", max_frequency=250, **walls))
    f = response.frequencies
    gains = abs(response.transfer_functions[:, 0]) / (f / 343 * 0.04 / (2 * 30))
    # From the side, cone and port together are a monopole behind a high pass of second order. It is
    # damped by the lining, and by what the port radiates.
    f0 = f[np.argmax(gains * (f > 20) * (f < 100))]
    width = 343 * 1e-4 * 0.2 / 0.008 / (2 * np.pi) + f0 * (2 * np.pi * f0 / 343) ** 3 * 0.008 / (4 * np.pi)
    lumped = abs(f**2 / (f**2 - f0**2 - 1j * width * f))
    assert 45 < f0 < 60 and abs(20 * np.log10(gains / lumped))[(f > 30) & (f < 70)].max() < 1


def duct(beta):
    mesh = scaled(Mesh.cube(1), (1, 0.15, 0.15))
    mesh = mesh.with_group("piston", centres(mesh)[:, 0] == 0).with_group("end", centres(mesh)[:, 0] == 1)
    walls = {"wall": "hard", "wall_on": {"End": Wall.admittance(beta)}, "velocity_on": {"piston": 1}}
    return Scattering(mesh, Wave.none(), [(0.9, 0.07, 0.08)], unit="m", max_frequency=400, **walls)


@pytest.mark.parametrize("t_end", [None, 0.03])
def test_a_duct_is_followed_until_it_has_died_away(t_end):
    response = respond(duct(0.1), t_end)
    k = 2 * np.pi * response.frequencies / 343
    exact = (np.cos(0.1 * k) + 0.1j * np.sin(0.1 * k)) / (0.1 * np.cos(k) + 1j * np.sin(k))
    assert error(abs(response.transfer_functions[k < 4, 0]), abs(exact[k < 4])) < 0.04


def test_a_room_that_never_falls_silent_needs_an_end(caplog):
    with pytest.raises(ValueError, match="never dies away; let the walls absorb, or give"):
        respond(duct(0))
    field, _ = duct(0).solve_to_accuracy(1e-2)
    with pytest.raises(ValueError, match="never dies away"):
        duct(0).response(field, field.t[-1], len(field.t) - 1, method="radau5")
    response = respond(duct(0), 0.2)
    below = (response.frequencies > 100) & (response.frequencies < 250)
    assert response.frequencies[below][abs(response.transfer_functions[below, 0]).argmax()] == pytest.approx(
        171.5, abs=2
    )
    assert "are smoothed" in caplog.text


def test_the_impulse_response_of_a_room_is_cut_at_ten_hertz():
    def gains(**options):
        plaster = Wall.absorption({31.5: 0.4, 63: 0.4})
        room = Scattering(
            ROOM,
            Wave(source=(0.5, 0.7, 0.6)),
            [(1.6, 2.1, 1.3)],
            unit="m",
            wall=plaster,
            max_frequency=50,
            **options,
        )
        response = respond(room)
        samples, f = response.impulse_responses(1000)[:, 0], np.array([5, 10, 30])
        heard = np.exp(-2j * np.pi * np.outer(f, np.arange(len(samples)) / 1000)) @ samples
        return abs(heard[1:]) / np.interp(
            f[1:], response.frequencies, abs(response.transfer_functions[:, 0])
        ), abs(heard)

    cut, levels = gains()
    assert cut == pytest.approx([0.5**0.5, 1], rel=0.02) and levels[0] < 0.1 * levels[1]
    assert gains(low_cut=30)[0] == pytest.approx([0, 0.5**0.5], abs=0.02)


def room_line(metres):
    source, probe = (",".join(str(x / metres) for x in point) for point in [(0.5, 0.7, 0.6), (1.6, 2.1, 1.3)])
    run = "--max-frequency 40 --t-end 0.1 --field total"
    return f"room.obj --materials m.toml --source {source} --probe {probe} {run}"


def test_units_change_nothing_and_materials_never_take_the_wrong_ones(tmp_path):
    (tmp_path / "m.toml").write_text(
        "[room]\nbranches = [{ mass = 4, resistance = 3000, stiffness = 4e5 }]\n"
    )
    fields = []
    for metres, option in [(1, "--speed 343"), (0.001, "--unit mm"), (0.3048, "--unit ft --speed 343")]:
        write_obj(tmp_path / "room.obj", scaled(ROOM, 1 / metres), {"g Room": slice(None)})
        fields.append(table(tmp_path, f"{room_line(metres)} {option}"))
        assert error(fields[-1], fields[0]) < 2e-3
        if metres != 1:
            assert "--unit mm" in scatter(tmp_path, f"{room_line(metres)} --speed {343 / metres}").stderr
    with pytest.raises(ValueError, match="given in hertz"):
        Scattering(ROOM, Wave(source=(1, 1, 1)), [(1, 2, 1)], wall=Wall.absorption({125: 0.2}))


def test_no_triangle_is_soft_by_oversight(tmp_path):
    write_obj(tmp_path / "room.obj", ROOM, PARTS)
    (tmp_path / "m.toml").write_text("[Floor]\nadmittance = 0.3\n[walls]\nadmittance = 0.1\n")
    line = f"{room_line(1)} --unit m --dry-run"
    assert 'they are in the groups "ceiling". ' in scatter(tmp_path, line).stderr
    assert all(
        scatter(tmp_path, f"{line} {more}").returncode == 0 for more in ("--wall soft", "--velocity CEILING")
    )
    with pytest.raises(ValueError, match='10 triangles have none.* in none of the groups "cone"'):
        Scattering(ROOM.with_group("cone", HEIGHTS == 0), Wave.none(), [(9, 0, 0)], velocity_on={"cone": 1})


def test_materials_apply_in_the_order_of_their_file(tmp_path):
    write_obj(
        tmp_path / "room.obj", ROOM, {"o room\nusemtl carpet": HEIGHTS == 0, "usemtl other": HEIGHTS > 0}
    )
    (tmp_path / "m.toml").write_text("[room]\nadmittance = 0.01\n[carpet]\nadmittance = 0.8\n")
    line = f"{room_line(1)} --unit m"
    assert table(tmp_path, line) == pytest.approx(
        table(tmp_path, f"{line} --wall carpet=admittance:0.8"), abs=1e-5
    )
    assert error(table(tmp_path, line), table(tmp_path, f"{line} --wall room=admittance:0.01")) > 0.1


def test_scenes_of_the_first_format_open_unchanged(data):
    stored, plain = pickle.loads((data / "acoustics-format-1.pickle").read_bytes())
    for objects in (stored, pickle.loads(pickle.dumps(stored))):
        for name in ("mesh", "room_mesh"):
            mesh = objects[name]
            np.testing.assert_equal((mesh.vertices, mesh.triangles, mesh.groups), plain[name])
        assert objects["room"].surface_pressure(plain["density"]) == pytest.approx(plain["pressure"])
        response = objects["response"]
        assert response.frequencies == pytest.approx(plain["frequencies"])
        assert response.transfer_functions == pytest.approx(plain["transfer_functions"])
        assert response.impulse_responses(500) == pytest.approx(plain["impulse_responses"], abs=1e-8)
        assert objects["half_soft"].duration > 0


def test_a_piston_on_a_closed_box_is_a_monopole_with_no_resonance():
    planes = [-0.1, -0.04, 0.04, 0.1]
    box = voxels(np.ones((3, 3, 3), bool), planes, planes, planes)
    box = box.with_group("piston", abs(centres(box) - (0, 0, 0.1)).max(axis=1) < 0.04)
    walls = {"wall": "hard", "velocity_on": {"piston": 1}}
    speaker = Scattering(box, Wave.none(), [(1, 0, 0.1), (0, 0, 0.11)], unit="m", max_frequency=500, **walls)
    response = respond(speaker, 0.2)
    f = response.frequencies
    gains = abs(response.transfer_functions) / f[:, None]
    assert np.interp(20, f, gains[:, 0]) == pytest.approx(0.0064 / (2 * 343), rel=0.02)
    # From free space to an infinite baffle, the level rises by 6 dB.
    assert (np.ptp(np.log10(gains[f > 20]), axis=0) < [6 / 20, 3 / 20]).all()


def test_a_probe_beside_a_source_at_a_wall_hears_its_image():
    source, probe = (0.02, 1.3, 0.8), (0.12, 1.3, 0.8)
    room = Scattering(ROOM, Wave(source=source), [probe], unit="m", wall="admittance:0.3", max_frequency=60)
    response = respond(room)
    gain = np.interp(50, response.frequencies, response.transfer_functions[:, 0].real)
    assert gain == pytest.approx((1 / 0.1 + 1 / 0.14) / (4 * np.pi), rel=0.15)


def test_a_convex_body_needs_no_further_run():
    probes = [(-1, 0, 0), (0, 1, 0), (-2, 0, 0), (2, 0, 0)]
    sphere = Scattering(Mesh.sphere(10), Wave(direction=(1, 0, 0)), probes, wall="hard", max_frequency=1.5)
    assert respond(sphere).further_steps == 0
