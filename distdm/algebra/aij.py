"""PETSc's MPIAIJ matrices, built from and read as each rank's compressed rows."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from distdm.algebra.layout import RowLayout
from distdm.compiled import compile_once, kernel
from distdm.errors import InputError
from distdm.parallel import Comm, exchange, largest

INDEX = np.dtype(PETSc.IntType)


class Rows(NamedTuple):
    """One rank's rows in CSR form, with global column numbers that rise along each row."""

    start: np.ndarray
    column: np.ndarray
    value: np.ndarray

    def row_of_entries(self) -> np.ndarray:
        """The local row of each entry."""
        return np.repeat(np.arange(self.start.size - 1), np.diff(self.start))

    def run(self, rows: range) -> "Rows":
        start = self.start[rows.start : rows.stop + 1].astype(np.int64)
        entries = slice(start[0], start[-1])
        return Rows(start - start[0], self.column[entries], self.value[entries])

    def select(self, keep: np.ndarray) -> "Rows":
        """Only the entries where `keep` is true."""
        kept_before = np.concatenate(([0], np.cumsum(keep)))
        return Rows(kept_before[self.start], self.column[keep], self.value[keep])


def no_rows() -> Rows:
    return Rows(np.zeros(1, np.int64), np.empty(0, INDEX), np.empty(0))


def layout_of(matrix: PETSc.Mat) -> RowLayout:
    starts = np.array(matrix.getOwnershipRanges(), dtype=np.int64)
    # PETSc frees its communicator with the last object on it, unless we count as a user.
    owner = matrix.getComm().duplicate()
    return RowLayout(owner.tompi4py(), starts, owner)


def rows_of(matrix: PETSc.Mat) -> Rows:
    start, column, value = matrix.getValuesCSR()
    return Rows(start.astype(np.int64), column, value)


def assemble(layout: RowLayout, rows: Rows) -> PETSc.Mat:
    """An MPIAIJ matrix that takes over the arrays of `rows`.

    PETSc gets its two blocks ready-made, which is several times faster than inserting entries.
    """
    if largest(layout.comm, rows.value.size) > np.iinfo(INDEX).max:
        raise InputError(
            f"one rank would hold more non-zeros than PETSc's {8 * INDEX.itemsize}-bit indices "
            "can count. Use more ranks, or a PETSc built --with-64-bit-indices."
        )
    start, column = rows.start.astype(INDEX), rows.column.astype(INDEX, copy=False)
    value = rows.value.astype(float, copy=False)
    if layout.comm.size == 1:
        blocks = (start, column, value), (np.zeros_like(start), column[:0], value[:0])
    else:
        blocks = _split_blocks(start, column, value, layout.first, layout.end)
    sizes = (layout.local_size, layout.size)
    return PETSc.Mat().createAIJWithArrays((sizes, sizes), blocks, comm=layout.comm)


def diagonal_rows(layout: RowLayout, local_values: np.ndarray) -> Rows:
    column = np.arange(layout.first, layout.end, dtype=INDEX)
    return Rows(np.arange(layout.local_size + 1), column, np.array(local_values, float))


def move_rows(rows: Rows, source: RowLayout, target: RowLayout) -> Rows:
    """This rank's rows under `target`, from its rows under `source`."""
    bounds = np.clip(target.starts, source.first, source.end) - source.first
    return _send_rows(target.comm, rows, bounds)


def _send_rows(comm: Comm, rows: Rows, bounds: np.ndarray) -> Rows:
    """Rank r gets the rows from bounds[r] to bounds[r + 1]."""
    [lengths] = exchange(comm, np.diff(bounds), [np.diff(rows.start).astype(np.int64)])
    entries = [rows.column.astype(INDEX, copy=False), rows.value]
    column, value = exchange(comm, np.diff(rows.start[bounds]), entries)
    return Rows(np.concatenate(([0], np.cumsum(lengths))), column, value)


def renumber(rows: Rows, source: RowLayout, new_number: np.ndarray, target: RowLayout) -> Rows:
    """Move row and column i to `new_number[i]`, and share the rows out as `target` says."""
    from scipy.sparse import csr_matrix

    numbers, shape = new_number[source.first : source.end], (source.local_size, target.size)
    local = csr_matrix((rows.value, new_number.astype(INDEX)[rows.column], rows.start), shape)
    del rows
    if target.comm.size > 1:
        order = np.argsort(numbers)
        local, row_bounds = local[order], np.searchsorted(numbers[order], target.starts)
        [numbers] = exchange(target.comm, np.diff(row_bounds), [numbers[order]])
        rows = _send_rows(target.comm, Rows(local.indptr, local.indices, local.data), row_bounds)
        local = csr_matrix(rows[::-1], (target.local_size, target.size))
        del rows
    # Two counting sorts order rows and columns faster than a sort of each row.
    local = local.tocsc()
    local.indices = (numbers - target.first).astype(local.indices.dtype)[local.indices]
    return from_scipy(local.tocsr())


def from_scipy(local: Any) -> Rows:
    """Of a CSR matrix with sorted indices."""
    return Rows(local.indptr.astype(np.int64), local.indices.astype(INDEX, copy=False), local.data)


def hold_communicator(comm: Comm) -> None:
    """Keep PETSc's inner copy of `comm` for good. PETSc frees it with its last object, which ranks
    need not drop alike; one would then make a new copy while the others wait elsewhere."""
    if comm.size > 1 and comm.Get_attr(_held_key()) is None:
        comm.Set_attr(_held_key(), PETSc.Comm(comm).duplicate())


@cache
def _held_key() -> int:
    return MPI.Comm.Create_keyval()


def collect_garbage(comm: Comm) -> None:
    """Free the parallel PETSc objects that all ranks have dropped; petsc4py only queues them."""
    if comm.size > 1:
        PETSc.garbage_cleanup(comm)


def compile_kernels(comm: Comm) -> None:
    compile_once(comm, _exercise)


def _exercise() -> None:
    rows = diagonal_rows(RowLayout.even(MPI.COMM_SELF, 1), np.ones(1))
    _split_blocks(rows.start.astype(INDEX), rows.column, rows.value, 0, 1)


Block = tuple[np.ndarray, np.ndarray, np.ndarray]


@kernel
def _split_blocks(
    start: np.ndarray, column: np.ndarray, value: np.ndarray, first: int, end: int
) -> tuple[Block, Block]:
    """The columns that this rank owns, numbered locally, and all the others."""
    owned = 0
    for p in range(column.size):
        owned += first <= column[p] < end
    own_start, other_start = np.zeros_like(start), np.zeros_like(start)
    own_column, other_column = np.empty_like(column[:owned]), np.empty_like(column[owned:])
    own_value, other_value = np.empty_like(value[:owned]), np.empty_like(value[owned:])
    own = other = 0
    for row in range(start.size - 1):
        for p in range(start[row], start[row + 1]):
            if first <= column[p] < end:
                own_column[own], own_value[own] = column[p] - first, value[p]
                own += 1
            else:
                other_column[other], other_value[other] = column[p], value[p]
                other += 1
        own_start[row + 1], other_start[row + 1] = own, other
    return (own_start, own_column, own_value), (other_start, other_column, other_value)
