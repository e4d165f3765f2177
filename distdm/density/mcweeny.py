"""Grand-canonical purification (McWeeny, Rev. Mod. Phys. 32, 335 (1960); Palser and Manolopoulos,
Phys. Rev. B 58, 12704 (1998)).

X ← 3X² − 2X³ fills the levels below a chemical potential α. The method assumes that α is known;
here it comes from the estimate of the gap, or else from Bisalfa's search.
"""

from collections.abc import Callable

from distdm.density.alpha import Trial, first_iterate, search
from distdm.density.cubic import THRESHOLD_SHARE, CubicStep, ErrorBound, most_steps
from distdm.density.defect import Defect
from distdm.density.groups import AlphaGroups
from distdm.density.problem import Problem, Solution


def solve(problem: Problem) -> Solution:
    with AlphaGroups(problem, 1) as groups:
        return search(groups, _purify).solution


def _purify(problem: Problem, alpha: float, interrupted: Callable[[], bool]) -> Trial:
    threshold = THRESHOLD_SHARE * problem.threshold
    x, error = first_iterate(problem, alpha, threshold), ErrorBound(problem.threshold)
    x = x.restrict(pattern) if (pattern := problem.pattern) else x
    for step in range(most_steps(problem.threshold)):
        defect = x.quadratic(1.0, -1.0, 0.0, threshold, pattern)
        measured = Defect.of(x, defect, problem.occupied, step)
        if measured.misses_count or interrupted():
            return Trial(x, measured, 2 * step + 1)
        x = CubicStep().apply(x, defect, threshold, pattern)
        error.measure(measured)
        error.step()
        if error.is_negligible:
            break
    return Trial(x, measured, 2 * step + 2, error.is_negligible)
