"""Coulomb's sum between two kinds of point charges, the surface's and the solute's."""

import numpy as np

from distdm.compiled import kernel
from distdm.hamiltonians.box_tree import BoxTree
from distdm.parallel import Comm, concatenate_all, gather_all
from distdm.threads import in_threads

SURFACE, SOLUTE = range(2)
CLOSEST_ANGSTROM = 0.3  # within it the potential is flat
_EDGE_ANGSTROM = 7.0
_LEAST_FOR_BOXES = 4000  # charges; fewer are summed directly, which is as fast and quite smooth
_ONE_BOX_ANGSTROM = 1e7


class ChargeSum:
    """Every method is collective, and takes and gives the values of this rank's charges."""

    def __init__(
        self, surface: np.ndarray, solute: np.ndarray, nuclei: np.ndarray, order: int, comm: Comm
    ) -> None:
        """A solute's charge goes into the box of its nucleus: a multipole must not be split."""
        self._comm, self._order, self._surface = comm, order, len(surface)
        kinds = concatenate_all(comm, np.repeat([SURFACE, SOLUTE], [len(surface), len(solute)]))
        self._places = concatenate_all(comm, np.vstack((surface, solute)))
        anchors = concatenate_all(comm, np.vstack((surface, nuclei)))
        counts = gather_all(comm, len(surface) + len(solute)).astype(int)
        self._mine = range(counts[: comm.rank].sum(), counts[: comm.rank + 1].sum())
        edge = _EDGE_ANGSTROM if kinds.size >= _LEAST_FOR_BOXES else _ONE_BOX_ANGSTROM
        self._tree = BoxTree(self._places, self._mine, edge, comm, anchors)
        self._boxes = [
            [
                [group[kinds[group] == kind].astype(np.int32) for kind in (SURFACE, SOLUTE)]
                for group in box
            ]
            for box in self._tree.neighbourhoods()
        ]

    def potential(self, charges: np.ndarray, of: int, on: int) -> np.ndarray:
        return self._sum(charges, of, on, is_gradient=False)[:, 0]

    def slopes(self, charges: np.ndarray, of: int, on: int) -> np.ndarray:
        """The potential's gradient."""
        return self._sum(charges, of, on, is_gradient=True)

    def _sum(self, charges: np.ndarray, of: int, on: int, is_gradient: bool) -> np.ndarray:
        parts, local = (slice(self._surface), slice(self._surface, None)), np.zeros(len(self._mine))
        local[parts[of]] = charges
        axes = range(3) if is_gradient else [None]
        sums = np.hstack(
            [
                self._tree.distant_field(local[:, None, None], 1, self._order, axis)[:, 0]
                for axis in axes
            ]
        )
        every = concatenate_all(self._comm, local)
        in_threads(
            lambda box: _add_direct(
                box[0][on], box[1][of], self._places, every, sums, self._mine.start
            ),
            self._boxes,
        )
        return sums[parts[on]]


@kernel
def _add_direct(
    targets: np.ndarray,
    sources: np.ndarray,
    places: np.ndarray,
    charges: np.ndarray,
    sums: np.ndarray,
    first: int,
) -> None:
    """To `sums`, which begin with site `first`: the potential, or with three columns its slopes."""
    xs, ys, zs, qs = np.empty((4, len(sources) if len(targets) else 0))
    for j in range(len(qs)):
        n = sources[j]
        xs[j], ys[j], zs[j], qs[j] = places[n, 0], places[n, 1], places[n, 2], charges[n]
    for i in targets:
        here_x, here_y, here_z = places[i, 0], places[i, 1], places[i, 2]
        v = gx = gy = gz = 0.0
        for j in range(len(qs) if sums.shape[1] == 1 else 0):
            x, y, z = xs[j] - here_x, ys[j] - here_y, zs[j] - here_z
            v += qs[j] / np.sqrt(max(x * x + y * y + z * z, CLOSEST_ANGSTROM**2))
        for j in range(len(qs) if sums.shape[1] > 1 else 0):
            x, y, z = xs[j] - here_x, ys[j] - here_y, zs[j] - here_z
            square = max(x * x + y * y + z * z, CLOSEST_ANGSTROM**2)
            pull = qs[j] * (square > CLOSEST_ANGSTROM**2) / (square * np.sqrt(square))
            gx, gy, gz = gx + pull * x, gy + pull * y, gz + pull * z
        for axis in range(sums.shape[1]):
            sums[i - first, axis] += v + (gx, gy, gz)[axis]
