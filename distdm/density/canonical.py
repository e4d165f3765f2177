"""Canonical purification (Palser and Manolopoulos, Phys. Rev. B 58, 12704 (1998)).

X₀ has trace N, and every step keeps it: the cubic's pivot is c = Tr(X² − X³) / Tr(X − X²). No
chemical potential is needed, but the steps are slow where few levels are occupied, or few empty.
Once exactly N eigenvalues are known to be near 1, c is a ratio of noise, and is set to ½.
"""

from distdm.density.cubic import THRESHOLD_SHARE, CubicStep, ErrorBound, most_steps
from distdm.density.defect import NO_GAP, Defect, proven_gap, resolution
from distdm.density.problem import Problem, Solution


def solve(problem: Problem) -> Solution:
    fock, (low, high), size = problem.fock, problem.bounds, problem.fock.layout.size
    threshold = THRESHOLD_SHARE * problem.threshold
    filling, mean = problem.occupied / size, fock.trace() / size
    slope = min(filling / (high - mean), (1 - filling) / (mean - low))
    x = fock.affine(-slope, filling + slope * mean, threshold * slope * (high - low))

    steps: list[CubicStep] = []
    seen: list[Defect] = []
    error = ErrorBound(problem.threshold)
    # Near a pivot c, a step widens the gap only by the factor 1 + min(c, 1 − c).
    for _ in range(round(most_steps(problem.threshold) / min(filling, 1 - filling))):
        defect = x.quadratic(1.0, -1.0, 0.0, threshold)
        seen.append(Defect.of(x, defect, problem.occupied, len(steps)))
        error.measure(seen[-1])
        pivot = 0.5 if error.is_known else -x.inner(defect) / seen[-1].trace
        if not 0 < pivot < 1 or not seen[-1].can_reach_count:
            break
        steps.append(CubicStep(pivot))
        x = steps[-1].apply(x, defect, threshold)
        error.step()
        if error.is_negligible:
            empty, filled = proven_gap(steps, seen)
            if filled - empty > resolution(problem.threshold) * slope * (high - low):
                return Solution(x, 2 * len(steps))
            break
    return Solution(x, 2 * len(steps), NO_GAP)
