"""Distributed matrices on their way to one file: a few rows at a time, through rank 0.

No rank gathers a matrix, and serial h5py is enough.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

import h5py
import numpy as np
from petsc4py import PETSc

from distdm.algebra import aij
from distdm.algebra.aij import Rows
from distdm.io.files import replacing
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


def consume_on_root(comm: Comm, mine: Iterable[T], consume: Callable[[Iterator[T]], None]) -> None:
    """Collective. Rank 0 runs `consume` on every rank's items, in rank order. Its DistdmError is
    raised on all."""
    private = comm.Dup()  # so that no message of the caller's is taken for ours

    def arrivals() -> Iterator[T]:
        yield from mine
        for rank in range(1, comm.size):
            private.send(None, dest=rank)
            while (item := private.recv(source=rank)) is not None:
                yield item

    def consume_all() -> None:
        items = arrivals()
        try:
            consume(items)
        finally:
            for _ in items:  # after a failure too, or the other ranks would wait for ever
                pass

    if comm.rank:
        private.recv(source=0)  # rank 0 asks when it has room
        for item in mine:
            private.send(item, dest=0)
        private.send(None, dest=0)
    try:
        on_root(comm, consume_all)
    finally:
        private.Free()


def write_with_matrices(
    path: Path, matrices: Mapping[str, PETSc.Mat], write_the_rest: Callable[[h5py.File], None]
) -> None:
    """Collective. Each matrix becomes a group with the datasets of SciPy's CSR format."""
    comm = aij.layout_of(next(iter(matrices.values()))).comm
    entries = {
        name: comm.allreduce(round(matrix.getInfo(PETSc.Mat.InfoType.LOCAL)["nz_used"]))
        for name, matrix in matrices.items()
    }
    mine = (
        (name, slab)
        for name, matrix in matrices.items()
        for slab in slabs_of(aij.rows_of(matrix), matrix.getOwnershipRange()[0])
    )

    def write(slabs: Iterator[tuple[str, Slab]]) -> None:
        with replacing(path) as draft, h5py.File(draft, "w", locking=False) as file:
            write_the_rest(file)
            for name, matrix in matrices.items():
                file.create_dataset(f"{name}/indptr", (matrix.getSize()[0] + 1,), np.int64)
                file.create_dataset(f"{name}/indices", (entries[name],), aij.INDEX)
                file.create_dataset(f"{name}/data", (entries[name],), float)
            written = dict.fromkeys(matrices, 0)
            for name, (first, rows) in slabs:
                place = slice(written[name], written[name] + rows.value.size)
                file[name]["indptr"][first : first + rows.start.size] = rows.start + place.start
                file[name]["indices"][place], file[name]["data"][place] = rows.column, rows.value
                written[name] = place.stop

    consume_on_root(comm, mine, write)
