"""Sharing the rows out again, by the work that each has been measured to take."""

import numpy as np

from distdm.algebra.layout import RowLayout
from distdm.parallel import concatenate_all, gather_all
from distdm.scf.saved import Saved

_TOLERATED = 1.08  # the busiest rank over the mean: a move costs about half an iteration
_LEAST_FLOPS_PER_RANK = 5e7  # in an iteration; with fewer, the time goes elsewhere
_MOST_MOVES = 3  # the density's reach has settled by the fourth iteration
_FINER = 0.1  # of a saved matrix's threshold, so that a move adds nothing to its error


class Balance:
    """Collective. Counts of flops, unlike times, keep a run repeatable."""

    def __init__(self) -> None:
        self._moves, self._earlier = 0, 0.0

    def take_work(self, layout: RowLayout) -> np.ndarray | None:
        """Every row's flops since the last call, if the ranks' shares are too uneven."""
        work = layout.flops.copy()
        layout.flops[:] = 0.0
        self._earlier += work.sum()
        by_rank = gather_all(layout.comm, work.sum())
        mean = by_rank.mean()
        is_even = by_rank.max() <= _TOLERATED * mean or mean < _LEAST_FLOPS_PER_RANK
        if is_even or self._moves == _MOST_MOVES:
            return None
        self._moves += 1
        return concatenate_all(layout.comm, work)

    def flops_by_rank(self, layout: RowLayout) -> np.ndarray:
        return gather_all(layout.comm, self._earlier + layout.flops.sum())


def move(saved: Saved, layout: RowLayout) -> None:
    """One matrix at a time, so that each frees its old rows."""
    for name, kept in saved.matrices.items():
        moved = kept.matrix.moved_to(layout, _FINER * kept.threshold)
        saved.matrices[name] = kept._replace(matrix=moved)
