"""A first density for a new geometry, from those of the last few.

The new positions are fitted as a combination of the old, and the densities are combined alike. That
is exact to first order within the span of the last steps (Pulay and Fogarasi, Chem. Phys. Lett.
386, 272 (2004)).
"""

import numpy as np

from distdm.algebra.matrix import Matrix
from distdm.hamiltonians.model import Guess

_DEPTH = 6
_RIDGE = 1e-4  # of the new step's square: keeps the weights, and so the densities' noise, small


class Extrapolation:
    def __init__(self) -> None:
        self._past: list[tuple[np.ndarray, Matrix]] = []
        self._threshold = 0.0

    def remember(self, positions: np.ndarray, density: Matrix, threshold: float) -> None:
        self._past, self._threshold = [*self._past, (positions, density)][-_DEPTH:], threshold

    def guess(self, positions: np.ndarray) -> Guess | None:
        if not self._past:
            return None
        *earlier, (origin, last) = self._past
        step = (positions - origin).ravel()
        if not earlier or not step.any():
            return Guess(last, last, True)
        steps = np.array([(old - origin).ravel() for old, _ in earlier])
        normal = steps @ steps.T + _RIDGE * (step @ step) * np.eye(len(steps))
        weights = last.layout.comm.bcast(np.linalg.solve(normal, steps @ step))
        density, share = last, 1 - weights.sum()
        for (_, old), weight in zip(earlier, weights, strict=True):
            density, share = density.add(share, old, weight, self._threshold / 4), 1.0
        return Guess(density, last, True)
