"""Tests on real MPI, which `scripts/test-mpi` runs."""

import os
import subprocess

import pytest

# Containers run as root, and may have fewer cores than ranks, no network and no way to read another process.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
    "OPENBLAS_NUM_THREADS": "1",
}
# What `srun -n 4` tells a process if it has no PMI.
UNJOINED = {**OPEN_MPI, "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}


@pytest.fixture
def start(tmp_path):
    """Starts a command line on so many ranks, and ends it with the test."""
    jobs = []

    def start(ranks, *line, **variables):
        jobs.append(
            subprocess.Popen(
                ["mpirun", "-n", str(ranks), *map(str, line)],
                cwd=tmp_path,
                env={**os.environ, **OPEN_MPI, **variables},
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
            )
        )
        return jobs[-1]

    yield start
    for job in jobs:
        job.terminate()
        job.communicate()


@pytest.fixture
def run(start):
    """The same, to its end. A deadlock ends in a timeout."""

    def run(*arguments, **variables):
        job = start(*arguments, **variables)
        output, errors = job.communicate(timeout=200)
        return subprocess.CompletedProcess(job.args, job.returncode, output, errors)

    return run
