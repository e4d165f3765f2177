"""Intervals that hold the whole spectrum."""

from typing import NamedTuple

import numpy as np

from distdm.algebra.matrix import Matrix
from distdm.parallel import largest
from distdm.spectrum.lanczos import COARSE, extreme_ritz_values

_STEPS = 20  # they leave under 1% of the width, unless the start is all but orthogonal to the end
_MARGIN = 0.03  # of the width, at each end


class Bounds(NamedTuple):
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low


def gershgorin(matrix: Matrix) -> Bounds:
    """The union of Gershgorin's discs: certain, and about twice too wide for a Fock matrix."""
    comm, centres = matrix.layout.comm, matrix.local_diagonal()
    radii = matrix.local_row_sums() - np.abs(centres)
    return Bounds(
        -largest(comm, (radii - centres).max(initial=-np.inf)),
        largest(comm, (radii + centres).max(initial=-np.inf)),
    )


def lanczos_bounds(matrix: Matrix) -> Bounds:
    """Half as wide as Gershgorin's, which saves two steps of purification. Not certain, but a
    level would have to lie outside by the whole gap to do harm."""
    certain = gershgorin(matrix)
    low, high = extreme_ritz_values(matrix.truncate(COARSE * certain.width / 2), _STEPS)
    margin = _MARGIN * max(high - low, certain.width / 4)
    return Bounds(low - margin, high + margin)


def spectral_bounds(matrix: Matrix, method: str) -> Bounds:
    if method == "lanczos":
        return lanczos_bounds(matrix)
    low, high = gershgorin(matrix)  # a level on the very end would never leave 0 or 1
    return Bounds(low - _MARGIN * (high - low), high + _MARGIN * (high - low))
