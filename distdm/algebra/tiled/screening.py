"""How much a symmetric square loses to screening."""

import numpy as np

from distdm.algebra.tiled.grid import TileGrid
from distdm.algebra.tiled.storage import TileRows
from distdm.compiled import kernel
from distdm.parallel import largest

# Rows are ordered only to within a level of norms, so tiles this much larger may be skipped too.
_LEVEL_WIDTH = 1.25
_FIRST_SHARE = 1 / 64  # of the allowed norm; a row skips some hundred times the screening level
_AIM = 0.7
_MOST_TRIES = 6


def screening_within(grid: TileGrid, rows: TileRows, allowed: float) -> tuple[float, float]:
    """A level at which X² loses at most `allowed` in the 2-norm, and a bound on the loss."""
    comm, screening = grid.layout.comm, _FIRST_SHARE * allowed
    for _ in range(_MOST_TRIES):
        sums = skipped_by_row(grid.window.columns, rows.start, rows.column, rows.norm, screening)
        everyones = np.empty_like(sums)
        comm.Allreduce(sums, everyones)
        lost = largest(comm, everyones.max())
        if lost <= allowed:
            return screening, lost
        screening *= _AIM * allowed / lost
    return 0.0, 0.0


@kernel
def skipped_by_row(
    columns: int, start: np.ndarray, column: np.ndarray, norm: np.ndarray, screening: float
) -> np.ndarray:
    """Σ ‖Xᵢₖ‖ ‖Xₖⱼ‖ over the skipped k and j, for each i. By symmetry both tiles are in row k, so
    each rank sums over its own k."""
    sums = np.zeros(columns)
    for k in range(start.size - 1):
        rising = np.sort(norm[start[k] : start[k + 1]])
        below = np.cumsum(rising)
        for p in range(start[k], start[k + 1]):
            skipped = np.searchsorted(rising, _LEVEL_WIDTH * screening / norm[p])
            if skipped:
                sums[column[p]] += norm[p] * below[skipped - 1]
    return sums
