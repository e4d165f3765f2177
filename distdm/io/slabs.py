"""Distributed matrices on their way to one file: a few rows at a time, through rank 0.

No rank gathers a matrix.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from distdm.algebra.aij import Rows
from distdm.parallel import Comm, on_root

T = TypeVar("T")

_ENTRIES_PER_SLAB = 2**21  # 24 MB


class Slab(NamedTuple):
    first_row: int
    rows: Rows


def slabs_of(rows: Rows, first_row: int) -> Iterator[Slab]:
    first, count = 0, rows.start.size - 1
    while first < count:
        most = np.searchsorted(rows.start, rows.start[first] + _ENTRIES_PER_SLAB, side="right") - 1
        end = max(first + 1, int(most))
        entries = slice(rows.start[first], rows.start[end])
        start = rows.start[first : end + 1] - rows.start[first]
        yield Slab(first_row + first, Rows(start, rows.column[entries], rows.value[entries]))
        first = end


def join_on_root(
    comm: Comm,
    arrays: Sequence[np.ndarray],
    consume: Callable[[Iterator[Iterator[np.ndarray]]], None],
) -> None:
    """Collective. Rank 0 runs `consume` on each array in turn, as the slabs of all ranks' parts."""
    cuts = [np.array_split(array, 1 + array.size // _ENTRIES_PER_SLAB) for array in arrays]
    _in_turns(comm, cuts, consume)


def consume_on_root(comm: Comm, mine: Iterable[T], consume: Callable[[Iterator[T]], None]) -> None:
    """Collective. Rank 0 runs `consume` on every rank's items, in rank order."""
    _in_turns(comm, [mine], lambda turns: consume(next(turns)))


def _in_turns(
    comm: Comm, turns: Sequence[Iterable[T]], consume: Callable[[Iterator[Iterator[T]]], None]
) -> None:
    """A DistdmError of `consume` is raised on all ranks."""
    private = comm.Dup()  # so that no message of the caller's is taken for ours

    def arrivals(mine: Iterable[T]) -> Iterator[T]:
        yield from mine
        for rank in range(1, comm.size):
            private.send(None, dest=rank)
            while (item := private.recv(source=rank)) is not None:
                yield item

    def consume_all() -> None:
        streams = [arrivals(mine) for mine in turns]
        try:
            consume(iter(streams))
        finally:
            for _ in chain(*streams):  # after a failure too, or the other ranks would wait for ever
                pass

    for mine in turns if comm.rank else ():
        private.recv(source=0)  # rank 0 asks when it has room
        for item in mine:
            private.send(item, dest=0)
        private.send(None, dest=0)
    try:
        on_root(comm, consume_all)
    finally:
        private.Free()
