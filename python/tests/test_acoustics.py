"""Walls, signals and responses, from Python and from the command that it installs."""

import io
import json
import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import scipy.io.wavfile

import parcq
from parcq import Mesh, Scattering, Wall, Wave, Waveform

PROBES = [(0, 0, 2), (0.3, 1.5, 0)]
RUN = {"t_end": 12, "steps": 30, "method": "radau3", "tol": 1e-5}


def lining(s):
    return 1 / (0.3 * s + 1 + 1.5 / s)


def halves():
    sphere = Mesh.sphere(2)
    return sphere.with_group("top", sphere.vertices[sphere.triangles].mean(axis=1)[:, 2] > 0)


def command(folder, *arguments):
    line = [sys.executable, "-m", "parcq", "scatter", *map(str, arguments)]
    return subprocess.run(line, cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("assembly", ["table", "shells"])
def test_python_functions_are_walls_like_the_native_ones(assembly):
    def field(wall):
        wave = Wave(direction=(0, 0, 1), sharpness=1)
        problem = Scattering(halves(), wave, PROBES, wall="hard", wall_on={"top": wall}, assembly=assembly)
        return problem.solve(**RUN)[0].u

    assert field(Wall.admittance_kernel(lining)) == pytest.approx(
        field(Wall.branches([(0.3, 1, 1.5)])), abs=1e-5
    )
    assert field(Wall.nonlinear(lambda p: 2 * p * abs(p))) == pytest.approx(field("nonlinear:0,2"), abs=1e-5)
    assert abs(field("nonlinear:0,2") - field("hard")).max() > 0.05


def test_an_impulse_response_turns_a_signal_into_its_field():
    t = np.linspace(0, 24, 241)
    burst = Waveform(t, np.sin(t) * np.exp(-((t - 12) ** 2) / 12))
    walls = {"wall": "hard", "velocity_on": {"top": 1}}
    pulsed = Scattering(halves(), Wave(source=(0, 0, -3)), PROBES, max_frequency=0.4, **walls)
    run = pulsed.solver()
    response = pickle.loads(pickle.dumps(pulsed.response(pulsed.solve(**run)[0], **run)))
    assert response.band.high == 0.4 and response.transfer_functions.shape == (len(response.frequencies), 2)

    driven = Scattering(pulsed.mesh, Wave(source=(0, 0, -3)), PROBES, signal=burst, **walls)
    total = driven.total(driven.solve(30, 60, method="radau3", tol=1e-4)[0])
    rate, samples = scipy.io.wavfile.read(io.BytesIO(response.wav(10)))
    lags = response.start(rate) + np.arange(len(samples)) / rate
    assert burst.value(total.t[:, None] - lags) @ samples == pytest.approx(
        total.u, abs=0.01 * abs(total.u).max()
    )


def test_problems_with_walls_survive_pickling():
    walls = {"top": Wall.admittance_kernel(lining)}
    problem = Scattering(halves().refined(0.6), Wave.none(sharpness=1), PROBES, velocity=1, wall_on=walls)
    twin = pickle.loads(pickle.dumps(problem))
    (field, density), mesh = twin.solve(**RUN), pickle.loads(pickle.dumps(problem.mesh))
    assert field.u == pytest.approx(problem.solve(**RUN)[0].u, abs=1e-6)
    assert (mesh.triangles == problem.mesh.triangles).all() and list(mesh.groups) == ["top"]
    assert twin.surface_pressure(density.u[12]).shape == mesh.triangles.shape


def test_a_double_layer_of_one_is_minus_one_inside():
    potential = parcq.kernels.BoundaryOperator.potential(
        Mesh.cube(2), "double", "linear", [(0.5, 0.4, 1e-6), (2, 0, 0)]
    )
    ones = np.ones(26)
    assert potential(1e-9) @ ones == pytest.approx([-1, 0], abs=1e-5)
    assert potential.shells()(1e-9).matvec(ones) == pytest.approx([-1, 0], abs=1e-4)


def test_bad_walls_are_refused():
    with pytest.raises(ValueError, match='its groups are "top"'):
        Scattering(halves(), Wave.none(), PROBES, wall_on={"bottom": "hard"})
    with pytest.raises(ValueError, match="one real velocity"):
        Wall.nonlinear(lambda p: 0.0)
    with pytest.raises(ZeroDivisionError):
        Wall.admittance_kernel(lambda s: 1 / 0)


def test_the_command_writes_all_that_python_computes(tmp_path):
    cube = Mesh.cube(1)
    vertices, on_floor = cube.vertices * (3, 2.5, 2), (cube.vertices[cube.triangles][..., 2] == 0).all(axis=1)
    lines = [f"v {x} {y} {z}" for x, y, z in vertices]
    lines += [
        f"g {'floor' if low else 'walls'}\nf {a} {b} {c}"
        for low, (a, b, c) in zip(on_floor, cube.triangles + 1, strict=True)
    ]
    (tmp_path / "room.obj").write_text("\n".join(lines))
    (tmp_path / "seats.csv").write_text("x;y;z\n2,2;1,5;1,2\n", "utf-16")
    (tmp_path / "walls.toml").write_text(
        "[floor]\nabsorption = [0.6, 0.8]\nfrequencies = [31.5, 63]\n"
        "[panel]\nbranches = [{ resistance = 2000 }]\n"
    )
    scene = "room.obj --speed 343 --source 1,1,1.5 --probes seats.csv --materials walls.toml"
    room = [*scene.split(), "--max-frequency", "50"]
    responses = "--field total --spectrum h.csv --wav h.wav --sample-rate 8000 --plot h.png"
    others = "--stats n.json --vtk v --slice-points 3"
    done = command(tmp_path, *room, "--wall", "panel", *responses.split(), *others.split())
    assert done.returncode == 0 and "to 50 (the mesh resolves" in done.stderr, done.stderr

    walls = {
        "wall": Wall.admittance(1.204 * 343 / 2000),
        "wall_on": {"floor": Wall.absorption({31.5: 0.6, 63: 0.8})},
    }
    wave, probes = Wave(source=(1, 1, 1.5), speed=343), parcq.read_probes(tmp_path / "seats.csv")
    problem = Scattering(Mesh.read(tmp_path / "room.obj"), wave, probes, max_frequency=50, **walls)
    field = problem.solve(**problem.solver())[0]
    response = problem.response(field, **problem.solver())
    printed, spectrum = (
        np.loadtxt(file, delimiter=",", skiprows=1) for file in (io.StringIO(done.stdout), tmp_path / "h.csv")
    )
    assert printed[:, 1] == pytest.approx(problem.total(field).u[:, 0], abs=1e-4)
    assert spectrum[:, 1] + 1j * spectrum[:, 2] == pytest.approx(response.transfer_functions[:, 0], abs=1e-3)
    assert scipy.io.wavfile.read(tmp_path / "h.wav")[1] == pytest.approx(
        response.impulse_responses(8000)[:, 0], abs=1e-5
    )
    assert (tmp_path / "h.png").read_bytes().startswith(b"\x89PNG")
    assert 'Name="pressure"' in (tmp_path / "v" / "surface_0003.vtu").read_text()
    assert json.loads((tmp_path / "n.json").read_text())["triangles"] == len(problem.mesh.areas)

    for more, words in [
        ("--wall roof=hard", '"floor", "walls"'),
        ("--wall plaster", 'the materials are "floor", "panel"'),
        ("--wall panel --wav h.wav --sample-rate 80", "--sample-rate above 100"),
        ("--wall panel --plot h.jpg", ".svg or .png"),
        ("--wall panel --spectrum seats.csv", "named twice"),
    ]:
        refused = command(tmp_path, *room, *more.split())
        assert refused.returncode == 1 and words in refused.stderr, refused.stderr
    assert command(tmp_path, "--field", "all").returncode == 2


def test_pip_installs_that_command():
    module, name = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"][
        "scripts"
    ]["parcq"].split(":")
    line = [sys.executable, "-c", f"from {module} import {name}; {name}()", "--version"]
    assert subprocess.check_output(line, text=True) == f"parcq {parcq.__version__}\n"
