"""The sparse product of tile rows, with screening and truncation fused into it.

Gustavson's row-by-row algorithm, on panels of tile rows. A panel of the result is summed in a
dense work space, and truncated while it is still in the cache.
"""

from typing import NamedTuple

import numpy as np

from distdm.algebra.tiled.grid import PANEL, Window
from distdm.algebra.tiled.storage import LooseTiles, TileRows
from distdm.algebra.tiled.vector import (
    TILE,
    add_scaled,
    address_of,
    clear,
    copy_scaled,
    copy_transposed,
    keep_where,
    multiply_add,
    multiply_add_two,
    prefetch,
    square_norm,
)
from distdm.compiled import inlined, kernel

_ABSENT = -1
_TINY = 1e-300  # keeps a tile of zeros from giving 0 / 0


class Factor(NamedTuple):
    """The rows of the right-hand factor that one rank needs, its own and fetched ones."""

    first: np.ndarray  # for each global tile row, where it starts in `column` and `norm`
    end: np.ndarray
    column: np.ndarray
    norm: np.ndarray
    own: np.ndarray  # the tiles of the first len(own) entries
    fetched: np.ndarray  # the tiles of the others


class Recipe(NamedTuple):
    """Compute a A B + b A + c I."""

    a: float
    b: float
    c: float
    threshold: float  # drop result tiles of smaller norm
    screening: float  # skip products of tiles whose norms multiply to less
    square: bool  # A = B = Aᵀ; otherwise c is 0
    symmetric: bool  # compute only one of each mirror pair of tiles
    restricted: bool = False  # compute only where the pattern is non-zero


class _Panel(NamedTuple):
    """Sparse columns of one panel. Each has a slot, with PANEL cells in it: one for each row."""

    slot: np.ndarray  # by global tile column
    column: np.ndarray  # by slot
    cell: np.ndarray  # by slot × PANEL + row: an index into some array of tiles, or _ABSENT


class _Span(NamedTuple):
    """The tile rows of one panel."""

    top: int  # the first, counted on this rank
    height: int
    first: int  # the first, counted globally
    local_size: int  # this rank's rows of numbers


class _Queue(NamedTuple):
    """Two lists, one in each half, of tiles of the right-hand factor. Unsigned indices spare
    Numba's test for negative ones. Each list ends in two norms of −1."""

    tile: np.ndarray  # addresses
    cell: np.ndarray  # where the panel's first row adds its product with the tile
    norm: np.ndarray


@inlined
def _new_panel(columns: int, slots: int) -> _Panel:
    return _Panel(
        np.full(columns, _ABSENT, np.int32),
        np.empty(slots, np.int32),
        np.full(slots * PANEL, _ABSENT, np.int64),
    )


@inlined
def _is_mine(panel: int, other: int) -> bool:
    """Of two panels, exactly one computes the tiles between them. A checkerboard shares the
    work evenly among the ranks, which a triangle would not."""
    return ((panel ^ other) & 1) == (other < panel)


@kernel
def _scatter(panel: _Panel, rows: TileRows, top: int, height: int) -> int:
    """Enter `height` rows into an empty panel; return the slots used."""
    slot, column, cell = panel
    used = 0
    for r in range(height):
        for p in range(rows.start[top + r], rows.start[top + r + 1]):
            j = rows.column[p]
            if slot[j] == _ABSENT:
                slot[j], column[used] = used, j
                used += 1
            cell[slot[j] * PANEL + r] = p
    return used


@kernel
def _reset(panel: _Panel, used: int) -> None:
    slot, column, cell = panel
    for s in range(used):
        slot[column[s]] = _ABSENT
    for s in range(used * PANEL):
        cell[s] = _ABSENT


@kernel
def multiply(
    window: Window,
    left: TileRows,
    right: Factor,
    pattern: TileRows,
    recipe: Recipe,
    tops: np.ndarray,
    work: np.ndarray,
    out: LooseTiles,
    products: np.ndarray,
) -> tuple[int, int, float]:
    """Compute the panels that begin at the rows `tops`, until `out` might be too small for another.
    Return how many are done, the count of `out`, and ‖dropped‖². Each row's tile products are added
    to `products`.

    `work` is zeros, with room for a panel that touches every column that the operands hold, and
    one spare tile at its end.
    """
    slots = len(work) // PANEL
    factors, result = _new_panel(window.columns, slots), _new_panel(window.columns, slots)
    length = 2 * (slots + 2)
    queue = _Queue(np.empty(length, np.uint64), np.empty(length, np.uint64), np.empty(length))
    count = 0
    dropped = 0.0
    for done, top in enumerate(tops):
        if count + len(work) > len(out.row):
            return done, count, dropped
        rows = _Span(top, min(PANEL, window.rows - top), window.first + top, window.local_size)
        inner = _scatter(factors, left, top, rows.height)
        used = _scatter(result, pattern, top, rows.height) if recipe.restricted else 0
        if recipe.square and not recipe.restricted:  # even an empty row has a diagonal tile
            for r in range(rows.height):
                result.slot[rows.first + r], result.column[r] = r, rows.first + r
            used = rows.height
        used = _accumulate(
            rows, left, factors, inner, right, recipe, result, used, queue, work, products[top:]
        )
        if recipe.b:
            used = _add_linear_term(rows, left, recipe, result, used, work)
        if recipe.square:
            _redo_diagonal(rows, left, recipe, result.slot, work)
        count, lost = _truncate(rows, pattern.tile, recipe, result, used, work, out, count)
        dropped += lost
        _reset(factors, inner)
        _reset(result, used)
    return len(tops), count, dropped


@kernel
def _accumulate(
    rows: _Span,
    left: TileRows,
    factors: _Panel,
    inner: int,
    right: Factor,
    recipe: Recipe,
    result: _Panel,
    used: int,
    queue: _Queue,
    work: np.ndarray,
    products: np.ndarray,
) -> int:
    """Add A(i, k) B(k, j) for every k of the panel. Return the slots used.

    The tiles of one k are queued and prefetched while those of the one before are multiplied.
    """
    slot, slot_column, wanted = result
    queue_tile, queue_cell, queue_norm = queue
    left_tile, left_norm, left_cell = left.tile, left.norm, factors.cell
    right_first, right_end, right_column, right_norm, own, fetched = right
    screening, restricted, panel = recipe.screening, recipe.restricted, rows.first // PANEL
    half, one, two = np.uint64(queue_tile.size // 2), np.uint64(1), np.uint64(2)
    ready, own_count = np.uint64(0), np.uint64(len(own))
    for s in range(inner + 1):
        begin = end = half - ready
        if s < inner:
            k = factors.column[s]
            strongest = 0.0
            for r in range(rows.height):
                p = left_cell[s * PANEL + r]
                if p != _ABSENT:
                    strongest = max(strongest, left_norm[p])
                    prefetch(left_tile, p)
            # Choosing this panel's half of the columns by a branch would be mispredicted.
            chosen = begin
            for q in range(np.uint64(right_first[k]), np.uint64(right_end[k])):
                if right_norm[q] * strongest < screening:
                    break
                queue_tile[chosen] = q
                chosen += np.uint64(
                    _is_mine(panel, right_column[q] // PANEL) | (not recipe.symmetric)
                )
            for n in range(begin, chosen):
                q = queue_tile[n]
                j = np.uint32(right_column[q])
                if slot[j] == _ABSENT:
                    if restricted:
                        continue
                    slot[j], slot_column[used] = used, j
                    used += 1
                queue_cell[end], queue_norm[end] = slot[j] * PANEL, right_norm[q]
                if q < own_count:
                    queue_tile[end] = address_of(own, q)
                    prefetch(own, q)
                else:
                    queue_tile[end] = address_of(fetched, q - own_count)
                    prefetch(fetched, q - own_count)
                end += one
        queue_norm[end] = queue_norm[end + one] = -1.0

        for r in range(rows.height if s else 0):
            p, row = left_cell[(s - 1) * PANEL + r], np.uint64(r)
            if p == _ABSENT:
                continue
            needed, n, skipped = screening / max(left_norm[p], _TINY), ready, 0
            while not restricted and queue_norm[n + one] >= needed:
                first, second = queue_cell[n] + row, queue_cell[n + one] + row
                multiply_add_two(
                    work, first, work, second, left_tile, p, queue_tile[n], queue_tile[n + one]
                )
                n += two
            while queue_norm[n] >= needed:
                cell = queue_cell[n] + row
                if restricted and wanted[cell] == _ABSENT:
                    skipped += 1
                else:
                    multiply_add(work, cell, left_tile, p, queue_tile[n])
                n += one
            products[r] += np.int64(n - ready) - skipped
        ready = begin
    return used


@kernel
def _add_linear_term(
    rows: _Span, x: TileRows, recipe: Recipe, result: _Panel, used: int, work: np.ndarray
) -> int:
    """Add b X / a. Return the slots used."""
    slot, slot_column, _ = result
    start, column, _, tile = x
    for r in range(rows.height):
        for p in range(start[rows.top + r], start[rows.top + r + 1]):
            j = column[p]
            if _is_mine(rows.first // PANEL, j // PANEL) or not recipe.symmetric:
                if slot[j] == _ABSENT and not recipe.restricted:
                    slot[j], slot_column[used] = used, j
                    used += 1
                if slot[j] != _ABSENT:
                    add_scaled(work, slot[j] * PANEL + r, tile, p, recipe.b / recipe.a)
    return used


@kernel
def _redo_diagonal(
    rows: _Span, x: TileRows, recipe: Recipe, slot: np.ndarray, work: np.ndarray
) -> None:
    """The diagonal tiles of X² + (b X + c I) / a."""
    start, column, _, tile = x
    spare, linear = len(work) - 1, recipe.b / recipe.a
    for r in range(rows.height):
        i, first, end = rows.first + r, start[rows.top + r], start[rows.top + r + 1]
        if slot[i] == _ABSENT:
            continue
        # Screening the diagonal tile would bias the trace: sum it whole, with the small terms
        # first so that rounding does not swallow them.
        diagonal = slot[i] * PANEL + r
        clear(work, diagonal)
        for p in range(end - 1, first - 1, -1):
            copy_transposed(work, spare, tile, p)
            multiply_add(work, diagonal, tile, p, address_of(work, spare))
            if column[p] == i:
                add_scaled(work, diagonal, tile, p, linear)
        for e in range(min(TILE, rows.local_size - (rows.top + r) * TILE)):
            work[diagonal, e * TILE + e] += recipe.c / recipe.a


@kernel
def _truncate(
    rows: _Span,
    pattern: np.ndarray,
    recipe: Recipe,
    result: _Panel,
    used: int,
    work: np.ndarray,
    out: LooseTiles,
    count: int,
) -> tuple[int, float]:
    """Move the panel's large tiles to `out`, and clear `work`. Return the count and ‖dropped‖²."""
    _, slot_column, wanted = result
    out_row, out_column, out_norm, out_tile = out
    spare, symmetric, restricted = len(work) - 1, recipe.symmetric, recipe.restricted
    threshold = 0.0 if restricted and recipe.square else recipe.threshold
    dropped = 0.0
    for s in range(used):
        j = slot_column[s]
        for r in range(rows.height):
            i, cell = rows.first + r, s * PANEL + r
            twin_is_kept = symmetric and rows.first <= j < i
            if not twin_is_kept and (not restricted or wanted[cell] != _ABSENT):
                if symmetric and i == j:
                    copy_transposed(work, spare, work, cell)
                    add_scaled(work, cell, work, spare, 1.0)
                    copy_scaled(work, cell, work, cell, 0.5)
                if restricted:
                    keep_where(work, cell, pattern, wanted[cell])
                norm = abs(recipe.a) * np.sqrt(square_norm(work, cell))
                if norm <= threshold and i != j:
                    dropped += norm * norm
                else:
                    copy_scaled(out_tile, count, work, cell, recipe.a)
                    out_row[count], out_column[count], out_norm[count] = i, j, norm
                    count += 1
            clear(work, cell)
    return count, 2 * dropped if symmetric else dropped
