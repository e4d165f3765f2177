"""Operations entry by entry, for any engine. They pass through compressed rows, a few at a time."""

from collections.abc import Callable

import numpy as np

from distdm.algebra import aij
from distdm.algebra.aij import Rows
from distdm.algebra.matrix import Matrix

Entrywise = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def map_entries(matrix: Matrix, function: Entrywise, threshold: float = 0.0) -> Matrix:
    """The stored entries become function(row, column, value), with global numbers."""
    first = matrix.layout.first

    def mapped(run: range) -> Rows:
        rows = matrix.rows(0.0, run)
        value = function(rows.row_of_entries() + first + run.start, rows.column, rows.value)
        return rows._replace(value=value).select(value != 0)

    return matrix.from_rows(matrix.layout, mapped, threshold)


def window(matrix: Matrix, rows: range, columns: range) -> Matrix:
    """Zero outside these rows and columns."""
    first = matrix.layout.first

    def inside(run: range) -> Rows:
        low, high = np.clip((rows.start - first, rows.stop - first), run.start, run.stop)
        if low == high:
            return aij.no_rows()._replace(start=np.zeros(len(run) + 1, np.int64))
        part = matrix.rows(0.0, range(low, high))
        part = part.select((part.column >= columns.start) & (part.column < columns.stop))
        return part._replace(start=np.pad(part.start, (low - run.start, run.stop - high), "edge"))

    return matrix.from_rows(matrix.layout, inside)
