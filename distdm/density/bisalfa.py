"""Bisalfa (Birgin, Martínez, Martínez and Rocha, J. Chem. Theory Comput. 9, 1043 (2013)).

The search for α (`alpha.py`) around the projected gradient (`projected_gradient.py`). No iterate
leaves the sparsity pattern, so choose it where memory must be known in advance.

Without a given pattern it adapts one: first that of the previous density, or of the Fock matrix;
after each solve, widened by the places where the density presses beyond it, until those are
negligible. Where α is unknown, a rough solve first finds it and the pattern.

The paper's stopping test ΣΓ²/K² loosens as K grows; here it is per row. A trial also ends once its
eigenvalues have converged, since further steps would only turn the subspace to suit the pattern.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from math import sqrt

from distdm.algebra.matrix import Matrix
from distdm.density import sp2
from distdm.density.alpha import Found, Trial, first_iterate, search
from distdm.density.cubic import THRESHOLD_SHARE, ErrorBound, most_steps
from distdm.density.defect import Defect, finest_error
from distdm.density.forms import PATTERN_SHARE, TYPICAL_DISTANCE, coupling_of, reach, union
from distdm.density.groups import AlphaGroups, choose_group_count
from distdm.density.problem import Problem, Solution
from distdm.density.projected_gradient import descend

_TRACE_TOLERANCE = 0.45  # the paper's
_ROUGH_THRESHOLD = 1e-4  # finds α and the pattern at a tenth of the cost, unless the gap is tiny
_LEAK_PER_ROW = 2.0  # in thresholds: as much as truncating a density drops
_MOST_WIDENINGS = 30  # each can double the pattern's reach


def solve(problem: Problem) -> Solution:
    with AlphaGroups(
        problem, problem.settings.alpha_groups or choose_group_count(problem)
    ) as groups:
        rough, seed, alpha = None, problem.previous, None
        if not problem.gap and problem.threshold < _ROUGH_THRESHOLD / 10:
            rough = _find(groups, _ROUGH_THRESHOLD, seed, None)
            if not rough.solution.failure:
                seed, alpha = rough.solution.density, rough.alpha
        solution = _find(groups, problem.threshold, seed, alpha).solution
    if rough:
        solution = solution.after(rough.solution)
    return solution


def _minimize(problem: Problem, alpha: float, interrupted: Callable[[], bool]) -> Trial:
    assert problem.pattern is not None
    threshold, error = THRESHOLD_SHARE * problem.threshold, ErrorBound(problem.threshold)
    flat = finest_error(threshold) * sqrt(problem.fock.layout.size)
    iterates = descend(first_iterate(problem, alpha, threshold), problem.pattern, threshold)
    for step, iterate in enumerate(islice(iterates, most_steps(problem.threshold))):
        defect = Defect.of(iterate.p, iterate.defect, problem.occupied, step)
        if defect.misses_count or interrupted():
            return Trial(iterate.p, defect, iterate.products)
        error.step()
        error.measure(defect)
        if error.is_negligible or error.is_known and iterate.gradient_norm <= flat:
            break
    won = error.is_known and abs(defect.excess) <= _TRACE_TOLERANCE
    won = won and step + 1 < most_steps(problem.threshold)
    return Trial(iterate.p, defect, iterate.products, won)


def _find(groups: AlphaGroups, threshold: float, seed: Matrix | None, alpha: float | None) -> Found:
    """Search on the given pattern; or on one that starts from `seed`, and widen that as needed."""
    problem = groups.whole_problem
    groups.my_problem = replace(groups.my_problem, threshold=threshold)
    if problem.pattern is not None:
        solution, found = search(groups, _minimize, alpha)
        return Found(replace(solution, pattern=problem.pattern), found)
    fine = PATTERN_SHARE * threshold
    coupling = coupling_of(problem, fine)
    # Some power of F's couplings is all that there is to go by at first.
    seed = seed or coupling.affine(TYPICAL_DISTANCE, 1.0, fine)
    pattern = union(reach(seed, coupling, fine), coupling)
    earlier, has_gap = Solution(seed, 1), False
    allowed_leak = _LEAK_PER_ROW * finest_error(threshold) * sqrt(pattern.layout.size)
    for _ in range(_MOST_WIDENINGS):
        groups.set_pattern(pattern)
        solution, found = search(groups, _minimize, alpha)
        solution = replace(solution, products=solution.products + 1, pattern=pattern).after(earlier)
        if solution.failure and not has_gap:
            # Without a gap the density is not sparse, and the pattern would grow until it is full.
            free = sp2.solve(replace(problem, threshold=threshold))
            if free.failure:
                return Found(free.after(solution), found)
            solution, has_gap = solution.after(free), True
        wanted = reach(solution.density, coupling, fine)
        leak = wanted.add(1.0, wanted.restrict(pattern), -1.0, fine)
        if leak.norm() <= allowed_leak:
            return Found(solution, found)
        pattern, earlier, alpha = union(pattern, leak), solution, found
    return Found(replace(solution, failure="the pattern has not stopped growing"), found)
