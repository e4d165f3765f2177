"""The matrix interface on tiles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI

from distdm.algebra import aij
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import Blocks, Matrix, Norms
from distdm.algebra.tiled import convert, entrywise, remote, screening
from distdm.algebra.tiled.grid import TileGrid
from distdm.algebra.tiled.multiply import Recipe
from distdm.algebra.tiled.product import product_tiles
from distdm.algebra.tiled.storage import LooseTiles, TileRows, arrange, empty_tiles
from distdm.algebra.tiled.vector import AREA, TILE
from distdm.compiled import compile_once
from distdm.parallel import Comm, largest, total
from distdm.threads import in_threads, pieces, runs

# A product of two tiles is skipped when their norms multiply to less than this share of the
# threshold. Many skipped products fall on one tile, so it has to be well below 1.
SCREENING_SHARE = 0.1

_ROWS_AT_ONCE = 32  # of tiles: their numbers stay in the cache between two formats
_LEAST_ROWS = 64  # of tiles: fewer are not worth a thread's start

_SINGLE, _DOUBLE = np.dtype(np.float32), np.dtype(np.float64)
# Single precision serves while the threshold is above this share of the largest tile's norm.
_SINGLE_PRECISION_SHARE = 2 * float(np.finfo(_SINGLE).eps)
_SINGLE_PRECISION_RANGE = (1e-12, 1e12)  # norms whose squares are far from under- and overflow


class TiledMatrix(Matrix):
    """Both triangles of this rank's rows, in single precision wherever the threshold allows."""

    def __init__(self, grid: TileGrid, rows: TileRows, dropped_square: float = 0.0) -> None:
        self.layout = grid.layout
        self._grid = grid
        self._rows = rows
        self._dropped_square = dropped_square

    @classmethod
    def compile_kernels(cls, comm: Comm) -> None:
        aij.compile_kernels(comm)
        compile_once(comm, _exercise)

    @classmethod
    def from_rows(
        cls, layout: RowLayout, rows: Callable[[range], aij.Rows], threshold: float = 0.0
    ) -> TiledMatrix:
        grid = TileGrid(layout)

        def convert_run(run: range) -> tuple[LooseTiles, float, float]:
            window = grid.window.part(run)
            given = rows(range(TILE * run.start, TILE * run.start + window.local_size))
            peak = max(given.value.max(initial=0.0), -given.value.min(initial=0.0))
            dtype = _precision(threshold, peak)
            return *convert.to_tiles(grid, window, given, float(threshold), dtype), peak

        parts, dropped, peaks = zip(
            *in_threads(convert_run, runs(grid.window.rows, _ROWS_AT_ONCE)), strict=True
        )
        dtype = _precision(threshold, largest(layout.comm, np.max(peaks)))
        alike = [part._replace(tile=part.tile.astype(dtype, copy=False)) for part in parts]
        return cls(grid, _arranged(grid, alike), sum(dropped))

    def rows(self, threshold: float = 0.0, run: range | None = None) -> aij.Rows:
        run = range(self.layout.local_size) if run is None else run
        return convert.to_rows(self._grid, self._rows, run, threshold / TILE)

    def upper_rows(self, threshold: float) -> aij.Rows:
        run = range(self.layout.local_size)
        return convert.to_rows(self._grid, self._rows, run, threshold / TILE, upper=True)

    def quadratic(
        self, a: float, b: float, c: float, threshold: float, pattern: TiledMatrix | None = None
    ) -> TiledMatrix:
        level = SCREENING_SHARE * threshold / abs(a)
        recipe = Recipe(float(a), float(b), float(c), float(threshold), level, True, True)
        return self._multiply(self, recipe, pattern)

    def product(
        self,
        other: TiledMatrix,
        threshold: float,
        pattern: TiledMatrix | None = None,
        *,
        a: float = 1.0,
        b: float = 0.0,
        symmetric: bool = False,
    ) -> TiledMatrix:
        level = SCREENING_SHARE * threshold / abs(a)
        recipe = Recipe(float(a), float(b), 0.0, float(threshold), level, False, symmetric)
        return self._multiply(other, recipe, pattern)

    def quadratic_within(
        self, a: float, b: float, c: float, allowed: float
    ) -> tuple[TiledMatrix, float]:
        level, lost = screening.screening_within(self._grid, self._rows, allowed / abs(a))
        recipe = Recipe(float(a), float(b), float(c), 0.0, level, True, True)
        return self._multiply(self, recipe, None), abs(a) * lost

    def off_diagonal_blocks(self) -> Blocks:
        row, (_, column, norm, _) = self._row_of_tiles(), self._rows
        off = row != column
        return Blocks(self._grid.tiles, row[off] - self._grid.window.first, column[off], norm[off])

    def split(self, norm: float) -> tuple[TiledMatrix, TiledMatrix]:
        rows = self._rows
        small = (rows.norm <= norm) & (self._row_of_tiles() != rows.column)
        return TiledMatrix(self._grid, rows.select(~small)), TiledMatrix(
            self._grid, rows.select(small)
        )

    def restrict(self, pattern: TiledMatrix) -> TiledMatrix:
        mine, mask = self._rows, pattern._rows
        partner = self._partners(mask)
        kept = np.flatnonzero(partner != entrywise.UNMATCHED)
        tile = np.where(mask.tile[partner[kept]] != 0, mine.tile[kept], 0)
        return self._with_tiles(kept, tile.astype(mine.tile.dtype, copy=False))

    def support(self) -> TiledMatrix:
        return self._with_tiles(slice(None), (self._rows.tile != 0).astype(_SINGLE))

    def add(self, a: float, other: TiledMatrix, b: float, threshold: float = 0.0) -> TiledMatrix:
        dtype = _precision(threshold, max(abs(a) * self._peak, abs(b) * other._peak))
        return self._combine(other._rows_in(dtype), (float(a), float(b), 0.0), threshold)

    def affine(self, a: float, c: float, threshold: float = 0.0) -> TiledMatrix:
        dtype = _precision(threshold, max(abs(a) * self._peak, abs(c)))
        return self._combine(self._no_rows(dtype), (float(a), 0.0, float(c)), threshold)

    def transpose(self) -> TiledMatrix:
        tiles = LooseTiles(self._row_of_tiles(), *self._rows[1:])
        return TiledMatrix(self._grid, _arranged(self._grid, [tiles], direct=False, mirrored=True))

    def inner(self, other: TiledMatrix) -> float:
        partner = self._partners(other._rows)
        local = entrywise.matched_dot(self._rows.tile, other._rows.tile, partner)
        return total(self.layout.comm, local)

    def distance(self, other: TiledMatrix) -> Norms:
        partner = self._partners(other._rows)
        return self._norms(*entrywise.difference_norms(self._rows, other._rows, partner))

    def norms(self) -> Norms:
        norm = self._rows.norm
        return self._norms(
            norm @ norm, np.bincount(self._row_of_tiles() - self._grid.window.first, norm)
        )

    def nonzeros(self) -> int:
        widths = self._grid.widths
        stored = widths[self._row_of_tiles()] @ widths[self._rows.column]
        return round(total(self.layout.comm, stored))

    def local_band(self, reach: int) -> np.ndarray:
        return entrywise.band(self._grid.window, self._rows, reach)

    def local_row_sums(self) -> np.ndarray:
        return self._by_rows(entrywise.row_sums)

    def apply(self, local_vector: np.ndarray) -> np.ndarray:
        return self._by_rows(entrywise.times_vector, self._halo.spread(local_vector))

    def _by_rows(self, function: Callable[..., np.ndarray], *others: np.ndarray) -> np.ndarray:
        window, rows = self._grid.window, self._rows
        return np.concatenate(
            in_threads(
                lambda run: function(window.part(run), rows.part(run), *others),
                pieces(window.rows, _LEAST_ROWS),
            )
        )

    @cached_property
    def _halo(self) -> remote.Halo:
        return remote.Halo(self._grid, self._rows.column)

    @cached_property
    def _peak(self) -> float:
        """The norm of the largest tile."""
        return largest(self.layout.comm, self._rows.norm.max(initial=0.0))

    @cached_property
    def _mask(self) -> TileRows:
        """As a pattern. One precision for all patterns halves the kernels to compile."""
        return (self if self._rows.tile.dtype == _SINGLE else self.support())._rows

    def _no_rows(self, dtype: np.dtype) -> TileRows:
        start, column, norm, _ = self._rows
        return TileRows(np.zeros_like(start), column[:0], norm[:0], empty_tiles(0, dtype))

    def _row_of_tiles(self) -> np.ndarray:
        window = self._grid.window
        rows = np.arange(window.first, window.first + window.rows, dtype=np.int32)
        return np.repeat(rows, np.diff(self._rows.start))

    def _with_tiles(self, which: np.ndarray | slice, tile: np.ndarray) -> TiledMatrix:
        """Other values in the places of some of this matrix's tiles."""
        norm = np.sqrt(np.einsum("ij,ij->i", tile, tile), dtype=float)
        tiles = LooseTiles(self._row_of_tiles()[which], self._rows.column[which], norm, tile)
        return TiledMatrix(self._grid, _arranged(self._grid, [tiles]))

    def _rows_in(self, dtype: np.dtype) -> TileRows:
        if self._rows.tile.dtype == dtype:
            return self._rows
        tile = empty_tiles(len(self._rows.tile), dtype)
        tile[:] = self._rows.tile
        return self._rows._replace(tile=tile)

    def _partners(self, other: TileRows) -> np.ndarray:
        mine, columns = self._rows, self._grid.window.columns
        return entrywise.match(columns, mine.start, mine.column, other.start, other.column)

    def _combine(
        self, other: TileRows, coefficients: tuple[float, float, float], threshold: float
    ) -> TiledMatrix:
        window, dtype = self._grid.window, other.tile.dtype
        mine, partner = self._rows_in(dtype), self._partners(other)

        def combine(run: range) -> tuple[LooseTiles, float]:
            x, y = mine.part(run), other.part(run)
            out = LooseTiles.empty(x.size + y.size + len(run), dtype)
            count, dropped = entrywise.combine(
                window.part(run), x, y, partner, coefficients, float(threshold), out
            )
            return out.head(count), dropped

        parts, dropped = zip(*in_threads(combine, pieces(window.rows, _LEAST_ROWS)), strict=True)
        return TiledMatrix(self._grid, _arranged(self._grid, parts), sum(dropped))

    def _multiply(
        self, other: TiledMatrix, recipe: Recipe, pattern: TiledMatrix | None
    ) -> TiledMatrix:
        grid = self._grid
        scale = max(self._peak * other._peak * abs(recipe.a), self._peak * abs(recipe.b))
        dtype = _precision(recipe.threshold, scale / max(other._peak, 1.0))
        recipe = recipe._replace(restricted=pattern is not None)
        left = self._rows_in(dtype)
        right = left if other is self else other._rows_in(dtype)
        mask = self._no_rows(_SINGLE) if pattern is None else pattern._mask
        parts, dropped = product_tiles(grid, left, right, mask, recipe)
        del left, right, mask
        return TiledMatrix(grid, _arranged(grid, parts, mirrored=recipe.symmetric), dropped)


def _precision(threshold: float, peak: float) -> np.dtype:
    low, high = _SINGLE_PRECISION_RANGE
    coarse = threshold >= _SINGLE_PRECISION_SHARE * peak
    return _SINGLE if coarse and low < peak < high else _DOUBLE


def _arranged(
    grid: TileGrid, tiles: Sequence[LooseTiles], direct: bool = True, mirrored: bool = False
) -> TileRows:
    arrived = remote.send_mirrors(grid, tiles) if mirrored else tiles[0].head(0)
    return arrange(grid.window.first, grid.window.rows, tiles, arrived, direct, mirrored)


def _exercise() -> None:
    """Call every kernel in both precisions."""
    identity = TiledMatrix.diagonal(RowLayout.even(MPI.COMM_SELF, AREA), np.ones(AREA))
    thresholds = (0.0, 0.1)
    matrices = [identity.moved_to(identity.layout, threshold) for threshold in thresholds]
    for x, threshold in zip(matrices, thresholds, strict=True):
        x.quadratic(1.0, 0.0, 0.0, threshold).truncate(threshold).rows()
        x.apply(x.local_diagonal() + x.local_row_sums())
        remote.exercise(x._grid, x._rows)
        x.upper_rows(threshold)
        x.quadratic_within(1.0, 0.0, 0.0, 1.0)
        for y in matrices:
            x.inner(y)
            x.distance(y)
