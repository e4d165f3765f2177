"""How one rank holds its tiles, and the step that puts freshly computed tiles in that order."""

from typing import NamedTuple

import numpy as np

from distdm.algebra.tiled.vector import AREA, copy_scaled, copy_transposed
from distdm.compiled import inlined, kernel

_ALIGNMENT_BYTES = 64  # a cache line, so that no vector load straddles two
_LEVEL_SHIFT = 50  # a double's exponent and two bits of its mantissa: four levels to an octave
_LEVELS = 256  # norms more than 64 octaves below the largest share the last level


class TileRows(NamedTuple):
    """Block-CSR rows. Along each row the norms fall (to within a level), so the tiles that
    survive screening are the first ones."""

    start: np.ndarray
    column: np.ndarray  # global tile numbers
    norm: np.ndarray  # Frobenius
    tile: np.ndarray  # (count, AREA), each tile by rows

    def select(self, keep: np.ndarray) -> "TileRows":
        """Only the tiles where `keep` is true."""
        which = np.flatnonzero(keep)
        tile = self.tile.take(which, 0, empty_tiles(which.size, self.tile.dtype), "clip")
        return TileRows(
            np.searchsorted(which, self.start), self.column[which], self.norm[which], tile
        )


class LooseTiles(NamedTuple):
    """Tiles in no order, with global tile numbers."""

    row: np.ndarray
    column: np.ndarray
    norm: np.ndarray
    tile: np.ndarray

    @classmethod
    def empty(cls, capacity: int, dtype: np.dtype) -> "LooseTiles":
        row, column = np.empty(capacity, np.int32), np.empty(capacity, np.int32)
        return cls(row, column, np.empty(capacity), empty_tiles(capacity, dtype))

    def head(self, count: int) -> "LooseTiles":
        return LooseTiles(*(array[:count] for array in self))


def empty_tiles(count: int, dtype: np.dtype) -> np.ndarray:
    """Aligned room for tiles. NumPy, unlike Numba, asks the system for huge pages."""
    size = count * AREA * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT_BYTES, np.uint8)
    offset = -raw.ctypes.data % _ALIGNMENT_BYTES
    return raw[offset : offset + size].view(dtype).reshape(count, AREA)


def arrange(
    first_row: int, rows: int, own: LooseTiles, arrived: LooseTiles, direct: bool, mirrored: bool
) -> TileRows:
    """This rank's rows, from its own tiles as they are (`direct`) and transposed (`mirrored`),
    and from the transposes of the tiles that `arrived` from other ranks."""
    start, column, norm, source = _sort(first_row, rows, own, arrived, direct, mirrored)
    tile = empty_tiles(column.size, own.tile.dtype)
    _move(source, own.tile, arrived.tile, tile)
    return TileRows(start, column, norm, tile)


@inlined
def emit(out: LooseTiles, count: int, row: int, column: int, norm: float) -> int:
    """Keep the tile that was written at `out.tile[count]`, and return the new count."""
    out.row[count], out.column[count], out.norm[count] = row, column, norm
    return count + 1


@kernel
def _sort(
    first_row: int, rows: int, own: LooseTiles, arrived: LooseTiles, direct: bool, mirrored: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Counting sort by row and level. Also returns where each of the candidates goes, or −1:
    two for each own tile (direct, transposed), then one for each that arrived."""
    own_count = own.row.size
    candidates = 2 * own_count + arrived.row.size
    key, column = np.empty(candidates, np.int64), np.empty(candidates, np.int32)
    norm = np.empty(candidates)
    for p in range(own_count):
        i, j = own.row[p], own.column[p]
        reflect = mirrored and 0 <= j - first_row < rows and not (direct and i == j)
        key[2 * p], column[2 * p] = i - first_row if direct else -1, j
        key[2 * p + 1], column[2 * p + 1] = j - first_row if reflect else -1, i
        norm[2 * p] = norm[2 * p + 1] = own.norm[p]
    for p in range(arrived.row.size):
        q = 2 * own_count + p
        key[q], column[q], norm[q] = arrived.column[p] - first_row, arrived.row[p], arrived.norm[p]

    bits = norm.view(np.int64)
    top = 0
    for p in range(candidates):
        top = max(top, bits[p] >> _LEVEL_SHIFT)
    free = np.zeros(rows * _LEVELS + 1, np.int64)
    for p in range(candidates):
        if key[p] >= 0:
            key[p] = key[p] * _LEVELS + min(top - (bits[p] >> _LEVEL_SHIFT), _LEVELS - 1)
            free[key[p] + 1] += 1
    for level in range(rows * _LEVELS):
        free[level + 1] += free[level]
    start = free[::_LEVELS].copy()

    sorted_column, sorted_norm = np.empty(start[rows], np.int32), np.empty(start[rows])
    for p in range(candidates):
        if key[p] >= 0:
            place = free[key[p]]
            free[key[p]] += 1
            key[p], sorted_column[place], sorted_norm[place] = place, column[p], norm[p]
    return start, sorted_column, sorted_norm, key


@kernel
def _move(place: np.ndarray, own: np.ndarray, arrived: np.ndarray, tile: np.ndarray) -> None:
    for p in range(len(own)):
        if place[2 * p] >= 0:
            copy_scaled(tile, place[2 * p], own, p, 1.0)
        if place[2 * p + 1] >= 0:
            copy_transposed(tile, place[2 * p + 1], own, p)
    for p in range(len(arrived)):
        copy_transposed(tile, place[2 * len(own) + p], arrived, p)
