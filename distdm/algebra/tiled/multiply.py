"""The sparse product of tile rows, with screening and truncation fused into it.

Gustavson's row-by-row algorithm, on panels of tile rows. A panel of the result is summed in a
dense work space, and truncated while it is still in the cache.
"""

from typing import NamedTuple

import numpy as np

from distdm.algebra.tiled.grid import PANEL, Window
from distdm.algebra.tiled.storage import LooseTiles, TileRows, emit
from distdm.algebra.tiled.vector import (
    TILE,
    add_scaled,
    clear,
    copy_scaled,
    copy_transposed,
    keep_where,
    multiply_add,
    prefetch,
    square_norm,
)
from distdm.compiled import inlined, kernel

OUT_OF_ROOM = -1
_ABSENT = -1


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
    square: bool  # A = B = Aᵀ; otherwise b and c are 0
    symmetric: bool  # compute only one of each mirror pair of tiles
    restricted: bool = False  # compute only where the pattern is non-zero


class _Panel(NamedTuple):
    """Sparse columns of one panel. Each has a slot, with PANEL cells in it: one for each row."""

    slot: np.ndarray  # by global tile column
    column: np.ndarray  # by slot
    cell: np.ndarray  # by slot × PANEL + row: an index into some array of tiles, or _ABSENT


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
    work: np.ndarray,
    out: LooseTiles,
) -> tuple[int, float, int]:
    """Fill `out`. Return its count (or OUT_OF_ROOM), ‖dropped‖² and the tile products done.

    `work` is zeros, with room for a panel that touches every column that the operands hold, and
    one tile more.
    """
    slots = len(work) // PANEL
    spare = len(work) - 1
    factors = _new_panel(window.columns, slots)
    result = _new_panel(window.columns, slots)
    slot, slot_column, wanted = result
    queue_tile, queue_cell = np.empty(slots, np.int64), np.empty(slots, np.int64)
    queue_norm = np.empty(slots)
    left_tile, left_norm = left.tile, left.norm
    right_column, right_norm, own_count = right.column, right.norm, len(right.own)
    square, symmetric, restricted = recipe.square, recipe.symmetric, recipe.restricted
    count = products = 0
    dropped = 0.0

    for top in range(0, window.rows, PANEL):
        height, first = min(PANEL, window.rows - top), window.first + top
        panel = first // PANEL
        inner_count = _scatter(factors, left, top, height)
        used = _scatter(result, pattern, top, height) if restricted else 0

        for s in range(inner_count):
            k = factors.column[s]
            strongest = 0.0
            for r in range(height):
                p = factors.cell[s * PANEL + r]
                if p != _ABSENT:
                    strongest = max(strongest, left_norm[p])

            # Queue the tiles of row k that any row of the panel needs, without branching on them.
            queued = 0
            for q in range(right.first[k], right.end[k]):
                if right_norm[q] * strongest < recipe.screening:
                    break
                queue_tile[queued] = q
                queued += _is_mine(panel, right_column[q] // PANEL) | (not symmetric)
            right_tile, offset = right.own, 0
            if right.first[k] >= own_count:
                right_tile, offset = right.fetched, own_count
            length = 0
            for n in range(queued):
                q = queue_tile[n]
                j = right_column[q]
                if slot[j] == _ABSENT:
                    if restricted:
                        continue
                    slot[j], slot_column[used] = used, j
                    used += 1
                prefetch(right_tile, q - offset)
                queue_tile[length], queue_cell[length] = q - offset, slot[j] * PANEL
                queue_norm[length] = right_norm[q]
                length += 1

            for r in range(height):
                p = factors.cell[s * PANEL + r]
                if p == _ABSENT:
                    continue
                for n in range(length):
                    if queue_norm[n] * left_norm[p] < recipe.screening:
                        break
                    if not restricted or wanted[queue_cell[n] + r] != _ABSENT:
                        multiply_add(
                            work, queue_cell[n] + r, left_tile, p, right_tile, queue_tile[n]
                        )
                        products += 1

        if square:
            for r in range(height):
                i = first + r
                for p in range(left.start[top + r], left.start[top + r + 1]):
                    j = left.column[p]
                    if _is_mine(panel, j // PANEL):
                        if slot[j] == _ABSENT and not restricted:
                            slot[j], slot_column[used] = used, j
                            used += 1
                        if slot[j] != _ABSENT and j != i:
                            add_scaled(work, slot[j] * PANEL + r, left_tile, p, recipe.b / recipe.a)
                if slot[i] == _ABSENT:
                    continue
                # Screening the diagonal tile would bias the trace: sum it again, whole, with the
                # small terms first so that rounding does not swallow them.
                diagonal = slot[i] * PANEL + r
                clear(work, diagonal)
                for p in range(left.start[top + r + 1] - 1, left.start[top + r] - 1, -1):
                    copy_transposed(work, spare, left_tile, p)
                    multiply_add(work, diagonal, left_tile, p, work, spare)
                    if left.column[p] == i:
                        add_scaled(work, diagonal, left_tile, p, recipe.b / recipe.a)
                    products += 1
                for e in range(min(TILE, window.local_size - (top + r) * TILE)):
                    work[diagonal, e * TILE + e] += recipe.c / recipe.a

        if count + used * PANEL > len(out.row):
            return OUT_OF_ROOM, 0.0, 0
        for s in range(used):
            j = slot_column[s]
            for r in range(height):
                i, cell = first + r, s * PANEL + r
                twin_is_kept = symmetric and first <= j < i
                if not twin_is_kept and (not restricted or wanted[cell] != _ABSENT):
                    if symmetric and i == j:
                        copy_transposed(work, spare, work, cell)
                        add_scaled(work, cell, work, spare, 1.0)
                        copy_scaled(work, cell, work, cell, 0.5)
                    if restricted:
                        keep_where(work, cell, pattern.tile, wanted[cell])
                    norm = abs(recipe.a) * np.sqrt(square_norm(work, cell))
                    if norm <= recipe.threshold and i != j:
                        dropped += norm * norm * (2 if symmetric else 1)
                    else:
                        copy_scaled(out.tile, count, work, cell, recipe.a)
                        count = emit(out, count, i, j, norm)
                clear(work, cell)
        _reset(factors, inner_count)
        _reset(result, used)
    return count, dropped, products
