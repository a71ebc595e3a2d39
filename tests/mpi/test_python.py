"""The Python package on mpi4py."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import UNJOINED

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    ("ranks", "checks"),
    [
        (1, "agreement"),
        (2, "agreement failures"),
        (3, "agreement failures plans"),
        (5, "agreement groups duplicates finalize"),
    ],
)
def test_on_ranks(run, ranks, checks):
    done = run(ranks, sys.executable, "-m", "mpi4py", HERE / "on_ranks.py", *checks.split())
    assert (done.returncode, done.stdout.count("passed")) == (0, ranks), done.stderr


def test_processes_that_mpi_has_not_joined_are_refused():
    script = """if True:
        import parcq, pytest
        from mpi4py import MPI

        for comm in (None, MPI.COMM_SELF):
            parcq.convolve(lambda s: 1 / s, 1.0, 1, 4, comm=comm)
        with pytest.raises(ValueError, match="4 processes were started.*--mpi=pmix"):
            parcq.convolve(lambda s: 1 / s, 1.0, 1, 4, comm=MPI.COMM_WORLD)
    """
    subprocess.run([sys.executable, "-c", script], env=os.environ | UNJOINED, check=True, timeout=200)


def test_the_manuals_script_runs(run, tmp_path):
    page = (HERE.parents[1] / "docs" / "clusters.md").read_text("utf-8")
    (tmp_path / "script.py").write_text("".join(re.findall(r"^```py\n(.*?)^```", page, re.S | re.M)), "utf-8")
    done = run(2, sys.executable, "-m", "mpi4py", "script.py")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "solution.npy").exists()
