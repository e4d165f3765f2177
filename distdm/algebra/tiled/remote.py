"""The tiled engine's communication: fetching other ranks' rows, and sending mirror images."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from distdm.algebra.aij import INDEX
from distdm.algebra.tiled.grid import TileGrid
from distdm.algebra.tiled.multiply import Factor
from distdm.algebra.tiled.storage import LooseTiles, TileRows, emit, empty_tiles
from distdm.algebra.tiled.vector import TILE, copy_scaled
from distdm.compiled import kernel
from distdm.parallel import Comm, exchange, row_type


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
    owner = grid.tiles.owners(wanted)

    extents = np.column_stack((right.start[:-1], np.diff(right.start)))
    extent = np.empty((wanted.size, 2), np.int64)
    with _pulling(comm, owner, wanted - grid.tiles.starts[owner], [extents], [extent]):
        pass
    lengths = extent[:, 1]
    ends = np.cumsum(lengths)
    index = np.arange(lengths.sum()) + np.repeat(extent[:, 0] - ends + lengths, lengths)

    column, norm = np.empty(index.size, right.column.dtype), np.empty(index.size)
    owner = np.repeat(owner.astype(INDEX), lengths)
    with _pulling(comm, owner, index, [right.column, right.norm], [column, norm]):
        partner = np.repeat(strongest[wanted], lengths)
    needed = np.flatnonzero(~(norm * partner < screening))
    tile = empty_tiles(needed.size, right.tile.dtype)
    with _pulling(comm, owner[needed], index[needed], [right.tile], [tile]):
        first[wanted] = len(right.tile) + np.searchsorted(needed, ends - lengths)
        end[wanted] = len(right.tile) + np.searchsorted(needed, ends)
        column = np.concatenate((right.column, column[needed]))
        norm = np.concatenate((right.norm, norm[needed]))
        yield Factor(first, end, column, norm, right.tile, tile)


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
        coming = np.bincount(tiles.owners(self._wanted), minlength=tiles.comm.size)
        askers = np.full(self._wanted.size, tiles.comm.rank)
        self._asked, askers = exchange(tiles.comm, coming, [self._wanted, askers])
        self._counts = TILE * np.bincount(askers, minlength=tiles.comm.size), TILE * coming

    def spread(self, local_vector: np.ndarray) -> np.ndarray:
        """By tile column. The parts that are not needed are never written, and take no memory."""
        tiles = self._grid.tiles
        whole, arrived = np.empty((tiles.size, TILE)), np.empty((self._wanted.size, TILE))
        mine = whole[tiles.first : tiles.end].reshape(-1)
        mine[: local_vector.size], mine[local_vector.size :] = local_vector, 0.0
        if tiles.comm.size > 1:
            tiles.comm.Alltoallv([whole[self._asked], self._counts[0]], [arrived, self._counts[1]])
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


@contextmanager
def _pulling(
    comm: Comm,
    owner: np.ndarray,
    index: np.ndarray,
    sources: Sequence[np.ndarray],
    targets: Sequence[np.ndarray],
) -> Iterator[None]:
    """target[n] = source[index[n]] of rank owner[n], through a PETSc star forest. The last array
    travels during the block."""
    forest, graph = PETSc.SF().create(comm), np.empty((owner.size, 2), INDEX)
    graph[:, 0], graph[:, 1] = owner, index
    forest.setGraph(len(sources[0]), None, graph.ravel())
    for source, target in zip(sources, targets, strict=True):
        with row_type(source) as datatype:
            forest.bcastBegin(datatype, source, target, MPI.REPLACE)
            if source is sources[-1]:
                yield
            forest.bcastEnd(datatype, source, target, MPI.REPLACE)
    forest.destroy()


def exercise(grid: TileGrid, rows: TileRows) -> None:
    """Call the kernels that one rank never needs."""
    strongest_by_column(grid.window.columns, rows.column, rows.norm)
    tiles, none = LooseTiles.empty(0, rows.tile.dtype), np.empty(0, np.int64)
    _pack(tiles, none, none, tiles)
