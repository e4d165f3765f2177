"""Numba kernels, their cache on disk, and compiling them once for a whole job."""

import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from mpi4py import MPI

from distdm.parallel import Comm, largest, sleep_at_barrier

F = TypeVar("F", bound=Callable[..., Any])

# Everything in fast-math but "there are no NaNs", so that a diverging iteration is still seen.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: F) -> F:
    """Compile `function` on first use, and keep the machine code on disk."""
    folder = cache_folder(Path(inspect.getfile(function)).parent)
    configured = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        options = {"cache": folder is not None, "fastmath": _FAST_MATH, "error_model": "numpy"}
        return cast(F, numba.njit(nogil=True, **options)(function))
    finally:
        numba.config.CACHE_DIR = configured


def inlined(function: F) -> F:
    """A piece of a kernel, compiled into its callers."""
    return cast(F, numba.njit(inline="always", fastmath=_FAST_MATH, error_model="numpy")(function))


def compile_once(comm: Comm, exercise: Callable[[], object]) -> None:
    """With a cold cache, let one rank run `exercise`, which calls the kernels, while the rest wait.

    Nodes that do not share rank 0's cache then do the same, one rank on each.
    """
    if comm.size == 1:
        return
    folder = cache_folder(Path(inspect.getfile(exercise)).parent)
    marker = folder and folder / f"{binding.get_host_cpu_name()}-{numba.__version__}.compiled"
    if not largest(comm, bool(marker and not marker.exists())):
        return
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    for my_turn in (comm.rank == 0, node.rank == 0):
        if my_turn and marker and not marker.exists():
            exercise()
            marker.touch()
        sleep_at_barrier(comm)
    node.Free()


@cache
def cache_folder(source_folder: Path) -> Path | None:
    """The first writable place for the kernels of one source folder.

    Numba notices a change to a kernel's own file only. The name therefore hashes the whole
    folder, which holds all that its kernels inline.
    """
    sources = b"".join(path.read_bytes() for path in sorted(source_folder.glob("*.py")))
    name = f"kernels-{hashlib.sha256(sources).hexdigest()[:16]}"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    for base in (chosen, source_folder / "__pycache__", Path(user_cache, "distdm")):
        if not base:
            continue
        folder = Path(base, name)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
