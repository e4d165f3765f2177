"""Matrices that other programs hand over."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from distdm.algebra import aij
from distdm.algebra.aij import Rows
from distdm.algebra.layout import RowLayout
from distdm.errors import InputError
from distdm.parallel import Comm, largest

_ASYMMETRY = 1e-6  # relative to the largest row: more than files and single precision round away


def as_symmetric_mpiaij(matrix: Any, comm: Comm) -> PETSc.Mat:
    """A checked copy of a PETSc.Mat, or of a SciPy or NumPy matrix that all of `comm` hold."""
    layout, rows = _rows_of_any(matrix, comm)
    if largest(layout.comm, np.iscomplexobj(rows.value)):
        raise InputError("the matrix is complex. distdm takes real symmetric matrices.")
    if largest(layout.comm, not np.isfinite(rows.value).all()):
        raise InputError("the matrix has entries that are not finite (NaN or infinity).")
    aij.compile_kernels(layout.comm)
    given = aij.assemble(layout, rows)
    mean = given.transpose(PETSc.Mat())
    mean.axpy(-1.0, given)
    asymmetry, scale = mean.norm(PETSc.NormType.INFINITY), given.norm(PETSc.NormType.INFINITY)
    if asymmetry > _ASYMMETRY * scale:
        raise InputError(
            f"the matrix is not symmetric: a row differs from its column by {asymmetry:.3g}. "
            "Give both triangles."
        )
    mean.aypx(0.5, given, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
    given.destroy()
    return mean


def as_pattern(matrix: Any, layout: RowLayout) -> PETSc.Mat:
    """Positive on the diagonal, and wherever `matrix` or its transpose is non-zero."""
    source, rows = _rows_of_any(matrix, layout.comm)
    if source.size != layout.size:
        raise InputError(
            f"the pattern has {source.size} rows, but there are {layout.size} orbitals."
        )
    if source.comm.size != layout.comm.size:
        raise InputError("the pattern and the matrix must live on the same communicator.")
    rows = rows.select(rows.value != 0)
    rows = Rows(rows.start, rows.column, np.ones(rows.column.size))
    given = aij.assemble(layout, aij.move_rows(rows, source, layout))
    pattern = given.transpose(PETSc.Mat())
    pattern.axpy(1.0, given)
    pattern.axpy(1.0, aij.assemble(layout, aij.diagonal_rows(layout, np.ones(layout.local_size))))
    return pattern


def _rows_of_any(matrix: Any, comm: Comm) -> tuple[RowLayout, Rows]:
    return _from_petsc(matrix) if isinstance(matrix, PETSc.Mat) else _from_scipy(matrix, comm)


def _from_petsc(matrix: PETSc.Mat) -> tuple[RowLayout, Rows]:
    if not matrix or not matrix.isAssembled():
        raise InputError("the PETSc matrix is not assembled. Call its assemble() first.")
    _check_shape(matrix.getSize())
    if matrix.getType() in ("seqaij", "mpiaij"):
        return aij.layout_of(matrix), aij.rows_of(matrix)
    converted = matrix.convert("aij", PETSc.Mat())
    rows = aij.rows_of(converted)
    converted.destroy()
    return aij.layout_of(matrix), rows


def _from_scipy(matrix: Any, comm: Comm) -> tuple[RowLayout, Rows]:
    from scipy.sparse import csr_matrix, issparse

    if not issparse(matrix) and not isinstance(matrix, np.ndarray):
        shape = None
    else:
        shape = matrix.shape if matrix.dtype.kind in "biufc" else None
    shapes = set(comm.allgather(shape))
    if None in shapes or len(shapes) > 1:
        raise InputError(
            "the matrix must be a PETSc.Mat, or a SciPy or NumPy matrix of numbers that is the "
            "same on every rank."
        )
    _check_shape(matrix.shape)
    layout = RowLayout.even(comm, matrix.shape[0])
    local = csr_matrix(matrix)[layout.first : layout.end].copy()
    local.sum_duplicates()
    return layout, Rows(local.indptr, local.indices, local.data)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(f"the matrix must be square and not empty, but has the shape {shape}.")
