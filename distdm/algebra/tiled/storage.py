"""How one rank holds its tiles, and the step that puts freshly computed tiles in that order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distdm.algebra.buffers import allocate
from distdm.algebra.tiled.vector import AREA, copy_scaled, copy_transposed, prefetch
from distdm.compiled import inlined, kernel
from distdm.threads import in_threads

_LEVEL_SHIFT = 50  # a double's exponent and two bits of its mantissa: four levels to an octave
_LEVELS = 256  # norms more than 64 octaves below the largest share the last level
_AHEAD = 4  # tiles: about what is copied while one comes from memory


class TileRows(NamedTuple):
    """Block-CSR rows. Along each row the norms fall (to within a level), so the tiles that
    survive screening are the first ones."""

    start: np.ndarray
    column: np.ndarray  # global tile numbers
    norm: np.ndarray  # Frobenius
    tile: np.ndarray  # (count, AREA), each tile by rows

    def part(self, rows: range) -> "TileRows":
        """Some of the rows. Tiles keep their indices."""
        return self._replace(start=self.start[rows.start : rows.stop + 1])

    @property
    def size(self) -> int:
        return int(self.start[-1] - self.start[0])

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
    return allocate(count * AREA * dtype.itemsize).view(dtype).reshape(count, AREA)


def arrange(
    first_row: int,
    rows: int,
    own: Sequence[LooseTiles],
    arrived: LooseTiles,
    direct: bool,
    mirrored: bool,
) -> TileRows:
    """This rank's rows, from its own tiles as they are (`direct`) and transposed (`mirrored`),
    and from the transposes of the tiles that `arrived` from other ranks."""
    parts = [*own, arrived]
    bounds = np.cumsum([0, *(part.row.size for part in parts)])
    row, column, norm = (np.concatenate([part[n] for part in parts]) for n in range(3))
    start, column, norm, target = _sort(
        first_row, rows, row, column, norm, bounds[-2], direct, mirrored
    )
    tile = empty_tiles(column.size, arrived.tile.dtype)
    in_threads(lambda n: _move(target[2 * bounds[n] :], parts[n].tile, tile), range(len(parts)))
    return TileRows(start, column, norm, tile)


@inlined
def emit(out: LooseTiles, count: int, row: int, column: int, norm: float) -> int:
    """Keep the tile that was written at `out.tile[count]`, and return the new count."""
    out.row[count], out.column[count], out.norm[count] = row, column, norm
    return count + 1


@kernel
def _sort(
    first_row: int,
    rows: int,
    row: np.ndarray,
    column: np.ndarray,
    norm: np.ndarray,
    own: int,
    direct: bool,
    mirrored: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Counting sort by row and level. Also returns two places for each tile, or −1: where it goes
    as it is, and transposed. The first `own` tiles are this rank's."""
    bits = norm.view(np.int64)
    top = 0
    for p in range(row.size):
        top = max(top, bits[p] >> _LEVEL_SHIFT)
    key = np.empty(2 * row.size, np.int64)
    free = np.zeros(rows * _LEVELS + 1, np.int64)
    for p in range(row.size):
        i, j = row[p] - first_row, column[p] - first_row
        level = min(top - (bits[p] >> _LEVEL_SHIFT), _LEVELS - 1)
        reflect = mirrored and 0 <= j < rows and not (direct and i == j)
        key[2 * p] = i * _LEVELS + level if direct and p < own else -1
        key[2 * p + 1] = j * _LEVELS + level if reflect else -1
        free[key[2 * p] + 1] += 1
        free[key[2 * p + 1] + 1] += 1
    free[0] = 0
    for level in range(rows * _LEVELS):
        free[level + 1] += free[level]
    start = free[::_LEVELS].copy()

    sorted_column, sorted_norm = np.empty(start[rows], np.int32), np.empty(start[rows])
    for n in range(key.size):
        if key[n] >= 0:
            place = free[key[n]]
            free[key[n]] += 1
            key[n], sorted_norm[place] = place, norm[n >> 1]
            sorted_column[place] = row[n >> 1] if n & 1 else column[n >> 1]
    return start, sorted_column, sorted_norm, key


@kernel
def _move(place: np.ndarray, source: np.ndarray, tile: np.ndarray) -> None:
    for p in range(len(source)):
        if p + _AHEAD < len(source):
            for n in range(2):
                prefetch(tile, max(place[2 * (p + _AHEAD) + n], 0))
        if place[2 * p] >= 0:
            copy_scaled(tile, place[2 * p], source, p, 1.0)
        if place[2 * p + 1] >= 0:
            copy_transposed(tile, place[2 * p + 1], source, p)
