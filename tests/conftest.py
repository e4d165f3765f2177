import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, Phase, settings
from launch import ENVIRONMENT, python_on

os.environ.setdefault("OMP_NUM_THREADS", "1")

# Seeded, so that all ranks draw the same examples and a failure can be repeated.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    phases=[Phase.generate],  # shrinking on one rank would leave the others behind
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

HANG_SECONDS = 600


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def shared_folder(comm, tmp_path):
    """One scratch folder for all ranks."""
    yield comm.bcast(tmp_path)
    comm.Barrier()


@pytest.fixture
def python(tmp_path):
    """Runs the interpreter in a scratch folder, under mpiexec for more than one rank."""

    def run(*words, ranks=1, env=None):
        return subprocess.run(
            [*python_on(ranks), *map(str, words)],
            cwd=tmp_path,
            env=ENVIRONMENT | (env or {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=HANG_SECONDS,
            check=False,
        )

    return run


@pytest.fixture
def command(python):
    return lambda *words, **options: python("-m", "distdm", *words, **options)


def pytest_runtest_logreport(report):
    """Under mpiexec a failure on one rank would leave the others waiting."""
    mpi = sys.modules.get("mpi4py.MPI")
    if report.failed and mpi and mpi.COMM_WORLD.size > 1:
        print(report.nodeid, report.longreprtext, file=sys.__stderr__, flush=True)
        mpi.COMM_WORLD.Abort(1)
