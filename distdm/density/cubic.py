"""The cubic step that most purifiers have in common."""

from collections.abc import Callable
from math import inf, log
from typing import NamedTuple

from distdm.algebra.matrix import Matrix
from distdm.density.defect import Defect, finest_error, resolution

# A cubic step truncates twice. With this share of the threshold its error is that of sp2.
THRESHOLD_SHARE = 0.5

_BISECTIONS = 60  # to the last place of a double
_SLOPE, _LAST_STEPS = 1.5, 12  # McWeeny's step widens a narrow gap by half


def inverse_of(rising: Callable[[float], float], y: float) -> float:
    """The place in [0, 1] where a function reaches y."""
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < y else (low, middle)
    return low


class CubicStep(NamedTuple):
    """The cubic that keeps 0, 1 and `pivot` in place and drives all else from `pivot` to the ends.
    With the pivot at ½ it is McWeeny's 3x² − 2x³."""

    pivot: float = 0.5
    weight: float = 2.0
    products: int = 1  # that it has taken, beside X²

    def forward(self, x: float) -> float:
        return x + self.weight * (self.pivot - x) * (x * x - x)

    def backward(self, y: float) -> float:
        return inverse_of(self.forward, y)

    def apply(self, x: Matrix, defect: Matrix, threshold: float, pattern: Matrix | None) -> Matrix:
        """One product, given `defect` = X² − X."""
        change = defect.product(x, threshold, pattern, a=-1.0, b=self.pivot, symmetric=True)
        return x.add(1.0, change, self.weight, threshold)


class ErrorBound:
    """Follows the eigenvalues' distance from 0 and 1 through McWeeny's steps, below the noise
    that truncation puts on any measurement of it."""

    def __init__(self, threshold: float) -> None:
        self._finest, self._error = finest_error(threshold), inf

    @property
    def is_known(self) -> bool:
        return self._error < inf

    @property
    def is_negligible(self) -> bool:
        return self._error <= self._finest

    def measure(self, defect: Defect) -> None:
        if defect.error is not None:
            self._error = min(self._error, defect.error)

    def step(self) -> None:
        if self.is_known:
            self._error = self._error**2 * (3 - 2 * self._error)


def most_steps(threshold: float) -> int:
    """Of McWeeny's, to purify a level that is as near ½ as can be resolved."""
    return _LAST_STEPS - round(log(resolution(threshold)) / log(_SLOPE))
