"""Purification by a rule for each step, with the one stopping test that all rules share.

A rule sees X and X² − X. Once exactly N eigenvalues are known to be near 1, every rule has become
McWeeny's but for noise, and his steps finish.

generalized       Palser and Manolopoulos, Phys. Rev. B 58, 12704 (1998). Keeps the trace.
newton-schulz     Németh and Scuseria, J. Chem. Phys. 113, 6035 (2000). Keeps the trace.
mcweeny           Rev. Mod. Phys. 32, 335 (1960). Needs ½ to lie in the gap.
steepest-descent  Pino and Scuseria, Chem. Phys. Lett. 360, 117 (2002). Likewise; never diverges.
"""

import logging
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from distdm.algebra.matrix import Matrix
from distdm.density.cubic import THRESHOLD_SHARE, CubicStep, ErrorBound, most_steps
from distdm.density.defect import NO_GAP, Defect, proven_gap, resolution
from distdm.density.problem import Problem, Solution
from distdm.spectrum.lanczos import Gap

_log = logging.getLogger(__name__)

_MCWEENY_WEIGHT = 2.0
_LONGEST_WEIGHT = 3.0  # a longer step would throw eigenvalues out of [−½, 3/2]


class Step(Protocol):
    @property
    def products(self) -> int: ...

    def backward(self, y: float) -> float: ...

    def apply(
        self, x: Matrix, defect: Matrix, threshold: float, pattern: Matrix | None
    ) -> Matrix: ...


class Iterate(NamedTuple):
    x: Matrix
    defect: Matrix  # X² − X
    measured: Defect
    threshold: float


Rule = Callable[[Iterate], Step | None]  # None where it cannot go on
Levels = Callable[[float], float]  # the Fock matrix's, from an eigenvalue of the first iterate


def generalized(iterate: Iterate) -> CubicStep | None:
    """The cubic's pivot is c = Tr(X² − X³) / Tr(X − X²)."""
    pivot = -iterate.x.inner(iterate.defect) / (iterate.measured.trace or np.inf)
    return CubicStep(pivot, 1 / max(pivot, 1 - pivot)) if 0 < pivot < 1 else None


def newton_schulz(iterate: Iterate) -> CubicStep | None:
    """Z + (1 − Z²)(Z − c) / 2 for the sign matrix Z = 2X − 1, with c such that the trace stays."""
    step = generalized(iterate)
    return step and step._replace(weight=_MCWEENY_WEIGHT)


def mcweeny(iterate: Iterate) -> CubicStep | None:
    return None if iterate.measured.misses_count else CubicStep()


def steepest_descent(iterate: Iterate) -> CubicStep | None:
    """McWeeny's direction G, as far as minimizes ‖(X + tG)² − (X + tG)‖², a quartic in t."""
    x, defect, measured, threshold = iterate
    if measured.misses_count:
        return None
    direction = defect.product(x, threshold, a=-1.0, b=0.5, symmetric=True)
    linear = direction.product(x, threshold, a=2.0, b=-1.0, symmetric=True)
    terms = defect, linear, direction.quadratic(1.0, 0.0, 0.0, threshold)
    quartic = np.zeros(5)
    for i, j in np.ndindex(3, 3):
        quartic[i + j] += terms[i].inner(terms[j])
    weights = np.linspace(0, _LONGEST_WEIGHT, 301)[1:]
    return CubicStep(0.5, float(weights[np.polyval(quartic[::-1], weights).argmin()]), products=4)


PURIFIERS: dict[str, Rule] = {
    "generalized": generalized,
    "mcweeny": mcweeny,
    "steepest-descent": steepest_descent,
    "newton-schulz": newton_schulz,
}


def purify_as_chosen(
    problem: Problem, x: Matrix, levels: Levels, default: str = "generalized"
) -> Solution:
    """If another fails, the generalized one follows, which keeps both the trace and [0, 1]."""
    name = problem.settings.purifier or default
    solution = purify(problem, x, PURIFIERS[name], levels)
    if not solution.failure or name == "generalized":
        return solution
    _log.info(f"the purifier '{name}' has failed: using the generalized one")
    return purify(problem, x, generalized, levels).after(solution)


def purify(problem: Problem, x: Matrix, rule: Rule, levels: Levels) -> Solution:
    threshold, pattern = THRESHOLD_SHARE * problem.threshold, problem.pattern
    x = x.restrict(pattern) if pattern else x
    steps: list[Step] = []
    seen: list[Defect] = []
    error, filling = ErrorBound(problem.threshold), problem.occupied / x.layout.size
    failure: str | None = NO_GAP
    gap = None
    # Near a pivot c, a step widens the gap only by the factor 1 + min(c, 1 − c).
    for _ in range(round(most_steps(problem.threshold) / min(filling, 1 - filling))):
        defect = x.quadratic(1.0, -1.0, 0.0, threshold, pattern)
        seen.append(Defect.of(x, defect, problem.occupied, len(steps)))
        error.measure(seen[-1])
        step = CubicStep() if error.is_known else rule(Iterate(x, defect, seen[-1], threshold))
        if step is None or not seen[-1].can_reach_count:
            break
        steps.append(step)
        x = step.apply(x, defect, threshold, pattern)
        error.step()
        if error.is_negligible:
            empty, filled = proven_gap(steps, seen)
            gap = Gap(levels(filled), levels(empty))
            is_wide = gap.width > resolution(problem.threshold) * problem.bounds.width
            # Eigenvalues just outside [0, 1] can hide a miscount from Tr(X − X²).
            failure = None if is_wide and abs(x.trace() - problem.occupied) < 0.5 else NO_GAP
            break
    return Solution(x, sum(1 + step.products for step in steps), failure, gap=gap)
