"""Kernels that need no other rank's tiles: sums, inner products, and the product with a vector."""

import numpy as np

from distdm.algebra.tiled.grid import Window
from distdm.algebra.tiled.storage import LooseTiles, TileRows, emit
from distdm.algebra.tiled.vector import (
    AREA,
    TILE,
    add_scaled,
    add_times_row,
    clear,
    copy_scaled,
    dot,
    prefetch,
    square_distance,
    square_norm,
)
from distdm.compiled import kernel

UNMATCHED = -1
_AHEAD = 8  # tiles. A prefetch past the end of an array is harmless


@kernel
def match(
    columns: int,
    x_start: np.ndarray,
    x_column: np.ndarray,
    y_start: np.ndarray,
    y_column: np.ndarray,
) -> np.ndarray:
    """For each tile of x, the index of the tile of y in the same place, or UNMATCHED."""
    partner = np.empty(x_column.size, np.int64)
    latest = np.full(columns, UNMATCHED, np.int64)
    for row in range(x_start.size - 1):
        for q in range(y_start[row], y_start[row + 1]):
            latest[y_column[q]] = q
        for p in range(x_start[row], x_start[row + 1]):
            q = latest[x_column[p]]
            partner[p] = q if q >= y_start[row] else UNMATCHED
    return partner


@kernel
def combine(
    window: Window,
    x: TileRows,
    y: TileRows,
    partner: np.ndarray,
    coefficients: tuple[float, float, float],
    threshold: float,
    out: LooseTiles,
) -> tuple[int, float]:
    """Fill `out` with a x + b y + c I. Return its count and ‖dropped‖²."""
    a, b, c = coefficients
    y_first = y.start[0]
    summed = np.zeros(y.start[-1] - y_first, np.bool_)
    count = 0
    dropped = 0.0
    for row in range(window.rows):
        i = window.first + row
        x_count = x.start[row + 1] - x.start[row]
        has_diagonal = False
        for n in range(x_count + y.start[row + 1] - y.start[row]):
            if n < x_count:
                p = x.start[row] + n
                j = x.column[p]
                copy_scaled(out.tile, count, x.tile, p, a)
                if partner[p] != UNMATCHED:
                    add_scaled(out.tile, count, y.tile, partner[p], b)
                    summed[partner[p] - y_first] = True
            else:
                q = y.start[row] + n - x_count
                if summed[q - y_first]:
                    continue
                j = y.column[q]
                copy_scaled(out.tile, count, y.tile, q, b)
            if j == i:
                has_diagonal = True
                for e in range(min(TILE, window.local_size - row * TILE)):
                    out.tile[count, e * TILE + e] += c
            norm = np.sqrt(square_norm(out.tile, count))
            if norm <= threshold and j != i:
                dropped += norm * norm
            else:
                count = emit(out, count, i, j, norm)
        if not has_diagonal:
            clear(out.tile, count)
            for e in range(min(TILE, window.local_size - row * TILE)):
                out.tile[count, e * TILE + e] = c
            count = emit(out, count, i, i, np.sqrt(square_norm(out.tile, count)))
    return count, dropped


@kernel
def matched_dot(x: np.ndarray, y: np.ndarray, partner: np.ndarray) -> float:
    result = 0.0
    for p in range(partner.size):
        if partner[p] != UNMATCHED:
            result += dot(x, p, y, partner[p])
    return result


@kernel
def difference_norms(x: TileRows, y: TileRows, partner: np.ndarray) -> tuple[float, np.ndarray]:
    """‖x − y‖², and the sum of the norms of its tiles along each row."""
    sums = np.zeros(x.start.size - 1)
    matched = np.zeros(y.column.size, np.bool_)
    square = 0.0
    for row in range(sums.size):
        for p in range(x.start[row], x.start[row + 1]):
            part = x.norm[p] ** 2
            if partner[p] != UNMATCHED:
                part = square_distance(x.tile, p, y.tile, partner[p])
                matched[partner[p]] = True
            square += part
            sums[row] += np.sqrt(part)
        for q in range(y.start[row], y.start[row + 1]):
            alone = 0.0 if matched[q] else y.norm[q]
            square += alone * alone
            sums[row] += alone
    return square, sums


@kernel
def band(window: Window, x: TileRows, reach: int) -> np.ndarray:
    values = np.zeros((window.rows * TILE, 2 * reach + 1))
    beside = (reach + TILE - 1) // TILE
    for row in range(window.rows):
        missing = 2 * beside + 1
        for p in range(x.start[row], x.start[row + 1]):
            j = x.column[p] - window.first
            if abs(j - row) <= beside and 0 <= j < window.rows:
                for e in range(AREA):
                    offset = (j - row) * TILE + e % TILE - e // TILE
                    if abs(offset) <= reach:
                        values[row * TILE + e // TILE, offset + reach] = x.tile[p, e]
                missing -= 1
                if not missing:
                    break
    return values[: window.local_size]


@kernel
def row_sums(window: Window, x: TileRows) -> np.ndarray:
    sums = np.zeros(window.rows * TILE)
    lanes = np.empty(AREA)
    for row in range(window.rows):
        lanes[:] = 0.0
        for p in range(x.start[row], x.start[row + 1]):
            for e in range(AREA):
                lanes[e] += abs(x.tile[p, e])
        for e in range(AREA):
            sums[row * TILE + e // TILE] += lanes[e]
    return sums[: window.local_size]


@kernel
def times_vector(window: Window, x: TileRows, vector: np.ndarray) -> np.ndarray:
    """`vector` is whole and padded, of shape (tile columns, TILE)."""
    image = np.zeros(window.rows * TILE)
    lanes = np.empty((1, AREA))
    for row in range(window.rows):
        clear(lanes, 0)
        for p in range(x.start[row], x.start[row + 1]):
            prefetch(x.tile, p + _AHEAD)
            add_times_row(lanes, 0, x.tile, p, vector, x.column[p])
        for e in range(AREA):
            image[row * TILE + e // TILE] += lanes[0, e]
    return image[: window.local_size]
