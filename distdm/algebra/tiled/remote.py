"""The tiled engine's communication: fetching other ranks' rows, and sending mirror images."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from distdm.algebra.layout import RowLayout
from distdm.algebra.tiled.grid import TileGrid
from distdm.algebra.tiled.multiply import Factor
from distdm.algebra.tiled.storage import LooseTiles, TileRows, emit, empty_tiles
from distdm.algebra.tiled.vector import TILE, copy_scaled
from distdm.compiled import kernel
from distdm.parallel import exchange, swapping


@contextmanager
def fetching(grid: TileGrid, left: TileRows, right: TileRows, screening: float) -> Iterator[Factor]:
    """The rows of `right` that `left` multiplies. Of remote rows, only the tiles that can
    survive screening travel, and they have arrived only when the block ends."""
    window, comm = grid.window, grid.layout.comm
    first, end = np.zeros(window.columns, np.int64), np.zeros(window.columns, np.int64)
    own = slice(window.first, window.first + window.rows)
    first[own], end[own] = right.start[:-1], right.start[1:]
    if comm.size == 1:
        yield Factor(first, end, right.column, right.norm, right.tile, right.tile[:0])
        return

    strongest = strongest_by_column(window.columns, left.column, left.norm)
    strongest[own] = 0.0
    wanted = np.flatnonzero(strongest)
    coming, going, (asked, partner) = _ask(grid.tiles, wanted, strongest[wanted])
    begins = right.start[asked - window.first]
    lengths = _surviving(
        right.norm, begins, right.start[asked - window.first + 1], partner, screening
    )
    arriving = np.empty(wanted.size, np.int64)
    with swapping(comm, [lengths], going, [arriving], coming):
        packed = LooseTiles.empty(lengths.sum(), right.tile.dtype)
        _pack_prefixes(right, begins, lengths, packed)
    end[wanted] = right.size + np.cumsum(arriving)
    first[wanted] = end[wanted] - arriving

    tile = empty_tiles(arriving.sum(), right.tile.dtype)
    column, norm = np.empty(right.size + len(tile), np.int32), np.empty(right.size + len(tile))
    targets = column[right.size :], norm[right.size :], tile
    with swapping(comm, packed[1:], _by_rank(lengths, going), targets, _by_rank(arriving, coming)):
        column[: right.size], norm[: right.size] = right.column, right.norm
        yield Factor(first, end, column, norm, right.tile, tile)


def _ask(
    tiles: RowLayout, wanted: np.ndarray, *details: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Tells the owners which tile rows this rank wants. Returns how many it wants of each rank and
    each of it, and which those are, with their details."""
    coming = np.bincount(tiles.owners(wanted), minlength=tiles.comm.size)
    askers, *asked = exchange(
        tiles.comm, coming, [np.full_like(wanted, tiles.comm.rank), wanted, *details]
    )
    return coming, np.bincount(askers, minlength=tiles.comm.size), asked


def _by_rank(lengths: np.ndarray, rows_by_rank: np.ndarray) -> np.ndarray:
    return np.diff(np.append(0, np.cumsum(lengths))[np.append(0, np.cumsum(rows_by_rank))])


def send_mirrors(grid: TileGrid, parts: Sequence[LooseTiles]) -> LooseTiles:
    """Give each tile to the rank that owns its transpose; return those of the other ranks."""
    comm, rows = grid.layout.comm, grid.tiles
    if comm.size == 1:
        return parts[0].head(0)
    leaving = [np.flatnonzero((p.column < rows.first) | (p.column >= rows.end)) for p in parts]
    owner = rows.owners(np.concatenate([p.column[n] for p, n in zip(parts, leaving, strict=True)]))
    place = np.empty_like(owner)
    place[np.argsort(owner, kind="stable")] = np.arange(owner.size)
    packed = LooseTiles.empty(owner.size, parts[0].tile.dtype)
    for part, which in zip(parts, leaving, strict=True):
        _pack(part, which, place, packed)
        place = place[which.size :]
    return LooseTiles(*exchange(comm, np.bincount(owner, minlength=comm.size), packed))


class Halo:
    """Brings the parts of a vector that some tile columns multiply."""

    def __init__(self, grid: TileGrid, column: np.ndarray) -> None:
        self._grid, tiles = grid, grid.tiles
        touched = np.zeros(tiles.size, bool)
        touched[column], touched[tiles.first : tiles.end] = True, False
        self._wanted = np.flatnonzero(touched)
        self._coming, self._going, [self._asked] = _ask(tiles, self._wanted)

    def spread(self, local_vector: np.ndarray) -> np.ndarray:
        """By tile column. The parts that are not needed are never written, and take no memory."""
        tiles = self._grid.tiles
        whole, arrived = np.empty((tiles.size, TILE)), np.empty((self._wanted.size, TILE))
        mine = whole[tiles.first : tiles.end].reshape(-1)
        mine[: local_vector.size], mine[local_vector.size :] = local_vector, 0.0
        if tiles.comm.size > 1:
            with swapping(tiles.comm, [whole[self._asked]], self._going, [arrived], self._coming):
                pass
            whole[self._wanted] = arrived
        return whole


@kernel
def _pack(source: LooseTiles, which: np.ndarray, place: np.ndarray, out: LooseTiles) -> None:
    for n, p in enumerate(which):
        copy_scaled(out.tile, place[n], source.tile, p, 1.0)
        emit(out, place[n], source.row[p], source.column[p], source.norm[p])


@kernel
def strongest_by_column(columns: int, column: np.ndarray, norm: np.ndarray) -> np.ndarray:
    strongest = np.zeros(columns)
    for p in range(column.size):
        strongest[column[p]] = max(strongest[column[p]], norm[p])
    return strongest


@kernel
def _surviving(
    norm: np.ndarray, begins: np.ndarray, ends: np.ndarray, partner: np.ndarray, screening: float
) -> np.ndarray:
    """How many of each row's tiles the product would reach before it stops."""
    lengths = np.zeros(begins.size, np.int64)
    for n, begin in enumerate(begins):
        p = begin
        while p < ends[n] and not norm[p] * partner[n] < screening:
            p += 1
        lengths[n] = p - begin
    return lengths


@kernel
def _pack_prefixes(
    rows: TileRows, begins: np.ndarray, lengths: np.ndarray, out: LooseTiles
) -> None:
    count = 0
    for n, begin in enumerate(begins):
        for p in range(begin, begin + lengths[n]):
            copy_scaled(out.tile, count, rows.tile, p, 1.0)
            count = emit(out, count, 0, rows.column[p], rows.norm[p])


def exercise(grid: TileGrid, rows: TileRows) -> None:
    """Call the kernels that one rank never needs."""
    strongest_by_column(grid.window.columns, rows.column, rows.norm)
    tiles, none = LooseTiles.empty(0, rows.tile.dtype), np.empty(0, np.int64)
    _pack(tiles, none, none, tiles)
    _pack_prefixes(rows, none, _surviving(rows.norm, none, none, np.empty(0), 0.0), tiles)
