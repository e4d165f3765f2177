"""Distributed matrices in HDF5, one rank's rows at a time, so that serial h5py is enough."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import h5py
import numpy as np
from petsc4py import PETSc

from distdm.algebra import aij
from distdm.algebra.aij import Rows
from distdm.io.files import replacing
from distdm.parallel import Comm, on_root

_ENTRIES_PER_MESSAGE = 2**26  # keeps a message below the 2 GB that MPI can count

Piece = tuple[str, str, int, int, np.ndarray]  # group, dataset, its length, offset, values


def write_with_matrices(
    path: Path, matrices: Mapping[str, PETSc.Mat], write_the_rest: Callable[[h5py.File], None]
) -> None:
    """Collective. Each matrix becomes a group with the datasets of SciPy's CSR format."""
    comm = aij.layout_of(next(iter(matrices.values()))).comm
    pieces = (piece for name, matrix in matrices.items() for piece in _at_root(comm, name, matrix))

    def write() -> None:
        try:
            with replacing(path) as draft, h5py.File(draft, "w", locking=False) as file:
                write_the_rest(file)
                for group, name, length, offset, values in pieces:
                    dataset = file.require_dataset(f"{group}/{name}", (length,), values.dtype)
                    dataset[offset : offset + values.size] = values
        finally:
            for _ in pieces:  # after a failure too, or the other ranks would wait for ever
                pass

    if comm.rank:
        for _ in pieces:
            pass
    on_root(comm, write)


def _at_root(comm: Comm, group: str, matrix: PETSc.Mat) -> Iterator[Piece]:
    """Yields every rank's pieces on rank 0, and nothing on the others."""
    layout, rows = aij.layout_of(matrix), aij.rows_of(matrix)
    counts = comm.allgather(rows.value.size)
    mine = _pieces(group, rows, layout.first, layout.size, sum(counts[: comm.rank]), sum(counts))
    private = comm.Dup()  # so that no message of the caller's is taken for ours
    if comm.rank:
        private.recv(source=0)  # rank 0 asks when it has room
        for piece in (*mine, None):
            private.send(piece, dest=0)
    else:
        yield from mine
        for rank in range(1, comm.size):
            private.send(None, dest=rank)
            while (piece := private.recv(source=rank)) is not None:
                yield piece
    private.Free()


def _pieces(
    group: str, rows: Rows, row: int, size: int, entry: int, entries: int
) -> Iterator[Piece]:
    yield group, "indptr", size + 1, row, rows.start + entry
    for name, values in (("indices", rows.column), ("data", rows.value)):
        for first in range(0, max(values.size, 1), _ENTRIES_PER_MESSAGE):
            yield group, name, entries, entry + first, values[first : first + _ENTRIES_PER_MESSAGE]
