"""Runs one command, and turns its outcome into a message and an exit status."""

import gc
import os
import sys
import time
import traceback
from argparse import Namespace
from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any

from distdm.cli import console, launcher, signals
from distdm.cli.arguments import Help, parse
from distdm.errors import ConvergenceError, InputError, Stopped

SUCCESS, CRASH, BAD_INPUT, NOT_CONVERGED, STOPPED, INTERRUPTED = 0, 1, 2, 3, 75, 130

_SERIAL = {
    "prepare": "distdm.cli.serial:prepare",
    "build": "distdm.cli.serial:build",
    "report": "distdm.cli.report.page:report",
    "doctor": "distdm.cli.doctor:doctor",
}
_PARALLEL = {
    "scf": "distdm.cli.scf:scf",
    "optimize": "distdm.cli.optimize:run",
    "density": "distdm.cli.density:density",
}

_OBJECTS_PER_COLLECTION = 100_000
_PETSC_OUT_OF_MEMORY = 55  # PETSC_ERR_MEM
_NOTICE_TAG = 32000  # near the least upper bound on tags that MPI promises; nothing else uses it
_NOTICE_SECONDS = 0.5  # for ranks that fail alike to hear of each other


def main(words: Sequence[str]) -> int:
    began = time.perf_counter()
    # Read by BLAS when it loads; idle threads would take the cores of other ranks.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    console.start(speaking=launcher.is_first_task())
    comm, command = None, words[0].lower() if words else ""
    try:
        with signals.deferred(command in ("scf", "optimize")):
            try:
                comm = launcher.start_mpi() if command in _PARALLEL else None
                arguments = parse(words)
                arguments.began = began
                status = _run(arguments, comm)
            except (Help, InputError, ConvergenceError, Stopped) as outcome:
                status = _report(outcome)
            if comm is not None:
                comm.Barrier()  # the launcher ends all ranks when one exits: let rank 0 speak first
    except BaseException as error:
        return _crash(error, comm)
    return status


def program(*command: str) -> int:
    """`main` as a whole process. Collecting cycles among the libraries' million objects, as they
    load and at the exit, would take a quarter of a small job's time."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    status = main([*command, *sys.argv[1:]])
    gc.freeze()
    return status


def _run(arguments: Namespace, comm: Any) -> int:
    if comm is None:
        resolve_name(_SERIAL[arguments.command])(arguments)
    else:
        resolve_name(_PARALLEL[arguments.command])(arguments, comm)
    return SUCCESS


def _report(outcome: Exception) -> int:
    if isinstance(outcome, Help | Stopped):
        console.say(str(outcome))
        return SUCCESS if isinstance(outcome, Help) else STOPPED
    console.complain(str(outcome))
    return BAD_INPUT if isinstance(outcome, InputError) else NOT_CONVERGED


def _crash(error: BaseException, comm: Any) -> int:
    """Perhaps one rank alone has met this, so it must end the others, which may wait for it."""
    is_parallel = comm is not None and comm.size > 1
    where = f" on rank {comm.rank}" if is_parallel else ""
    if isinstance(error, KeyboardInterrupt):
        status, message = INTERRUPTED, "interrupted."
    elif isinstance(error, MemoryError) or getattr(error, "ierr", 0) == _PETSC_OUT_OF_MEMORY:
        status, message = (
            CRASH,
            f"out of memory{where}. Use more nodes; --dry-run estimates the need.",
        )
    else:
        details = "".join(traceback.format_exception(error))
        status = CRASH
        message = f"unexpected failure{where}. Please report it, with this:\n{details}"
    if is_parallel and _a_lower_rank_has_failed(comm):
        time.sleep(20 * _NOTICE_SECONDS)  # it speaks, and then ends us
    else:
        print(f"error: {message}", file=sys.stderr, flush=True)
    if is_parallel:
        comm.Abort(status)
    return status


def _a_lower_rank_has_failed(comm: Any) -> bool:
    notices = [comm.isend(None, rank, _NOTICE_TAG) for rank in range(comm.rank + 1, comm.size)]
    deadline, heard = time.monotonic() + _NOTICE_SECONDS, False
    while not heard and time.monotonic() < deadline:
        heard = comm.Iprobe(tag=_NOTICE_TAG)
        time.sleep(_NOTICE_SECONDS / 50)
    del notices
    return heard
