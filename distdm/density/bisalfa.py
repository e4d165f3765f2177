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

from distdm.algebra.matrix import Matrix, commutator_of
from distdm.density import sp2
from distdm.density.alpha import Found, Trial, first_iterate, search
from distdm.density.cubic import THRESHOLD_SHARE, ErrorBound, most_steps
from distdm.density.defect import Defect, finest_error
from distdm.density.groups import AlphaGroups, choose_group_count
from distdm.density.problem import Problem, Solution
from distdm.density.projected_gradient import descend

_TRACE_TOLERANCE = 0.45  # the paper's
_ROUGH_THRESHOLD = 1e-4  # finds α and the pattern at a tenth of the cost, unless the gap is tiny
_PATTERN_SHARE = 0.5  # of the threshold: the estimate of what P lacks is rough
_LEAK_PER_ROW = 2.0  # in thresholds: as much as truncating a density drops
_TYPICAL_DISTANCE = 0.3  # between occupied and empty levels, of the spectral width
_MOST_WIDENINGS = 30  # each can double the pattern's reach
_GROSS_COMMUTATOR = 0.01  # per √row, of the spectral width: P is then some other projector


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
    if problem.pattern is None:
        return solution
    if not solution.failure and _commutes(problem, solution.density):
        return solution
    # From inside the pattern the two causes look alike. Purification without it tells them apart.
    free = sp2.solve(problem)
    aim = "reach the trace" if solution.failure else "hold anything like the density"
    small = f"the pattern is too small to {aim}, though there is a gap. Widen it, or leave it out"
    return replace(solution.after(free), failure=free.failure or small, is_final=not free.failure)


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
    fine = _PATTERN_SHARE * threshold
    coupling = problem.fock.affine(1 / (_TYPICAL_DISTANCE * problem.bounds.width), 0.0, fine)
    # Some power of F's couplings is all that there is to go by at first.
    seed = seed or coupling.affine(_TYPICAL_DISTANCE, 1.0, fine)
    pattern = _union(_reach(seed, coupling, fine), coupling)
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
        reach = _reach(solution.density, coupling, fine)
        leak = reach.add(1.0, reach.restrict(pattern), -1.0, fine)
        if leak.norm() <= allowed_leak:
            return Found(solution, found)
        pattern, earlier, alpha = _union(pattern, leak), solution, found
    return Found(replace(solution, failure="the pattern has not stopped growing"), found)


def _reach(density: Matrix, coupling: Matrix, threshold: float) -> Matrix:
    """Outside the pattern, about what the density lacks there. P² shows the lack within the
    occupied and the empty space, and F P the lack between the two."""
    half = density.add(0.5, coupling, 1.0, threshold).product(density, threshold)
    return half.add(1.0, half.transpose(), 1.0, threshold)


def _union(first: Matrix, second: Matrix) -> Matrix:
    return first.support().add(1.0, second.support(), 1.0, 0.5).support()


def _commutes(problem: Problem, density: Matrix) -> bool:
    """A narrow pattern can hold a projector of trace N that has little to do with F."""
    allowed = _GROSS_COMMUTATOR * problem.bounds.width
    commutator = commutator_of(problem.fock, density, allowed / 100)
    return commutator.norm() <= allowed * sqrt(density.layout.size)
