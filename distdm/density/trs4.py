"""Trace-resetting purification (Niklasson, Tymczak and Challacombe, J. Chem. Phys. 118, 8611
(2003)).

    X ← X²(4X − 3X²) + γ X²(1 − X)²,

with γ such that the trace becomes N. That rises on [0, 1] for 0 ≤ γ ≤ 6; beyond, X² or 2X − X²
moves the trace instead. Unlike `canonical` it is as fast at any filling.
"""

from typing import NamedTuple

from distdm.algebra.matrix import Matrix
from distdm.density.cubic import THRESHOLD_SHARE, inverse_of
from distdm.density.problem import Problem, Solution
from distdm.density.purifiers import Iterate, purify

_MOST_GAMMA = 6.0


class _Step(NamedTuple):
    """In terms of E = X² − X, the quartic is X + (1 − 2X) E + (γ − 3) E²."""

    gamma: float

    @property
    def products(self) -> int:
        return int(0 <= self.gamma <= _MOST_GAMMA)

    def forward(self, x: float) -> float:
        e = x * x - x
        if not self.products:
            return x + e if self.gamma < 0 else x - e
        return x + e * (1 - 2 * x + (self.gamma - 3) * e)

    def backward(self, y: float) -> float:
        return inverse_of(self.forward, y)

    def apply(self, x: Matrix, defect: Matrix, threshold: float, pattern: Matrix | None) -> Matrix:
        if not self.products:
            return x.add(1.0, defect, 1.0 if self.gamma < 0 else -1.0, threshold)
        factor = x.add(-2.0, defect, self.gamma - 3, threshold)
        return x.add(
            1.0, defect.product(factor, threshold, pattern, b=1.0, symmetric=True), 1.0, threshold
        )


def _reset_trace(iterate: Iterate) -> _Step | None:
    x, defect, measured, _ = iterate
    square = defect.inner(defect)
    by_mcweeny = measured.excess + defect.trace() - 2 * x.inner(defect)
    return _Step(3 - by_mcweeny / square) if square > 0 else None


def solve(problem: Problem) -> Solution:
    high, width = problem.bounds.high, problem.bounds.width
    x = problem.fock.affine(-1 / width, high / width, THRESHOLD_SHARE * problem.threshold)
    return purify(problem, x, _reset_trace, lambda value: high - value * width)
