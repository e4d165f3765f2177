"""What X − X² tells of an iterate whose eigenvalues lie in [0, 1]. Every purifier stops by it."""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple, Protocol

from distdm.algebra.matrix import Matrix

NO_GAP = "there is no gap at the highest occupied level"

_LEVEL = 0.9  # one orbital in the trace, less a margin for truncation
_FROZEN = 0.01  # Tr(X − X²) over the excess; it starts at 0.03 or more, by the bounds' margin
_EPSILON = 1e-15  # a few units in the last place of 1
_ROUNDING = 1e-12  # of the spectral width: what double precision resolves after a whole solve


def finest_error(threshold: float) -> float:
    """The eigenvalues' error below which truncation or rounding dominates the density's."""
    return max(threshold, _EPSILON)


def resolution(threshold: float) -> float:
    """The narrowest gap, over the spectral width, that can be told from none."""
    return max(threshold, _ROUNDING)


class Defect(NamedTuple):
    steps: int  # that led to the iterate
    excess: float  # Tr X − N
    trace: float  # |Tr(X − X²)|
    bound: float  # on ‖X − X²‖₂

    @classmethod
    def of(cls, x: Matrix, defect: Matrix, occupied: int, steps: int) -> "Defect":
        """From `defect` = ±(X − X²)."""
        return cls(steps, x.trace() - occupied, abs(defect.trace()), defect.norms().spectral_bound)

    @property
    def error(self) -> float | None:
        """How far at most any eigenvalue is from 0 or 1, if exactly N are surely near 1."""
        if not self.bound < 0.25:
            return None
        error = (
            2 * self.bound / (1 + sqrt(1 - 4 * self.bound))
        )  # the smaller root of x − x² = bound
        rounding = self.trace / (1 - error)  # the most that rounding them changes the trace
        return error if abs(self.excess) + rounding < _LEVEL else None

    @property
    def misses_count(self) -> bool:
        """Whether the number of eigenvalues above ½ surely is not N. Rounding each to 0 or 1
        changes the trace by at most 2 Tr(X − X²)."""
        return abs(self.excess) > 2 * self.trace + (1 - _LEVEL)

    @property
    def can_reach_count(self) -> bool:
        """Whether eigenvalues are left to move. If not, more steps would only amplify noise."""
        frozen = self.trace < _FROZEN * abs(self.excess) and abs(self.excess) > _LEVEL / 2
        return self.bound < 1 / _ROUNDING and not frozen


class Step(Protocol):
    def backward(self, y: float) -> float:
        """The eigenvalue that this step maps to y."""


def proven_gap(steps: Sequence[Step], seen: Sequence[Defect]) -> tuple[float, float]:
    """An interval inside the gap of X₀: the empty middles of later spectra, mapped back.

    Truncation splits a degenerate level at random, and a purifier then converges all the same.
    """
    low, high = 1.0, 0.0
    for defect in seen:
        if defect.error is not None:
            empty, filled = defect.error, 1 - defect.error
            for step in reversed(steps[: defect.steps]):
                empty, filled = step.backward(empty), step.backward(filled)
            low, high = min(low, empty), max(high, filled)
    return low, high
