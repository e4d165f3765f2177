"""Dense columns, such as orbitals, of which each rank holds its own rows."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_matrix

from distdm.algebra.dense import as_rows
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import Matrix
from distdm.parallel import Comm

_DENSE_FROM = 0.05  # the fill at which BLAS overtakes a sparse product


class Operator:
    """A matrix, made ready to multiply many columns at once."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, layout = matrix, matrix.layout
        start, column, value = matrix.rows()
        local = csr_matrix((value, column, start), (layout.local_size, layout.size))
        parts = (local[:, a:b] for a, b in zip(layout.starts, layout.starts[1:], strict=False))
        self._parts = [p.toarray() if p.nnz > _DENSE_FROM * np.prod(p.shape) else p for p in parts]

    def __call__(self, columns: np.ndarray) -> np.ndarray:
        image = np.zeros_like(columns)
        for part, block in zip(self._parts, _in_turn(self.matrix.layout, columns), strict=True):
            image += part @ block
        return image


def overlaps(comm: Comm, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """leftᵀ right, the same on every rank."""
    local = left.T @ right
    if comm.size == 1:
        return local
    summed = np.empty_like(local)
    comm.Reduce(local, summed)
    comm.Bcast(summed)
    return summed


def eigenpairs(comm: Comm, small: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a matrix that every rank holds. One solves it, so that all get the same signs."""
    levels, vectors = comm.bcast(np.linalg.eigh(small) if comm.rank == 0 else None)
    return levels, vectors


def orthonormalized(comm: Comm, columns: np.ndarray) -> np.ndarray:
    for _ in range(2):  # the second pass removes what the first has rounded
        norms, vectors = eigenpairs(comm, overlaps(comm, columns, columns))
        columns = columns @ (vectors / np.sqrt(np.abs(norms)))
    return columns


def random_columns(layout: RowLayout, count: int) -> np.ndarray:
    return np.column_stack([layout.random_vector(seed) for seed in range(count)])


def projector(algebra: type[Matrix], layout: RowLayout, columns: np.ndarray) -> Matrix:
    """C Cᵀ, untruncated."""
    local = np.hstack([columns @ block.T for block in _in_turn(layout, columns)])
    return algebra.from_rows(layout, lambda run: as_rows(local[run.start : run.stop]))


def _in_turn(layout: RowLayout, columns: np.ndarray) -> Iterator[np.ndarray]:
    """Each rank's rows, one rank at a time, on all."""
    comm = layout.comm
    for rank, count in enumerate(np.diff(layout.starts)):
        is_mine = rank == comm.rank
        block = np.ascontiguousarray(columns) if is_mine else np.empty((count, columns.shape[1]))
        comm.Bcast(block, rank)
        yield block
