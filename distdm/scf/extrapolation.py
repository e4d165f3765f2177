"""A first density for a new geometry, from those of the last few.

The new positions are fitted as a combination of the old, and the densities are combined alike. That
is exact to first order within the span of the last steps (Pulay and Fogarasi, Chem. Phys. Lett.
386, 272 (2004)). Outside that span most of the change is the turning of bonds, which a Lewis
structure's density follows; so only the difference from that is extrapolated.
"""

from typing import NamedTuple

import numpy as np

from distdm.algebra.matrix import Matrix
from distdm.hamiltonians.model import Guess

_DEPTH = 6
_RIDGE = 1e-4  # of the new step's square: keeps the weights, and so the densities' noise, small
_FINER = 0.25  # of the densities' threshold, for their sums


class _Past(NamedTuple):
    positions: np.ndarray
    density: Matrix
    lewis: Matrix | None


class Extrapolation:
    def __init__(self) -> None:
        self._past: list[_Past] = []
        self._threshold = 0.0

    def remember(
        self, positions: np.ndarray, density: Matrix, threshold: float, lewis: Matrix | None
    ) -> None:
        self._past = [*self._past, _Past(positions, density, lewis)][-_DEPTH:]
        self._threshold = _FINER * threshold

    def guess(self, positions: np.ndarray, lewis: Matrix | None) -> Guess | None:
        if not self._past:
            return None
        *earlier, last = self._past
        step, weights = (positions - last.positions).ravel(), np.zeros(len(earlier))
        if earlier and step.any():
            steps = np.array([(old.positions - last.positions).ravel() for old in earlier])
            normal = steps @ steps.T + _RIDGE * (step @ step) * np.eye(len(steps))
            weights = last.density.layout.comm.bcast(np.linalg.solve(normal, steps @ step))
        density, share = last.density, 0.0
        for old, weight in zip(self._past, (*weights, 1 - weights.sum()), strict=True):
            density, share = density.add(share, old.density, weight, self._threshold), 1.0
            if lewis and old.lewis:
                turned = lewis.add(1.0, old.lewis, -1.0, self._threshold)
                density = density.add(1.0, turned, weight, self._threshold)
        return Guess(density, density, True)
