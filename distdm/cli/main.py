"""Runs one command, and turns its outcome into a message and an exit status."""

import os
import sys
import traceback
from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any

from distdm.cli import console
from distdm.cli.arguments import Help, parse
from distdm.errors import ConvergenceError, InputError

SUCCESS, CRASH, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 1, 2, 3, 130

_SERIAL = {"prepare": "distdm.cli.serial:prepare", "build": "distdm.cli.serial:build"}
_PARALLEL = {"scf": "distdm.cli.scf:scf", "density": "distdm.cli.density:density"}


def main(words: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if words is None else words
    # Read by BLAS when it loads; idle threads would take the cores of other ranks.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    comm = _start_mpi() if words and words[0].lower() in _PARALLEL else None
    console.start(speaking=comm is None or comm.rank == 0)
    try:
        status = _run(words, comm)
    except BaseException as error:
        return _crash(error, comm)
    if comm is not None:
        comm.Barrier()  # the launcher ends all ranks when one exits: let rank 0 finish speaking
    return status


def _run(words: Sequence[str], comm: Any) -> int:
    try:
        arguments = parse(words)
        if comm is None:
            resolve_name(_SERIAL[arguments.command])(arguments)
        else:
            resolve_name(_PARALLEL[arguments.command])(arguments, comm)
    except Help as text:
        console.say(str(text))
    except InputError as error:
        console.complain(str(error))
        return BAD_INPUT
    except ConvergenceError as error:
        console.complain(str(error))
        return NOT_CONVERGED
    return SUCCESS


def _start_mpi() -> Any:
    from mpi4py import MPI

    return MPI.COMM_WORLD


def _crash(error: BaseException, comm: Any) -> int:
    """One rank alone has met this, so it must end the others, which may be waiting for it."""
    where = f" on rank {comm.rank}" if comm is not None and comm.size > 1 else ""
    if isinstance(error, KeyboardInterrupt):
        status, message = INTERRUPTED, "interrupted."
    elif isinstance(error, MemoryError):
        status, message = CRASH, f"out of memory{where}. Use more nodes, or --accuracy loose."
    else:
        details = "".join(traceback.format_exception(error))
        status, message = (
            CRASH,
            f"unexpected failure{where}. Please report it, with this:\n{details}",
        )
    print(f"error: {message}", file=sys.stderr, flush=True)
    if where:
        comm.Abort(status)
    return status
