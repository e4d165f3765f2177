"""The tiled engine's communication: fetching other ranks' rows, and sending mirror images."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from distdm.algebra.aij import INDEX
from distdm.algebra.tiled.grid import TileGrid
from distdm.algebra.tiled.multiply import Factor
from distdm.algebra.tiled.storage import LooseTiles, TileRows, empty_tiles
from distdm.compiled import kernel
from distdm.parallel import Comm, exchange, row_type


def fetch_factor(grid: TileGrid, left: TileRows, right: TileRows, screening: float) -> Factor:
    """The rows of `right` that `left` multiplies. Of remote rows, only the tiles that can
    survive screening travel."""
    window, comm = grid.window, grid.layout.comm
    first, end = np.zeros(window.columns, np.int64), np.zeros(window.columns, np.int64)
    own = slice(window.first, window.first + window.rows)
    first[own], end[own] = right.start[:-1], right.start[1:]
    if comm.size == 1:
        return Factor(first, end, right.column, right.norm, right.tile, right.tile[:0])

    strongest = strongest_by_column(window.columns, left.column, left.norm)
    strongest[own] = 0.0
    wanted = np.flatnonzero(strongest)
    owner = grid.tiles.owners(wanted)

    extents = np.column_stack((right.start[:-1], np.diff(right.start)))
    extent = np.empty((wanted.size, 2), np.int64)
    _pull(comm, owner, wanted - grid.tiles.starts[owner], [extents], [extent])
    row = np.repeat(np.arange(wanted.size), extent[:, 1])
    index = np.arange(row.size) + (extent[:, 0] - np.cumsum(extent[:, 1]) + extent[:, 1])[row]

    column, norm = np.empty(row.size, right.column.dtype), np.empty(row.size)
    _pull(comm, owner[row], index, [right.column, right.norm], [column, norm])
    needed = ~(norm * strongest[wanted][row] < screening)
    row = row[needed]
    tile = empty_tiles(row.size, right.tile.dtype)
    _pull(comm, owner[row], index[needed], [right.tile], [tile])

    bounds = len(right.tile) + np.searchsorted(row, np.arange(wanted.size + 1))
    first[wanted], end[wanted] = bounds[:-1], bounds[1:]
    column = np.concatenate((right.column, column[needed]))
    return Factor(first, end, column, np.concatenate((right.norm, norm[needed])), right.tile, tile)


def send_mirrors(grid: TileGrid, tiles: LooseTiles) -> LooseTiles:
    """Give each tile to the rank that owns its transpose; return those of the other ranks."""
    comm = grid.layout.comm
    if comm.size == 1:
        return tiles.head(0)
    leaving = np.flatnonzero((tiles.column < grid.tiles.first) | (tiles.column >= grid.tiles.end))
    owner = grid.tiles.owners(tiles.column[leaving])
    leaving = leaving[np.argsort(owner, kind="stable")]
    counts = np.bincount(owner, minlength=comm.size)
    return LooseTiles(*exchange(comm, counts, [array.take(leaving, axis=0) for array in tiles]))


@kernel
def strongest_by_column(columns: int, column: np.ndarray, norm: np.ndarray) -> np.ndarray:
    strongest = np.zeros(columns)
    for p in range(column.size):
        strongest[column[p]] = max(strongest[column[p]], norm[p])
    return strongest


def _pull(
    comm: Comm,
    owner: np.ndarray,
    index: np.ndarray,
    sources: Sequence[np.ndarray],
    targets: Sequence[np.ndarray],
) -> None:
    """target[n] = source[index[n]] of rank owner[n], through a PETSc star forest."""
    forest = PETSc.SF().create(comm)
    forest.setGraph(len(sources[0]), None, np.column_stack((owner, index)).astype(INDEX).ravel())
    for source, target in zip(sources, targets, strict=True):
        with row_type(source) as datatype:
            forest.bcastBegin(datatype, source, target, MPI.REPLACE)
            forest.bcastEnd(datatype, source, target, MPI.REPLACE)
    forest.destroy()
