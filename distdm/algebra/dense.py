"""Between the engines and dense arrays, for the few parts that cannot do without them."""

import numpy as np

from distdm.algebra import aij
from distdm.algebra.aij import Rows
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import Matrix
from distdm.errors import InputError
from distdm.parallel import node_memory, on_root

BYTES_PER_ENTRY = 100  # LAPACK's four arrays, and the dense density in the sparse formats
_MOST_ORBITALS = 32766  # LAPACK counts its work space of 2 K² in 32 bits


def as_array(rows: Rows, columns: int) -> np.ndarray:
    array = np.zeros((rows.start.size - 1, columns))
    array[rows.row_of_entries(), rows.column] = rows.value
    return array


def as_rows(array: np.ndarray, first_column: int | np.ndarray = 0) -> Rows:
    """`first_column` is where the rows begin, all or each. Zeros are left out."""
    column = np.broadcast_to(np.c_[first_column] + np.arange(array.shape[1]), array.shape)
    present = array != 0
    start = np.concatenate(([0], np.cumsum(present.sum(axis=1))))
    return Rows(start, column[present].astype(aij.INDEX), array[present])


def gathered_on_root(matrix: Matrix) -> np.ndarray:
    """The whole matrix on rank 0, and no rows on the others."""
    layout = matrix.layout
    return as_array(aij.move_rows(matrix.rows(), layout, _root_only(layout)), layout.size)


def scattered_from_root(algebra: type[Matrix], layout: RowLayout, array: np.ndarray) -> Matrix:
    """The other ranks' `array` is not read."""
    rows = aij.no_rows() if layout.comm.rank else as_rows(array)
    return algebra.from_rows(layout, aij.move_rows(rows, _root_only(layout), layout).run)


def _root_only(layout: RowLayout) -> RowLayout:
    return RowLayout.on_ranks(layout.comm, layout.size, range(1))


def refuse_if_too_large(layout: RowLayout, what: str, instead: str) -> None:
    """Collective."""
    most = min(_MOST_ORBITALS, int(np.sqrt(on_root(layout.comm, node_memory) / BYTES_PER_ENTRY)))
    if layout.size > most:
        raise InputError(
            f"{what} holds dense matrices on one rank, and can take {most:,} orbitals on this "
            f"machine, not {layout.size:,}. Use {instead}."
        )
