"""Matrices that other programs hand over."""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from distdm.algebra import aij
from distdm.algebra.aij import Rows
from distdm.algebra.graph_order import graph_order
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import Matrix
from distdm.errors import InputError
from distdm.parallel import Comm, largest

_ASYMMETRY = 1e-6  # relative to the largest row: more than files and single precision round away


def as_symmetric_mpiaij(
    matrix: Any, comm: Comm, name: str, like: RowLayout | None = None
) -> PETSc.Mat:
    """A checked copy of a PETSc.Mat, or of a SciPy or NumPy matrix that all of `comm` hold."""
    layout, rows = _rows_of_any(matrix, comm, name, like)
    if largest(layout.comm, np.iscomplexobj(rows.value)):
        raise InputError(f"{name} is complex. distdm takes real symmetric matrices.")
    if largest(layout.comm, not np.isfinite(rows.value).all()):
        raise InputError(f"{name} has entries that are not finite (NaN or infinity).")
    if like:
        layout, rows = (
            like,
            aij.move_rows(rows._replace(value=rows.value.astype(float)), layout, like),
        )
    aij.compile_kernels(layout.comm)
    given = aij.assemble(layout, rows)
    mean = given.transpose(PETSc.Mat())
    mean.axpy(-1.0, given)
    asymmetry, scale = mean.norm(PETSc.NormType.INFINITY), given.norm(PETSc.NormType.INFINITY)
    if asymmetry > _ASYMMETRY * scale:
        raise InputError(
            f"{name} is not symmetric: a row differs from its column by {asymmetry:.3g}. "
            "Give both triangles."
        )
    mean.aypx(0.5, given, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    given.destroy()
    return mean


def as_pattern(matrix: Any, layout: RowLayout) -> PETSc.Mat:
    """Positive on the diagonal, and wherever `matrix` or its transpose is non-zero."""
    source, rows = _rows_of_any(matrix, layout.comm, "the pattern", layout)
    rows = rows.select(rows.value != 0)
    rows = Rows(rows.start, rows.column, np.ones(rows.column.size))
    given = aij.assemble(layout, aij.move_rows(rows, source, layout))
    pattern = given.transpose(PETSc.Mat())
    pattern.axpy(1.0, given)
    pattern.axpy(1.0, aij.assemble(layout, aij.diagonal_rows(layout, np.ones(layout.local_size))))
    return pattern


class Reordering:
    """Takes matrices into an engine, in an order that suits the first of them, and back."""

    def __init__(self, algebra: type[Matrix], matrix: PETSc.Mat) -> None:
        self._algebra, self._given = algebra, aij.layout_of(matrix)
        self._number = graph_order(aij.rows_of(matrix), self._given)
        comm, size = self._given.comm, self._given.size
        self._layout = self._given
        if self._number is not None:
            self._layout = RowLayout(comm, RowLayout.even(comm, size).starts, self._given.owner)

    def inward(self, matrix: PETSc.Mat) -> Matrix:
        """Destroys `matrix`."""
        rows = aij.rows_of(matrix)
        matrix.destroy()
        if self._number is not None:
            rows = aij.renumber(rows, self._given, self._number, self._layout)
        return self._algebra.from_rows(self._layout, rows.run)

    def outward(self, matrix: Matrix) -> PETSc.Mat:
        rows = matrix.rows()
        if self._number is not None:
            rows = aij.renumber(rows, self._layout, np.argsort(self._number), self._given)
        return aij.assemble(self._given, rows)

    def rows_back(self, array: np.ndarray) -> np.ndarray:
        return array if self._number is None else array[self._number]


def _rows_of_any(
    matrix: Any, comm: Comm, name: str, like: RowLayout | None
) -> tuple[RowLayout, Rows]:
    is_petsc = isinstance(matrix, PETSc.Mat)
    layout, rows = _from_petsc(matrix, name) if is_petsc else _from_scipy(matrix, comm, name)
    aij.hold_communicator(layout.comm)
    if like and layout.size != like.size:
        raise InputError(f"{name} has {layout.size} rows, but there are {like.size} orbitals.")
    if like and MPI.Comm.Compare(layout.comm, like.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError(f"{name} and the matrix must live on the same communicator.")
    return layout, rows


def _from_petsc(matrix: PETSc.Mat, name: str) -> tuple[RowLayout, Rows]:
    if not matrix or not matrix.isAssembled():
        raise InputError(f"{name} is not assembled. Call its assemble() first.")
    _check_shape(matrix.getSize(), name)
    if matrix.getType() in ("seqaij", "mpiaij"):
        return aij.layout_of(matrix), aij.rows_of(matrix)
    converted = matrix.convert("aij", PETSc.Mat())
    rows = aij.rows_of(converted)
    converted.destroy()
    return aij.layout_of(matrix), rows


def _from_scipy(matrix: Any, comm: Comm, name: str) -> tuple[RowLayout, Rows]:
    from scipy.sparse import csr_matrix, issparse

    if not issparse(matrix) and not isinstance(matrix, np.ndarray):
        shape = None
    else:
        shape = matrix.shape if matrix.dtype.kind in "biufc" else None
    shapes = set(comm.allgather(shape))
    if None in shapes or len(shapes) > 1:
        raise InputError(
            f"{name} must be a PETSc.Mat, or a SciPy or NumPy matrix of numbers that is the "
            "same on every rank."
        )
    _check_shape(matrix.shape, name)
    layout = RowLayout.even(comm, matrix.shape[0])
    local = csr_matrix(matrix)[layout.first : layout.end].copy()
    local.sum_duplicates()
    return layout, Rows(local.indptr, local.indices, local.data)


def _check_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(f"{name} must be square and not empty, but has the shape {shape}.")
