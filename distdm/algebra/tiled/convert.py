"""Between compressed rows of numbers and rows of tiles."""

import numpy as np

from distdm.algebra.aij import INDEX, Rows
from distdm.algebra.tiled.grid import TileGrid, Window
from distdm.algebra.tiled.storage import LooseTiles, TileRows, emit
from distdm.algebra.tiled.vector import AREA, TILE, clear, copy_scaled, square_norm
from distdm.compiled import kernel

# A tile this far above the smallest entry keeps all of its own. Where a density's tile is strong so
# is the Fock matrix's, and a dropped entry would enter the energy to first order.
_STRONG = 2000.0


def to_tiles(
    grid: TileGrid, window: Window, rows: Rows, threshold: float, dtype: np.dtype
) -> tuple[LooseTiles, float]:
    """The tiles above `threshold` of the window's rows, and ‖dropped‖²."""
    rows = Rows(rows.start, rows.column.astype(INDEX, copy=False), np.asarray(rows.value, float))
    out = LooseTiles.empty(_count_tiles(window, rows, grid.padded_positions), dtype)
    count, dropped = _fill_tiles(window, rows, grid.padded_positions, threshold, out)
    return out.head(count), dropped


def to_rows(
    grid: TileGrid, tiles: TileRows, run: range, smallest: float, upper: bool = False
) -> Rows:
    """A run of rows, with the diagonal and the entries larger than `smallest`: in double precision,
    or only those of the `upper` triangle in the tiles' own."""
    span = range(run.start // TILE, -(-run.stop // TILE))
    window, tiles = grid.window.part(span), tiles.part(span)
    held = slice(tiles.start[0], tiles.start[-1])
    tiles = TileRows(tiles.start - held.start, *(array[held] for array in tiles[1:]))
    row = np.repeat(np.arange(window.rows), np.diff(tiles.start))
    chosen = np.flatnonzero(tiles.column >= (row + window.first if upper else 0))
    chosen = chosen[np.argsort(row[chosen] * window.columns + tiles.column[chosen])]
    # Pages that stay empty cost nothing. The kernel writes an entry before it decides on it.
    capacity = chosen.size * AREA + 1
    out = Rows(
        np.zeros(window.local_size + 1, np.int64),
        np.empty(capacity, INDEX),
        np.empty(capacity, tiles.tile.dtype if upper else float),
    )
    start = np.searchsorted(row[chosen], np.arange(window.rows + 1))
    _fill_rows(window, tiles, start, chosen, grid.first_columns, smallest, upper, out)
    return out.run(range(run.start - TILE * span.start, run.stop - TILE * span.start))


@kernel
def _count_tiles(window: Window, rows: Rows, positions: np.ndarray) -> int:
    last_seen = np.full(window.columns, -1, np.int64)
    count = window.rows
    for row in range(window.rows):
        for p in range(
            rows.start[row * TILE], rows.start[min((row + 1) * TILE, window.local_size)]
        ):
            j = positions[rows.column[p]] // TILE
            count += last_seen[j] != row
            last_seen[j] = row
    return count


@kernel
def _fill_tiles(
    window: Window, rows: Rows, positions: np.ndarray, threshold: float, out: LooseTiles
) -> tuple[int, float]:
    place = np.full(window.columns, -1, np.int64)
    tile, column, value = out.tile, rows.column, rows.value
    count = 0
    dropped = 0.0
    for row in range(window.rows):
        i, first = window.first + row, count
        clear(tile, first)
        place[i], out.column[first] = first, i
        end = first + 1
        for r in range(min(TILE, window.local_size - row * TILE)):
            for p in range(rows.start[row * TILE + r], rows.start[row * TILE + r + 1]):
                position = positions[column[p]]
                j = position // TILE
                if place[j] < 0:
                    clear(tile, end)
                    place[j], out.column[end] = end, j
                    end += 1
                tile[place[j], r * TILE + position % TILE] = value[p]
        for p in range(first, end):
            j = out.column[p]
            place[j] = -1
            norm = np.sqrt(square_norm(tile, p))
            if norm <= threshold and j != i:
                dropped += norm * norm
            else:
                copy_scaled(tile, count, tile, p, 1.0)
                count = emit(out, count, i, j, norm)
    return count, dropped


@kernel
def _fill_rows(
    window: Window,
    tiles: TileRows,
    start: np.ndarray,
    order: np.ndarray,
    first_columns: np.ndarray,
    smallest: float,
    upper: bool,
    out: Rows,
) -> None:
    tile, column, value = tiles.tile, out.column, out.value
    count = np.uint64(0)  # unsigned, to spare Numba's test for negative indices
    for line in range(window.local_size):
        row, r = line // TILE, line % TILE
        for p in order[start[row] : start[row + 1]]:
            j = tiles.column[p]
            on_diagonal = r if j == window.first + row else -1
            least = smallest if tiles.norm[p] < _STRONG * smallest else 0.0
            leftmost = on_diagonal if upper else 0
            for s in range(TILE):
                entry = tile[p, r * TILE + s]
                column[count], value[count] = first_columns[j] + s, entry
                large = (not abs(entry) <= least) & (s >= leftmost)
                count += np.uint64(large | (s == on_diagonal))
        out.start[line + 1] = count
