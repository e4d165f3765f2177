"""Bisalfa (Birgin, Martínez, Martínez and Rocha, J. Chem. Theory Comput. 9, 1043 (2013)).

The search for α (`alpha.py`) around the projected gradient (`projected_gradient.py`). No iterate
leaves the sparsity pattern, so choose it where memory must be known in advance.

Without a given pattern it adapts one: first that of the previous density, or of the Fock matrix;
after each solve, widened by the places where P² has outgrown it, until those are negligible.

The paper's stopping test ΣΓ²/K² loosens as K grows; here it is per row. A trial also ends once its
eigenvalues have converged, since further steps would only turn the subspace to suit the pattern.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from math import sqrt

from distdm.algebra.matrix import Matrix
from distdm.density import sp2
from distdm.density.alpha import Trial, first_iterate, search
from distdm.density.cubic import THRESHOLD_SHARE, ErrorBound, most_steps
from distdm.density.defect import Defect, finest_error
from distdm.density.groups import AlphaGroups, choose_group_count
from distdm.density.problem import Problem, Solution
from distdm.density.projected_gradient import descend

SMALL_PATTERN = (
    "the pattern is too small to hold a density of the right trace, though there is a gap"
)

_TRACE_TOLERANCE = 0.45  # the paper's
_PATTERN_SHARE = 0.3  # of the threshold: P² shows only part of what P lacks outside the pattern
_LEAK_PER_ROW = 1.0  # in thresholds; truncating a density drops about 2
_TYPICAL_GAP = 0.1  # of the spectral width; an entry of F over the gap is one of P
_MOST_WIDENINGS = 30  # each can double the pattern's reach
_GROSS_COMMUTATOR = 0.01  # per √row, of the spectral width: P is then some other projector


def solve(problem: Problem) -> Solution:
    with AlphaGroups(problem, problem.alpha_groups or choose_group_count(problem)) as groups:
        if problem.pattern is None:
            return _on_adaptive_pattern(problem, groups)
        solution = search(groups, _minimize).solution
    if not solution.failure and _commutes(problem, solution.density):
        return solution
    # From inside the pattern the two causes look alike. Purification without it tells them apart.
    free = sp2.solve(problem)
    failure = free.failure or SMALL_PATTERN
    products = solution.products + free.products
    return replace(solution, products=products, failure=failure, is_final=not free.failure)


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


def _on_adaptive_pattern(problem: Problem, groups: AlphaGroups) -> Solution:
    fine = _PATTERN_SHARE * problem.threshold
    seed = problem.previous or first_iterate(problem, sum(problem.bounds) / 2, fine)
    pattern = _union(
        seed.quadratic(1.0, 1.0, 1.0, fine).support(),
        problem.fock.truncate(fine * _TYPICAL_GAP * problem.bounds.width).support(),
    )
    del seed
    products, rounds, trials, alpha = 1, 0, 0, None
    allowed_leak = _LEAK_PER_ROW * finest_error(problem.threshold) * sqrt(pattern.layout.size)
    for _ in range(_MOST_WIDENINGS):
        groups.set_pattern(pattern)
        solution, alpha = search(groups, _minimize, alpha)
        products += solution.products + 1
        rounds, trials = rounds + solution.alpha_rounds, trials + solution.alpha_trials
        square = solution.density.quadratic(1.0, 0.0, 0.0, fine)
        leak = square.add(1.0, square.restrict(pattern), -1.0, fine)
        if leak.norm() <= allowed_leak:
            return Solution(solution.density, products, solution.failure, rounds, trials)
        pattern = _union(pattern, leak.support())
    return Solution(
        solution.density, products, "the pattern has not stopped growing", rounds, trials
    )


def _union(first: Matrix, second: Matrix) -> Matrix:
    """Of two matrices of zeros and ones."""
    return first.add(1.0, second, 1.0, 0.5).support()


def _commutes(problem: Problem, density: Matrix) -> bool:
    """A narrow pattern can hold a projector of trace N that has little to do with F."""
    allowed = _GROSS_COMMUTATOR * problem.bounds.width
    half = problem.fock.product(density, allowed / 100)
    return half.distance(half.transpose()).frobenius <= allowed * sqrt(density.layout.size)
