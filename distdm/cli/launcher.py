"""Starting MPI, and what the launcher and the batch system tell a process."""

import os
import re
import subprocess
import sys
import time
from typing import Any

from distdm.cli import console
from distdm.errors import InputError

_TASK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_TASK_NUMBERS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
_WIRE_UP = ("OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK", "PMI_FD")
_OVERRIDE = "DISTDM_SEPARATE_TASKS"
_GRACE_SECONDS = 1.0  # the launcher ends all tasks when one exits: let the first speak
_SQUEUE_SECONDS = 10  # a busy controller must not hold up the job
_DURATION = re.compile(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+)")  # [[days-]hours:]minutes:seconds
_SECONDS_IN = (86400, 3600, 60, 1)


def _first_number(names: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), default)


def tasks_started() -> int:
    return _first_number(_TASK_COUNTS, 1)


def is_first_task() -> bool:
    return tasks_started() == 1 or _first_number(_TASK_NUMBERS, 0) == 0


def _is_bare_srun() -> bool:
    """Started by srun with no way to find the other tasks. Open MPI aborts on that."""
    return tasks_started() > 1 and not any(name in os.environ for name in _WIRE_UP)


def _separate_jobs_problem(library: str) -> str | None:
    """To call when MPI sees one rank: the remedy, if the launcher has started more."""
    if tasks_started() == 1 or os.environ.get(_OVERRIDE):
        return None
    return (
        f"the launcher has started {tasks_started()} separate one-rank jobs, which would overwrite "
        f"each other's files: it does not belong to the MPI that mpi4py uses ({library}). Use that "
        f"MPI's own mpiexec, or srun --mpi=pmix. For separate jobs on purpose, set {_OVERRIDE}=1."
    )


def _skip_network_search() -> None:
    """On one node. Open MPI would spend a third of a second on it, and on a daemon for spawning."""
    if not any(name in os.environ for name in _WIRE_UP):
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
    elif _first_number(("OMPI_COMM_WORLD_LOCAL_SIZE",), 0) != tasks_started():
        return
    os.environ.setdefault("OMPI_MCA_pml", "^cm,ucx")


def start_mpi() -> Any:
    """MPI and PETSc; returns the world communicator. Refuses a launcher of another MPI."""
    import mpi4py
    import petsc4py

    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    library = MPI.get_vendor()[0]
    is_alone = library == "Open MPI" and _is_bare_srun()
    if library == "Open MPI" and not is_alone:
        _skip_network_search()
    if not (is_alone and _separate_jobs_problem(library)) and not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    is_alone = is_alone or MPI.COMM_WORLD.size == 1
    if is_alone and (problem := _separate_jobs_problem(library)):
        if not is_first_task():
            time.sleep(_GRACE_SECONDS)
        raise InputError(problem)
    console.start(speaking=MPI.COMM_WORLD.rank == 0)
    petsc4py.init([sys.argv[0], "-no_signal_handler"])  # PETSc's would abort on SIGTERM
    return MPI.COMM_WORLD


def slurm_seconds_left() -> float | None:
    """None outside a SLURM job, in one without a limit, or if SLURM does not answer."""
    job = os.environ.get("SLURM_JOB_ID", "")
    if not job.isdecimal():
        return None
    try:
        # The environment's end time is that of the job's start: a limit may have changed since.
        command = ["squeue", "--noheader", "--jobs", job, "--format", "%A %L"]
        answer = subprocess.run(command, capture_output=True, text=True, timeout=_SQUEUE_SECONDS)
        rows = [line.split() for line in answer.stdout.splitlines()]
        for number, left in (row for row in rows if len(row) == 2):
            if number == job:  # one task of an array has the number that also names them all
                parts = _DURATION.fullmatch(left)
                return parts and sum(
                    int(n or 0) * s for n, s in zip(parts.groups(), _SECONDS_IN, strict=True)
                )
    except (OSError, subprocess.TimeoutExpired):
        pass
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    return int(end) - time.time() if end.isdecimal() else None
