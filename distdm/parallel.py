"""Collective helpers: sums that every rank agrees on, shared failure, and all-to-all exchange."""

import os
import resource
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import TypeAlias, TypeVar, cast

import numpy as np
from mpi4py import MPI

from distdm.errors import DistdmError

T = TypeVar("T")
Comm: TypeAlias = MPI.Intracomm

_POLL_SECONDS = 0.01  # short beside any wait worth sleeping through
_STATUS, _BYTES_PER_KB = Path("/proc/self/status"), 1024
_CGROUP_LIMIT = Path("/sys/fs/cgroup/memory.max")


def total(comm: Comm, value: float) -> float:
    """Sum over the ranks, bit for bit the same on each, so that they all branch alike."""
    return float(gather_all(comm, value).sum())


def largest(comm: Comm, value: float) -> float:
    """Maximum over the ranks; NaN if any rank has NaN."""
    return float(gather_all(comm, value).max())


def summed(comm: Comm, array: np.ndarray) -> np.ndarray:
    """Entry by entry. The ranks may round it differently, so it must decide nothing."""
    whole = np.empty_like(array)
    comm.Allreduce(array, whole)
    return whole


def gather_all(comm: Comm, value: float) -> np.ndarray:
    """One number from each rank. MPI's own reductions may round differently on each."""
    values = np.empty(comm.size)
    comm.Allgather(np.array([value], dtype=float), values)
    return values


def concatenate_all(comm: Comm, local: np.ndarray) -> np.ndarray:
    """Every rank's rows of an array, in rank order, on every rank."""
    if comm.size == 1:
        return local
    counts = gather_all(comm, len(local)).astype(np.int64)
    whole = np.empty((counts.sum(), *local.shape[1:]), local.dtype)
    if whole.size:
        with row_type(local) as datatype:
            places = (counts, np.cumsum(counts) - counts)
            comm.Allgatherv([np.ascontiguousarray(local), datatype], [whole, places, datatype])
    return whole


def on_root(comm: Comm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0 alone, and give every rank its result or its DistdmError."""
    outcome: list[T] | DistdmError = []
    if comm.rank == 0:
        try:
            outcome = [action()]
        except DistdmError as error:
            outcome = error
    outcome = comm.bcast(outcome)
    if isinstance(outcome, DistdmError):
        raise outcome
    return outcome[0]


def on_all(comm: Comm, action: Callable[[], T]) -> T:
    """Run `action` on every rank. If any meets a DistdmError, all raise the first."""
    result, errors = None, []
    try:
        result = action()
    except DistdmError as error:
        errors.append(error)
    if errors := comm.allreduce(errors):
        raise errors[0]
    return cast(T, result)


def sleep_at_barrier(comm: Comm) -> None:
    """A barrier that leaves the cores to the ranks that still work."""
    request = comm.Ibarrier()
    while not request.Test():
        time.sleep(_POLL_SECONDS)


@contextmanager
def row_type(array: np.ndarray) -> Iterator[MPI.Datatype]:
    """An MPI type for one row of `array`, so that counts stay far below 2³¹."""
    row_bytes = array.itemsize * int(np.prod(array.shape[1:]))
    word = MPI.DOUBLE if row_bytes % MPI.DOUBLE.size == 0 else MPI.BYTE
    datatype = word.Create_contiguous(row_bytes // word.size).Commit()
    try:
        yield datatype
    finally:
        datatype.Free()


def exchange(comm: Comm, counts: np.ndarray, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Send `counts[r]` consecutive rows of each array to rank r; return what arrives, by sender."""
    sent = np.ascontiguousarray(counts, dtype=np.int64)
    arriving = np.empty_like(sent)
    comm.Alltoall(sent, arriving)
    received = [np.empty((arriving.sum(), *array.shape[1:]), array.dtype) for array in arrays]
    with swapping(comm, arrays, sent, received, arriving):
        return received


@contextmanager
def swapping(
    comm: Comm,
    sources: Sequence[np.ndarray],
    sent: np.ndarray,
    targets: Sequence[np.ndarray],
    arriving: np.ndarray,
) -> Iterator[None]:
    """Like `exchange` with known counts. The rows travel during the block, and only between ranks
    that have some for each other."""
    private, requests = _private(comm), []
    with ExitStack() as datatypes:
        for tag, (source, target) in enumerate(zip(sources, targets, strict=True)):
            datatype = datatypes.enter_context(row_type(source))
            ways = (target, arriving, private.Irecv), (source, sent, private.Isend)
            for array, counts, post in ways:
                first = 0
                for rank in np.flatnonzero(counts).tolist():
                    rows = np.ascontiguousarray(array[first : first + counts[rank]])
                    requests.append(post([rows, datatype], rank, tag))
                    first += len(rows)
        yield
        MPI.Request.Waitall(requests)


def _private(comm: Comm) -> Comm:
    """A copy that lives as long as `comm`, so that no message of the caller's is taken for ours."""
    if (private := comm.Get_attr(_private_key())) is None:
        comm.Set_attr(_private_key(), private := comm.Dup())
    return private


@cache
def _private_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, private: private.Free())


def node_memory() -> int:
    """The bytes that the processes on this machine, or in this container, may use together."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if _CGROUP_LIMIT.exists() and (limit := _CGROUP_LIMIT.read_text().strip()).isdigit():
        return min(memory, int(limit))
    return memory


def peak_memory() -> int:
    """The most bytes that this process has held. `getrusage` would count its parent's too."""
    stated = _STATUS.read_text().partition("VmHWM:")[2].split() if _STATUS.exists() else []
    kb = int(stated[0]) if stated else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return _BYTES_PER_KB * kb
