"""The interface that solvers and mixers are written against."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from petsc4py import PETSc

from distdm.algebra import aij
from distdm.algebra.aij import Rows
from distdm.algebra.layout import RowLayout
from distdm.parallel import Comm, largest, total

Self = TypeVar("Self", bound="Matrix")

# A threshold is the Frobenius norm below which a block of this order is dropped. An engine that
# drops single entries uses the same root mean square: threshold / BLOCK.
BLOCK = 8


class Norms(NamedTuple):
    frobenius: float
    spectral_bound: (
        float  # at least the 2-norm; unlike the Frobenius norm it does not grow with size
    )


class Blocks(NamedTuple):
    """This rank's units of truncation: tiles, or single entries."""

    layout: RowLayout  # of the rows of blocks
    row: np.ndarray  # local
    column: np.ndarray  # global
    norm: np.ndarray  # Frobenius

    def up_to(self, norm: float) -> "Blocks":
        small = self.norm <= norm
        return Blocks(self.layout, self.row[small], self.column[small], self.norm[small])


class Matrix(ABC):
    """An immutable square sparse matrix, distributed by rows.

    Every method is collective, and numbers come back the same on every rank. Operands share one
    engine and one layout. An operation may drop, or round away, whatever lies below its
    `threshold`, but never the diagonal. Threshold 0 is exact in double precision.
    """

    layout: RowLayout
    _dropped_square = 0.0

    @classmethod
    @abstractmethod
    def compile_kernels(cls, comm: Comm) -> None:
        """Fill a cold kernel cache on one rank, before all ranks need it."""

    @classmethod
    @abstractmethod
    def from_rows(
        cls: type[Self], layout: RowLayout, rows: Callable[[range], Rows], threshold: float = 0.0
    ) -> Self:
        """`rows` gives any run of this rank's rows. It is asked for each once, from any thread."""

    @classmethod
    def from_petsc(cls: type[Self], matrix: PETSc.Mat, threshold: float = 0.0) -> Self:
        """A copy of `matrix`, with the same rows on the same ranks."""
        return cls.from_rows(aij.layout_of(matrix), aij.rows_of(matrix).run, threshold)

    @classmethod
    def diagonal(cls: type[Self], layout: RowLayout, local_values: np.ndarray) -> Self:
        return cls.from_rows(layout, aij.diagonal_rows(layout, local_values).run)

    @abstractmethod
    def rows(self, threshold: float = 0.0, run: range | None = None) -> Rows:
        """This rank's rows, or a run of them, which may lack the entries below threshold / BLOCK.
        Not collective."""

    def to_petsc(self, threshold: float = 0.0) -> PETSc.Mat:
        """A new MPIAIJ matrix, truncated like `rows`."""
        return aij.assemble(self.layout, self.rows(threshold))

    def moved_to(self: Self, layout: RowLayout, threshold: float = 0.0) -> Self:
        """The same matrix, with its rows shared out differently."""
        moved = aij.move_rows(self.rows(threshold), self.layout, layout)
        return self.from_rows(layout, moved.run, threshold)

    @abstractmethod
    def upper_rows(self, threshold: float) -> Rows:
        """This rank's part of the upper triangle, truncated like `rows`, in the
        precision that the matrix has. Not collective."""

    @abstractmethod
    def quadratic(
        self: Self, a: float, b: float, c: float, threshold: float, pattern: Self | None = None
    ) -> Self:
        """a X² + b X + c I of a symmetric X, for a ≠ 0. With `pattern`, all that lies where that is
        non-zero, however small: `threshold` then sets only the precision."""

    @abstractmethod
    def product(
        self: Self,
        other: Self,
        threshold: float,
        pattern: Self | None = None,
        *,
        a: float = 1.0,
        b: float = 0.0,
        symmetric: bool = False,
    ) -> Self:
        """a X Y + b X, for a ≠ 0; where `pattern` is non-zero, if given. `symmetric` promises
        that X and Y are symmetric and commute, but for truncation; the result is exactly so."""

    def quadratic_within(
        self: Self, a: float, b: float, c: float, allowed: float
    ) -> tuple[Self, float]:
        """a X² + b X + c I in double precision and untruncated, with a bound, at most `allowed`, on
        the 2-norm of the products that were skipped."""
        return self.quadratic(a, b, c, 0.0), 0.0

    @abstractmethod
    def off_diagonal_blocks(self) -> Blocks:
        """Not collective."""

    @abstractmethod
    def split(self: Self, norm: float) -> tuple[Self, Self]:
        """X without its off-diagonal blocks up to `norm`, and those blocks. Nothing is rounded."""

    @abstractmethod
    def restrict(self: Self, pattern: Self) -> Self:
        """X where `pattern` is non-zero."""

    @abstractmethod
    def support(self: Self) -> Self:
        """1 where X is non-zero."""

    @abstractmethod
    def add(self: Self, a: float, other: Self, b: float, threshold: float = 0.0) -> Self:
        """a X + b Y."""

    @abstractmethod
    def affine(self: Self, a: float, c: float, threshold: float = 0.0) -> Self:
        """a X + c I."""

    @abstractmethod
    def transpose(self: Self) -> Self: ...

    @abstractmethod
    def inner(self: Self, other: Self) -> float:
        """Σ Xᵢⱼ Yᵢⱼ, which is Tr(X Y) for symmetric matrices."""

    @abstractmethod
    def distance(self: Self, other: Self) -> Norms:
        """‖X − Y‖ of symmetric matrices."""

    @abstractmethod
    def norms(self) -> Norms:
        """‖X‖ of a symmetric matrix."""

    @abstractmethod
    def nonzeros(self) -> int:
        """How many entries are stored."""

    @abstractmethod
    def local_band(self, reach: int) -> np.ndarray:
        """Xᵢⱼ by this rank's row i and by j − i + reach, where row j is its too. Not collective."""

    def local_diagonal(self) -> np.ndarray:
        """The diagonal of this rank's rows. Not collective."""
        return self.local_band(0)[:, 0]

    @abstractmethod
    def local_row_sums(self) -> np.ndarray:
        """Σⱼ |Xᵢⱼ| for this rank's rows. Not collective."""

    @abstractmethod
    def apply(self, local_vector: np.ndarray) -> np.ndarray:
        """This rank's part of X v, from its part of v."""

    def truncate(self: Self, threshold: float) -> Self:
        return self.affine(1.0, 0.0, threshold)

    def dropped(self) -> float:
        """The Frobenius norm of what truncation removed in the operation that made this matrix."""
        return float(np.sqrt(total(self.layout.comm, self._dropped_square)))

    def trace(self) -> float:
        return total(self.layout.comm, self.local_diagonal().sum())

    def norm(self) -> float:
        """The Frobenius norm."""
        return float(np.sqrt(self.inner(self)))

    def _norms(self, local_square: float, local_row_bounds: np.ndarray) -> Norms:
        frobenius = float(np.sqrt(total(self.layout.comm, local_square)))
        by_rows = largest(self.layout.comm, local_row_bounds.max(initial=0.0))
        return Norms(frobenius, min(frobenius, by_rows))


def commutator_of(x: Self, y: Self, threshold: float) -> Self:
    """X Y − Y X of symmetric X and Y."""
    half = x.product(y, threshold)
    return half.add(1.0, half.transpose(), -1.0, threshold)
