"""Which atoms are near which."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

_ATOMS_AT_ONCE = 2048  # keeps the k-d tree's list of pairs to some ten megabytes


class Neighbours(NamedTuple):
    """`atom[start[n]:start[n + 1]]` are the neighbours of the n-th centre, rising, with itself."""

    start: np.ndarray
    atom: np.ndarray

    def run(self, centres: slice) -> "Neighbours":
        start = self.start[centres.start : centres.stop + 1]
        return Neighbours(start - start[0], self.atom[start[0] : start[-1]])


def find_neighbours(
    positions: np.ndarray, centres: range, kinds: np.ndarray, reach: np.ndarray
) -> Neighbours:
    """For each atom a of `centres`, the atoms b within `reach[kinds[a], kinds[b]]`."""
    everything = cKDTree(positions)
    counts, found = [np.zeros(1, np.int64)], [np.empty(0, np.int32)]
    for first in range(centres.start, centres.stop, _ATOMS_AT_ONCE):
        end = min(first + _ATOMS_AT_ONCE, centres.stop)
        pairs = cKDTree(positions[first:end]).sparse_distance_matrix(
            everything, reach.max(), output_type="ndarray"
        )
        centre, atom = pairs["i"], pairs["j"]
        within = pairs["v"] <= reach[kinds[first + centre], kinds[atom]]
        centre, atom = centre[within], atom[within]
        counts.append(np.bincount(centre, minlength=end - first))
        found.append((np.sort(centre * len(positions) + atom) % len(positions)).astype(np.int32))
    return Neighbours(np.cumsum(np.concatenate(counts)), np.concatenate(found))
