"""Threads within a rank. Kernels release the interpreter's lock; only the caller talks to MPI."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")
R = TypeVar("R")
_log = logging.getLogger(__name__)

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_PIECES_PER_THREAD = 4  # rows differ in work, and a thread that is done takes the next piece
_team: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("team", default=None)


@contextmanager
def using_threads(count: int | None = None) -> Iterator[None]:
    """Without a count, one; and BLAS too, unless the user's environment says otherwise."""
    is_left_alone = count is None and any(name in os.environ for name in _THREAD_VARIABLES)
    count = count or 1
    if count > (cores := len(os.sched_getaffinity(0))):
        _log.warning(
            f"{count} threads share {cores} core{'s' * (cores > 1)}. Give each rank more: "
            f"mpiexec --map-by slot:PE={count}, or srun --cpus-per-task={count}."
        )
    with threadpool_limits(None if is_left_alone else count), ThreadPoolExecutor(count) as pool:
        token = _team.set((pool, count) if count > 1 else None)
        try:
            yield
        finally:
            _team.reset(token)


def in_threads(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`function` must not be collective."""
    team, items = _team.get(), list(items)
    return list(team[0].map(function, items) if team and len(items) > 1 else map(function, items))


def pieces(size: int, unit: int) -> list[range]:
    """range(size) in whole units, cut for the threads to share. Never an empty list."""
    team = _team.get()
    return runs(size, -(-size // (unit * (_PIECES_PER_THREAD * team[1] if team else 1))) * unit)


def runs(size: int, length: int) -> list[range]:
    """range(size) in runs of `length`. Never an empty list."""
    starts = range(0, size, length) if size else [0]
    return [range(first, min(first + length, size)) for first in starts]
