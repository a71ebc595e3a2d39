"""Scattering runs at their defaults: steps, meshes, far probes and sources, and memory."""

import json
import pickle

import numpy as np
import pytest
from scenes import error, scaled, scatter, soft_sphere_echo, table, write_obj

from parcq import Mesh, Scattering, Wave, Waveform


def counts(folder):
    return json.loads((folder / "n.json").read_text())


def test_the_first_command_of_the_readme_is_within_its_accuracy_of_the_series(tmp_path):
    rows = table(tmp_path, "--shape sphere --accuracy 1e-3 --stats n.json")
    for column, probe in enumerate([(-2, 0, 0), (0, 2, 0), (2, 0, 0)], 1):
        assert error(rows[:, column], soft_sphere_echo(rows[:, 0], probe, 10, 1 + 5 / 10**0.5)) < 1e-3
    assert counts(tmp_path)["triangles"] < 4000 and counts(tmp_path)["error_estimate"] <= 1e-3


def test_a_refined_shape_keeps_its_mesh():
    problem = Scattering("sphere", Wave(direction=(1, 0, 0), sharpness=1), [(-3, 1, 0)])
    field, density = problem.refine_to_accuracy(1e-2)
    assert error(field.u[:, 0], soft_sphere_echo(field.t, (-3, 1, 0), 1, problem.delay)) < 1e-3
    twin = pickle.loads(pickle.dumps(problem))
    assert density.u.shape[1] == len(twin.mesh.areas) > 720 and twin.delay == problem.delay
    with pytest.raises(ValueError, match="only a built-in shape"):
        Scattering(Mesh.cube(1), Wave(direction=(1, 0, 0)), [(3, 0, 0)]).refine_to_accuracy(1e-2)


def test_the_default_steps_reach_a_far_probe_at_the_cost_of_a_near_one(tmp_path):
    body, steps = "--shape sphere --divisions 2 --pulse-sharpness 1 --pulse-delay 6 --stats n.json", []
    for r in (3, 30, 3000):
        rows = table(tmp_path, f"{body} --probe=-{r},0,0")
        steps.append(counts(tmp_path)["steps"])
        if r == 30:
            exact = table(tmp_path, f"{body} --probe=-30,0,0 --method radau7 --steps {len(rows) - 1}")
            assert rows[:, 0] == pytest.approx(exact[:, 0]) and error(rows[:, 1], exact[:, 1]) < 1e-3
        assert error(rows[-40:, 1], soft_sphere_echo(rows[-40:, 0], (-r, 0, 0), 1, 6)) < 0.15
    assert max(steps) <= steps[0] + 2


@pytest.mark.parametrize(("assembly", "divisions"), [("table", 3), ("shells", 8)])
@pytest.mark.parametrize("wall", ["soft", "hard"])
def test_a_delay_gives_the_field_that_steps_would(assembly, divisions, wall):
    probes = [(-1.5, 0, 0), (0, 7.3, 0), (11, 1, 0)]
    wave = Wave(direction=(1, 0, 0), sharpness=1)
    problem = Scattering(Mesh.sphere(divisions), wave, probes, wall=wall, assembly=assembly)
    run = problem.solver()
    delayed = problem.solve(**run)[0]
    stepped = problem.solve(**run | {"t_end": delayed.t[-1], "steps": len(delayed.t) - 1})[0]
    assert len(delayed.t) > run["steps"] + 5
    assert (abs(delayed.u - stepped.u).max(axis=0) < 5e-3 * abs(stepped.u).max(axis=0)).all()


def test_the_response_of_a_far_probe_is_the_closed_form():
    a, steps = 0.1, []
    for distances in [(0.2,), (100,), (0.2, 100)]:
        probes = [(0, 0, r) for r in distances]
        body = Scattering(
            scaled(Mesh.sphere(4), a), Wave.none(), probes, unit="m", velocity=1, max_frequency=1500
        )
        run = body.solver()
        field, density = body.solve(**run)
        response = body.response(field, **run)
        k, r = 2 * np.pi * response.frequencies[:, None] / 343, np.array(distances)
        exact = a / r * 1j * k * a / (1 + 1j * k * a) * np.exp(-1j * k * (r - a))
        assert abs(response.transfer_functions / exact - 1)[response.frequencies > 50].max() < 0.04
        steps.append(len(density.t) + response.further_steps)
    assert max(steps) <= steps[0] + 2


def test_the_signal_of_a_far_source_takes_no_steps_to_arrive():
    t = np.linspace(0, 12, 121)
    signal, fields, steps = Waveform(t, np.exp(-((t - 6) ** 2) / 2)), [], []
    for r in (500.0, 2000.0):
        problem = Scattering(Mesh.sphere(2), Wave(source=(-r, 0, 0)), [(0, 2, 0)], signal=signal)
        for field, density in (problem.solve(**problem.solver()), problem.solve_to_accuracy(1e-3)):
            assert field.t[0] == 0 and density.t[0] == pytest.approx(r - 1, abs=2)
            plane = Scattering(
                Mesh.sphere(2),
                Wave(direction=(1, 0, 0), sharpness=0.5, delay=r + 6 - density.t[0]),
                [(0, 2, 0)],
            )
            exact = plane.solve(density.t[-1] - density.t[0], len(density.t) - 1, method="radau5")[0]
            fields.append(error(4 * np.pi * r * field.u[-len(exact.t) :], exact.u))
            steps.append(len(density.t))
    assert max(fields) < 5e-3 and max(steps) < 60


def test_halved_edges_show_the_error_of_a_mesh(tmp_path):
    line = "--pulse-sharpness 1 --pulse-delay 5 --probe=-1,0.5,0.5"
    line += " --t-end 12 --steps 24 --method radau3 --tol 1e-4"
    write_obj(tmp_path / "cube.obj", Mesh.cube(2), {"g all": slice(None)})
    coarse, fine = (
        table(tmp_path, f"{body} {line}")
        for body in ("cube.obj --check-mesh --stats n.json", "--shape cube --divisions 4")
    )
    assert counts(tmp_path)["mesh_difference"] == pytest.approx(error(coarse[:, 1], fine[:, 1]), rel=0.05)
    problem = Scattering(Mesh.cube(2), Wave(direction=(1, 0, 0), sharpness=1, delay=5), [(-1, 0.5, 0.5)])
    run = {"t_end": 12, "steps": 24, "method": "radau3", "tol": 1e-4}
    assert problem.check_mesh(problem.solve(**run)[0], **run) == pytest.approx(
        counts(tmp_path)["mesh_difference"]
    )


@pytest.mark.parametrize(
    "run", ["--max-frequency 20 --memory-limit 8GB", "--divisions 12 --max-frequency 0.5 --memory-limit 20MB"]
)
def test_a_dry_run_says_what_the_run_is_refused_for(tmp_path, run):
    real, dry = (scatter(tmp_path, f"--shape sphere --wall hard {run} {more}") for more in ("", "--dry-run"))
    refusal = real.stderr.partition("error: ")[2]
    assert real.returncode == 1 and "would make it fit" in refusal and f"refused: {refusal}" in dry.stdout
