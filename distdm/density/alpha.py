"""The search for a chemical potential α in the gap: Algorithm 2.2 of Birgin, Martínez, Martínez
and Rocha, J. Chem. Theory Comput. 9, 1043 (2013).

A trial purifies ½ + β(α − F), and so counts the levels below α. Gershgorin's bounds bracket the
gap, and each round of trials narrows the bracket from either side.

Departures from the paper: the first α has its two weights the right way round; too low an α moves
the bracket too; a trial ends as soon as its side is certain; and several may run at once. The count
is a staircase in α, so these section the bracket evenly instead of interpolating.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distdm.algebra.matrix import Matrix
from distdm.density.defect import NO_GAP, Defect, resolution
from distdm.density.groups import AlphaGroups
from distdm.density.problem import Problem, Solution
from distdm.spectrum.bounds import gershgorin

_SAFEGUARD = 0.1  # of the bracket: an interpolated α this near an end gives way to the middle
_MOST_UNDECIDED_ROUNDS = 3  # one may hit a level by chance; more mean that noise hides the count


class Trial(NamedTuple):
    iterate: Matrix
    defect: Defect  # the last measured
    products: int
    won: bool = False  # the iterate is idempotent, with trace N


Purifier = Callable[[Problem, float, Callable[[], bool]], Trial]


class Found(NamedTuple):
    solution: Solution
    alpha: float


class _Report(NamedTuple):
    """A trial, as every group learns of it."""

    alpha: float
    defect: Defect
    products: int
    won: bool


@dataclass
class _Bracket:
    low: float
    high: float
    low_excess: float  # of the count over N
    high_excess: float
    halved: bool = True  # by the last round

    def propose(self, trials: int) -> list[float]:
        shares = np.arange(1, trials + 1) / (trials + 1)
        interpolated = self.low_excess / (self.low_excess - self.high_excess)
        if trials == 1 and self.halved and _SAFEGUARD < interpolated < 1 - _SAFEGUARD:
            shares[0] = interpolated
        return list(self.low + shares * (self.high - self.low))

    def narrow(self, reports: list[_Report]) -> None:
        before = self.high - self.low
        for alpha, defect, *_ in reports:
            if not self.low < alpha < self.high:
                continue
            if defect.excess > 0:
                self.high, self.high_excess = alpha, defect.excess
            else:
                self.low, self.low_excess = alpha, defect.excess
        self.halved = self.high - self.low <= before / 2 * (1 + _SAFEGUARD)


def first_iterate(problem: Problem, alpha: float, threshold: float) -> Matrix:
    """½ + β(α − F), with β as large as keeps the eigenvalues in [0, 1]."""
    beta = 0.5 / max(alpha - problem.bounds.low, problem.bounds.high - alpha)
    return problem.fock.affine(-beta, 0.5 + beta * alpha, threshold / 2)


def search(groups: AlphaGroups, purify: Purifier, known_alpha: float | None = None) -> Found:
    """Collective on all groups. On failure the density is the last trial's iterate."""
    problem = groups.whole_problem
    size, occupied = problem.fock.layout.size, problem.occupied
    low, high = gershgorin(problem.fock)
    # With half a level more at each end, the first interpolation is the paper's first α.
    bracket = _Bracket(low, high, -occupied - 0.5, size - occupied - 0.5)
    if known_alpha is None and problem.gap:
        known_alpha = (problem.gap.homo + problem.gap.lumo) / 2
    narrowest = resolution(groups.my_problem.threshold) * problem.bounds.width
    rounds = products = undecided = 0
    while True:
        alphas = bracket.propose(groups.count)
        if not rounds and known_alpha is not None and low < known_alpha < high:
            alphas[np.abs(np.subtract(alphas, known_alpha)).argmin()] = known_alpha
        trial = purify(groups.my_problem, alphas[groups.mine], groups.another_has_won)
        mine = _Report(alphas[groups.mine], trial.defect, trial.products, trial.won)
        reports = groups.finish_round(mine, trial.won)
        rounds += 1
        products += sum(report.products for report in reports)
        winners = [g for g, report in enumerate(reports) if report.won]
        bracket.narrow([] if winners else reports)
        undecided += not any(report.defect.misses_count for report in reports)
        if winners or bracket.high - bracket.low < narrowest or undecided >= _MOST_UNDECIDED_ROUNDS:
            best = winners[0] if winners else 0
            density, failure = groups.bring_back(trial.iterate, best), None if winners else NO_GAP
            solution = Solution(density, products, failure, rounds, rounds * groups.count)
            return Found(solution, reports[best].alpha)
