"""`parcq scatter` under mpirun. PARCQ_COMMAND is a build of it with the feature `mpi`; pip's has mpi4py."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from conftest import UNJOINED

CARGO, PIP = [os.environ["PARCQ_COMMAND"]], [sys.executable, "-m", "parcq"]
SHORT = ["scatter", "--shape=cube", "--divisions=1", "--method=radau2", "--steps=12", "--tol=1e-4"]
LONG = [*SHORT[:-3], "--steps=100000", "--t-end=1e4", "--tol=1e-3", "--assembly=table"]
CUBE = [*CARGO, *SHORT]
NOTING = ["sh", "-c", 'echo $$ > "pid${OMPI_COMM_WORLD_RANK:-$PMI_RANK}"; exec "$@"', "sh"]


def values(text):
    return np.loadtxt(text.splitlines(), delimiter=",", skiprows=1)[:, 1:]


@pytest.mark.parametrize(
    ("command", "ranks", "options"),
    [
        (CARGO, 2, "--assembly=table"),
        (CARGO, 3, "--all-at-once"),
        (CARGO, 5, "--assembly=shells"),
        (PIP, 3, "--assembly=shells"),
    ],
)
def test_ranks_print_the_serial_field_once(run, tmp_path, command, ranks, options):
    line = [*command, *SHORT, options, "--pulse-sharpness=1", "--stats"]
    serial = subprocess.run([*line, tmp_path / "serial.json"], capture_output=True, text=True, check=True)
    shared = run(ranks, *line, "shared.json", "--vtk=series", "--slice-points=3", "--frames=2")
    assert (shared.returncode, shared.stderr) == (0, serial.stderr)
    expected = values(serial.stdout)
    assert np.abs(values(shared.stdout) - expected).max() < 1e-4 * np.abs(expected).max()
    counts = [
        json.loads((tmp_path / name).read_text())["evaluations"] for name in ("serial.json", "shared.json")
    ]
    assert counts[0] == counts[1]
    assert len(list((tmp_path / "series").iterdir())) == 8


def test_failures_are_told_once_and_leave_the_output_alone(run, tmp_path):
    (tmp_path / "field.csv").write_text("old")
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "probes.txt").write_text("3 0 0\n")
    line = [*CUBE, "--probes=probes.txt", "--output=field.csv"]
    cases = {
        "on rank 1, invalid probes": [*line, ":", "-n", 1, "-wdir", tmp_path / "elsewhere", *line],
        "rank 1 has `--speed=2`": [*line, "--speed=1", ":", "-n", 1, *line, "--speed=2"],
        "cannot write": [*CUBE, "--output=no/field.csv", ":", "-n", 1, *CUBE, "--output=no/field.csv"],
    }
    for words, arguments in cases.items():
        done = run(1, *arguments)
        assert (done.returncode, done.stderr.count("error: "), done.stderr.count(words)) == (1, 1, 1), (
            done.stderr
        )
    assert (tmp_path / "field.csv").read_text() == "old"


def await_steps(job):
    next(line for line in job.stderr if "Marching: " in line and "Marching: 0 " not in line)


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_on_one_rank_keeps_the_finished_steps(start, tmp_path, sent):
    job = start(2, *NOTING, *CARGO, *LONG, "--output=field.csv", RUST_LOG="trace")
    await_steps(job)
    os.kill(int((tmp_path / "pid1").read_text()), sent)
    assert job.stderr.read().count("error: interrupted; the ") == 1
    assert job.wait() == 130
    assert 1 < len(values((tmp_path / "field.partial.csv").read_text())) < 100_000
    assert [path.name for path in tmp_path.glob("field*")] == ["field.partial.csv"]


def test_ranks_that_are_killed_before_they_have_the_field_leave_the_density(start, tmp_path):
    # Nobody reads this pipe, so the ranks cannot finish, however long the launcher waits.
    os.mkfifo(tmp_path / "pipe")
    mesh = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"
    (tmp_path / "body.obj").write_text(mesh)
    line = ["scatter", "body.obj", "--method=radau2", "--tol=1e-4", "--field=total", "--assembly=table"]
    long = [*line, "--steps=100000", "--t-end=5e4", "--output=pipe", "--ranks=2"]
    job = start(2, *NOTING, *CARGO, *long, RUST_LOG="trace")
    await_steps(job)
    first = int((tmp_path / "pid0").read_text())
    os.kill(first, signal.SIGTERM)
    next(line for line in job.stderr if "`parcq recover parcq.partial.density`" in line)
    os.kill(first, signal.SIGKILL)

    def alone(*words):
        return subprocess.run([*PIP, *words], cwd=tmp_path, capture_output=True, text=True)

    found = values(alone("recover", "parcq.partial.density").stdout)[:21]
    expected = values(alone(*line, "--steps=20", "--t-end=10").stdout)
    assert np.abs(found - expected[: len(found)]).max() < 1e-3 * np.abs(expected).max()

    (tmp_path / "cut").write_bytes((tmp_path / "parcq.partial.density").read_bytes()[:-8])
    assert "not a whole density" in alone("recover", "cut").stderr
    (tmp_path / "body.obj").write_text(mesh.replace("v 1", "v 2"))
    assert "have changed since the run" in alone("recover", "parcq.partial.density").stderr


def test_nohup_outlasts_a_hangup_and_sigterm_keeps_the_finished_steps(tmp_path):
    line, variables = ["nohup", *CARGO, *LONG, "--output=field.csv"], os.environ | {"RUST_LOG": "trace"}
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "pipesize": 4096, "text": True}
    with subprocess.Popen(line, cwd=tmp_path, env=variables, **pipes) as job:
        await_steps(job)
        job.send_signal(signal.SIGHUP)
        # More lines than the pipe and its reader can have held from before the signal.
        for _ in range(400):
            await_steps(job)
        job.terminate()
        assert "finished steps are in field.partial.csv" in job.stderr.read()
    assert job.returncode == 130


@pytest.mark.parametrize("command", [CARGO, PIP])
def test_processes_that_mpi_has_not_joined_write_nothing(command, tmp_path):
    def alone(*more):
        line, variables = [*command, *SHORT, "--output=field.csv", *more], os.environ | UNJOINED
        return subprocess.run(line, cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=200)

    refused = alone()
    assert refused.returncode == 1 and "srun --mpi=pmix" in refused.stderr
    assert not (tmp_path / "field.csv").exists()
    assert alone("--ranks=1").returncode == 0


def test_the_command_from_pip_says_if_it_lacks_mpi4py(run, tmp_path):
    # `python -m` looks in this folder first.
    (tmp_path / "mpi4py.py").write_text("raise ImportError('absent')")
    refused = run(2, *PIP, *SHORT)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "pip install mpi4py" in refused.stderr
    assert run(2, *PIP, *SHORT, "--ranks=1").stdout.count("t,probe1") == 2
