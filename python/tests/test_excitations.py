"""Several sources in one run."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import parcq
from parcq import Excitation, Scattering, Wave

INSIDE, OUTSIDE = [(0.7, 0.6, 0.3)], [(-0.6, 0.5, 0.4), (0.4, 1.7, 0.5)]
RUN = {"t_end": 6, "steps": 24, "method": "radau3", "tol": 1e-5}


def box():
    cube = parcq.Mesh.cube(3)
    for name, height in (("floor", 0), ("lid", 1)):
        cube = cube.with_group(name, (cube.vertices[cube.triangles][..., 2] == height).all(axis=1))
    return cube


def pulse(**front):
    return (Wave if front else Wave.none)(**front, sharpness=3, delay=3)


def distance(found, expected):
    return abs(found.u - expected.u).max() / abs(expected.u).max()


@pytest.mark.parametrize(
    ("assembly", "wall", "probes"),
    [
        ("shells", "soft", OUTSIDE),
        ("shells", "admittance:0.3", OUTSIDE),
        ("shells", "hard", INSIDE),
        ("shells", "nonlinear:0.1,1", INSIDE),
        ("table", "hard", OUTSIDE),
    ],
)
def test_each_result_is_that_of_its_own_run(assembly, wall, probes):
    fronts = [{"source": (0.3, 0.4, 0.55)}, {"source": (0.6, 0.2, 0.7)}]
    if probes is OUTSIDE:
        fronts = [{"source": (1.6, 0.3, 0.2)}, {"direction": (0, 1, 1)}, {"direction": (1, 0, 0)}]
    options = {"wall": wall, "assembly": assembly}
    problems = Scattering(box(), pulse(**fronts[0]), probes, **options).excited_by(
        Excitation(**front) for front in fronts
    )
    for problem, front in zip(problems, fronts, strict=True):
        alone = Scattering(box(), pulse(**front), probes, **options)
        assert distance(problem.solve(**RUN)[0], alone.solve(**RUN)[0]) < 1e-4


def test_the_first_march_serves_the_others(caplog):
    problem = Scattering(box(), pulse(), OUTSIDE, wall="hard", assembly="shells", velocity=1)
    problems = problem.excited_by([Excitation(velocity_on={"lid": 2}), Excitation(velocity_on={"floor": 1})])
    with caplog.at_level("INFO"):
        fields = [problem.solve(**RUN)[0] for problem in problems]
    assert caplog.text.count("marching") == 1
    both = Scattering(
        box(), pulse(), OUTSIDE, wall="hard", assembly="shells", velocity_on={"lid": 2, "floor": 1}
    )
    whole = both.solve(**RUN)[0].u
    assert abs(fields[0].u + fields[1].u - whole).max() < 1e-4 * abs(whole).max()
    # Another run must not be given the density that the first one left.
    problems[0].solve(**RUN)
    assert len(problems[1].solve(**{**RUN, "steps": 12})[1].t) == 13
    assert distance(pickle.loads(pickle.dumps(problems[1])).solve(**RUN)[0], fields[1]) < 1e-4


def test_near_and_far_sources_have_one_run_that_suits_both():
    problem = Scattering(box(), Wave(direction=(1, 0, 0)), OUTSIDE, wall="hard", max_frequency=0.4)
    sources = [(0.5, 0.5, 1.5), (0.5, 9, 0.5)]
    problems = problem.excited_by([Excitation(source=source) for source in sources])
    run = problems[0].solver()
    assert run == problems[1].solver()
    for shared, source in zip(problems, sources, strict=True):
        alone = Scattering(box(), Wave(source=source), OUTSIDE, wall="hard", max_frequency=0.4)
        found, expected = (p.response(p.solve(**p.solver())[0], **p.solver()) for p in (shared, alone))
        for a, b in zip(found.transfer_functions.T, expected.transfer_functions.T, strict=True):
            assert np.allclose(np.interp(expected.frequencies, found.frequencies, abs(a)), abs(b), rtol=0.02)


def test_a_far_source_beside_a_moving_wall_takes_no_steps_for_its_flight():
    problem = Scattering(box(), Wave(direction=(1, 0, 0)), OUTSIDE, wall="hard", max_frequency=0.4)
    far, _ = problem.excited_by([Excitation(source=(0.5, 99, 0.5)), Excitation(velocity_on={"lid": 1})])
    assert far.solver()["steps"] < 1.5 * problem.solver()["steps"]


def test_a_probe_at_the_source_has_a_scattered_field_and_no_total_one():
    problem = Scattering(parcq.Mesh.cube(1), pulse(source=OUTSIDE[1]), OUTSIDE)
    scattered = problem.solve(**RUN)[0]
    assert 1e-3 < abs(scattered.u[:, 1]).max() < 1
    for refused in (lambda: problem.total(scattered), lambda: problem.response(scattered, **RUN)):
        with pytest.raises(ValueError, match="number 2 lies at the source"):
            refused()


def test_what_cannot_share_a_run_is_refused():
    problem = Scattering(box(), Wave(direction=(1, 0, 0)), OUTSIDE, wall="hard")
    refusals = {
        "at least one": [],
        "nothing makes a sound": [Excitation(velocity=1), Excitation()],
        "number 2 lies inside": [Excitation(direction=(1, 0, 0)), Excitation(source=INSIDE[0])],
        "none named": [Excitation(velocity_on={"cone": 1})],
    }
    for message, excitations in refusals.items():
        with pytest.raises(ValueError, match=message):
            problem.excited_by(excitations)


def test_the_command_writes_files_for_each(tmp_path):
    def scatter(*options):
        line = "scatter --shape sphere --divisions 2 --wall hard --t-end 9 --steps 30 --pulse-sharpness 1"
        command = [sys.executable, "-m", "parcq", *line.split(), *options]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    both = ["--excitation", "source:0,0,3", "--excitation", "direction:-1,0,0"]
    assert "give --output" in scatter(*both).stderr
    assert scatter(*both, "--output", "field.csv").returncode == 0
    for number, option in enumerate(["--source=0,0,3", "--direction=-1,0,0"], 1):
        expected = np.loadtxt(scatter(option).stdout.splitlines(), delimiter=",", skiprows=1)
        found = np.loadtxt(tmp_path / f"field.{number}.csv", delimiter=",", skiprows=1)
        assert np.allclose(found, expected, rtol=0, atol=1e-6)
