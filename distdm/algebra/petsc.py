"""The `petsc` engine: every matrix is MPIAIJ, and every product is PETSc's MatMatMult."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from petsc4py import PETSc

from distdm.algebra import aij
from distdm.algebra.aij import Rows
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import BLOCK, Blocks, Matrix, Norms
from distdm.parallel import Comm, concatenate_all, total

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class PetscMatrix(Matrix):
    """The plain reference. Entry-wise work needs no communication, and is SciPy's."""

    def __init__(self, layout: RowLayout, local: csr_matrix, threshold: float = 0.0) -> None:
        self.layout = layout
        local.sort_indices()
        rows = aij.from_scipy(local)
        small = _is_small(rows, layout.first, threshold)
        self._dropped_square = float(np.square(rows.value[small]).sum())
        self._local = _as_scipy(layout, rows.select(~small))

    @classmethod
    def compile_kernels(cls, comm: Comm) -> None:
        aij.compile_kernels(comm)

    @classmethod
    def from_rows(
        cls, layout: RowLayout, rows: Callable[[range], Rows], threshold: float = 0.0
    ) -> PetscMatrix:
        return cls(layout, _as_scipy(layout, rows(range(layout.local_size))), threshold)

    def rows(self, threshold: float = 0.0, run: range | None = None) -> Rows:
        run = range(self.layout.local_size) if run is None else run
        rows = aij.from_scipy(self._local).run(run)
        return rows.select(~_is_small(rows, self.layout.first + run.start, threshold))

    def upper_rows(self, threshold: float) -> Rows:
        rows = self.rows(threshold)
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

    def local_band(self, reach: int) -> np.ndarray:
        own = self._local[:, self.layout.first : self.layout.end].tocoo()
        near = np.abs(own.col - own.row) <= reach
        band = np.zeros((self.layout.local_size, 2 * reach + 1))
        band[own.row[near], (own.col - own.row)[near] + reach] = own.data[near]
        return band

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
        return aij.assemble(self.layout, aij.from_scipy(self._local))

    def _multiply(self, other: PetscMatrix) -> csr_matrix:
        lengths = concatenate_all(self.layout.comm, np.diff(other._local.indptr))
        self.layout.flops[:] += 2 * (self._local.astype(bool) @ lengths.astype(float))
        aij.collect_garbage(self.layout.comm)
        return self._take_rows(self._mat.matMult(other._mat))

    def _take_rows(self, temporary: PETSc.Mat) -> csr_matrix:
        rows = aij.rows_of(temporary)
        temporary.destroy()
        return _as_scipy(self.layout, rows)

    def _identity(self) -> csr_matrix:
        ones = np.ones(self.layout.local_size)
        return _as_scipy(self.layout, aij.diagonal_rows(self.layout, ones))


def _is_small(rows: Rows, first: int, threshold: float) -> np.ndarray:
    off_diagonal = rows.column != rows.row_of_entries() + first
    return off_diagonal & (np.abs(rows.value) < threshold / BLOCK)


def _as_scipy(layout: RowLayout, rows: Rows) -> csr_matrix:
    from scipy.sparse import csr_matrix

    return csr_matrix((rows.value, rows.column, rows.start), (layout.local_size, layout.size))


def _restrict(local: csr_matrix, pattern: PetscMatrix | None) -> csr_matrix:
    return local if pattern is None else local.multiply(pattern._local != 0).tocsr()
