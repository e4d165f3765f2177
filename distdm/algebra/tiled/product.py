"""One distributed product: which panels are multiplied when, and by which thread."""

import numpy as np

from distdm.algebra.tiled import remote
from distdm.algebra.tiled.grid import PANEL, TileGrid
from distdm.algebra.tiled.multiply import Factor, Recipe, multiply
from distdm.algebra.tiled.storage import LooseTiles, TileRows, empty_tiles
from distdm.algebra.tiled.vector import TILE
from distdm.threads import in_threads, pieces

_ROW_FLOPS = 2 * TILE**2  # of one row of numbers in a product of two tiles
_LEAST_PANELS = 4  # fewer are not worth a thread's start
_FEW_COLUMNS = 4096  # work space for all of them is cheaper than finding those in use


def product_tiles(
    grid: TileGrid, left: TileRows, right: TileRows, mask: TileRows, recipe: Recipe
) -> tuple[list[LooseTiles], float]:
    """This rank's tiles of the product, and ‖dropped‖². Panels that need no other rank's rows are
    multiplied while those travel."""
    window, tiles = grid.window, grid.tiles
    products = np.zeros(window.rows, np.int64)
    tops = np.arange(0, window.rows, PANEL)
    is_inner = np.ones(tops.size, bool)
    if tiles.comm.size > 1:
        outside = np.flatnonzero((left.column < tiles.first) | (left.column >= tiles.end))
        is_inner = np.diff(np.searchsorted(outside, left.start[tops]), append=outside.size) == 0

    def compute(factor: Factor, tops: np.ndarray, slots: int) -> list[tuple[LooseTiles, float]]:
        work = empty_tiles((slots + PANEL + 1) * PANEL, left.tile.dtype)
        work[:] = 0.0
        # Pages that are never written cost nothing, so guess generously.
        capacity = 2 * (left.size + right.size) * PANEL * tops.size // max(window.rows, 1)
        parts: list[tuple[LooseTiles, float]] = []
        while tops.size or not parts:
            out = LooseTiles.empty(capacity + len(work), work.dtype)
            done, count, dropped = multiply(
                window, left, factor, mask, recipe, tops, work, out, products
            )
            parts.append((out.head(count), dropped))
            tops, capacity = tops[done:], 2 * len(out.row)
        return parts

    def share(
        factor: Factor, tops: np.ndarray, reached: np.ndarray
    ) -> list[tuple[LooseTiles, float]]:
        slots = window.columns
        if slots > _FEW_COLUMNS:
            touched = np.zeros(window.columns, bool)
            touched[left.column] = touched[reached] = touched[mask.column] = True
            slots = int(touched.sum())
        runs = [tops[run.start : run.stop] for run in pieces(tops.size, _LEAST_PANELS)]
        return [
            part
            for parts in in_threads(lambda t: compute(factor, t, slots), runs)
            for part in parts
        ]

    with remote.fetching(grid, left, right, recipe.screening) as factor:
        parts = share(factor, tops[is_inner], right.column)
    if not is_inner.all():
        parts += share(factor, tops[~is_inner], factor.column)
    if recipe.square:  # the diagonal tiles are summed once more, unscreened
        products += np.diff(left.start)
    grid.layout.flops[:] += np.repeat(products, TILE)[: window.local_size] * _ROW_FLOPS
    return [part for part, _ in parts], sum(dropped for _, dropped in parts)
