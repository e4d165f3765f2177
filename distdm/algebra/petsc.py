"""The `petsc` engine: every matrix is MPIAIJ, and every product is PETSc's MatMatMult."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc

from distdm.algebra import aij
from distdm.algebra.aij import Rows
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import BLOCK, Blocks, Matrix, Norms
from distdm.parallel import Comm, total

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class PetscMatrix(Matrix):
    """The plain reference. Entry-wise work needs no communication, and is SciPy's."""

    def __init__(self, layout: RowLayout, local: csr_matrix, threshold: float = 0.0) -> None:
        self.layout = layout
        local.sort_indices()
        rows = Rows(local.indptr, local.indices, local.data)
        small = np.abs(rows.value) < threshold / BLOCK
        small &= rows.column != rows.row_of_entries() + layout.first
        self._dropped_square = float(np.square(rows.value[small]).sum())
        self._local = _as_scipy(layout, rows.select(~small))

    @classmethod
    def compile_kernels(cls, comm: Comm) -> None:
        aij.compile_kernels(comm)

    @classmethod
    def from_petsc(cls, matrix: PETSc.Mat, threshold: float = 0.0) -> PetscMatrix:
        layout = aij.layout_of(matrix)
        return cls(layout, _as_scipy(layout, aij.rows_of(matrix)), threshold)

    def to_petsc(self, threshold: float = 0.0) -> PETSc.Mat:
        local = self.truncate(threshold)._local
        return aij.assemble(self.layout, Rows(local.indptr, local.indices, local.data))

    def upper_rows(self, threshold: float) -> Rows:
        local = self.truncate(threshold)._local
        rows = Rows(local.indptr, local.indices.astype(aij.INDEX), local.data)
        return rows.select(rows.column >= rows.row_of_entries() + self.layout.first)

    def quadratic(
        self, a: float, b: float, c: float, threshold: float, pattern: PetscMatrix | None = None
    ) -> PetscMatrix:
        local = a * self._multiply(self) + b * self._local + c * self._identity()
        return PetscMatrix(self.layout, _restrict(local, pattern), 0.0 if pattern else threshold)

    def product(
        self,
        other: PetscMatrix,
        threshold: float,
        pattern: PetscMatrix | None = None,
        *,
        a: float = 1.0,
        b: float = 0.0,
        symmetric: bool = False,
    ) -> PetscMatrix:
        local = _restrict(a * self._multiply(other) + b * self._local, pattern)
        if symmetric:
            local = (local + PetscMatrix(self.layout, local).transpose()._local) / 2
        return PetscMatrix(self.layout, local, threshold)

    def off_diagonal_blocks(self) -> Blocks:
        entries = self._local.tocoo()
        off = entries.col != entries.row + self.layout.first
        return Blocks(self.layout, entries.row[off], entries.col[off], np.abs(entries.data[off]))

    def split(self, norm: float) -> tuple[PetscMatrix, PetscMatrix]:
        kept = self.truncate(BLOCK * np.nextafter(norm, np.inf))
        return kept, self.add(1.0, kept, -1.0)

    def restrict(self, pattern: PetscMatrix) -> PetscMatrix:
        return PetscMatrix(self.layout, _restrict(self._local, pattern))

    def support(self) -> PetscMatrix:
        return PetscMatrix(self.layout, (self._local != 0).astype(float))

    def add(self, a: float, other: PetscMatrix, b: float, threshold: float = 0.0) -> PetscMatrix:
        return PetscMatrix(self.layout, a * self._local + b * other._local, threshold)

    def affine(self, a: float, c: float, threshold: float = 0.0) -> PetscMatrix:
        return PetscMatrix(self.layout, a * self._local + c * self._identity(), threshold)

    def transpose(self) -> PetscMatrix:
        return PetscMatrix(self.layout, self._take_rows(self._mat.transpose(PETSc.Mat())))

    def inner(self, other: PetscMatrix) -> float:
        return total(self.layout.comm, self._local.multiply(other._local).sum())

    def distance(self, other: PetscMatrix) -> Norms:
        return self.add(1.0, other, -1.0).norms()

    def norms(self) -> Norms:
        return self._norms(np.square(self._local.data).sum(), self.local_row_sums())

    def nonzeros(self) -> int:
        return round(total(self.layout.comm, self._local.nnz))

    def local_diagonal(self) -> np.ndarray:
        return np.asarray(self._local.diagonal(self.layout.first))

    def local_row_sums(self) -> np.ndarray:
        return np.asarray(abs(self._local) @ np.ones(self.layout.size))

    def apply(self, local_vector: np.ndarray) -> np.ndarray:
        vector, image = self._mat.createVecs()
        vector.array[:] = local_vector
        self._mat.mult(vector, image)
        result = np.array(image.array_r)
        vector.destroy()
        image.destroy()
        return result

    @cached_property
    def _mat(self) -> PETSc.Mat:
        local = self._local
        return aij.assemble(self.layout, Rows(local.indptr, local.indices, local.data))

    def _multiply(self, other: PetscMatrix) -> csr_matrix:
        aij.collect_garbage(self.layout.comm)
        return self._take_rows(self._mat.matMult(other._mat))

    def _take_rows(self, temporary: PETSc.Mat) -> csr_matrix:
        rows = aij.rows_of(temporary)
        temporary.destroy()
        return _as_scipy(self.layout, rows)

    def _identity(self) -> csr_matrix:
        layout = self.layout
        start, column = np.arange(layout.local_size + 1), np.arange(layout.first, layout.end)
        return _as_scipy(layout, Rows(start, column, np.ones(layout.local_size)))


def _as_scipy(layout: RowLayout, rows: Rows) -> csr_matrix:
    from scipy.sparse import csr_matrix

    return csr_matrix((rows.value, rows.column, rows.start), (layout.local_size, layout.size))


def _restrict(local: csr_matrix, pattern: PetscMatrix | None) -> csr_matrix:
    return local if pattern is None else local.multiply(pattern._local != 0).tocsr()
