"""What the solvers that minimize Tr(F D) share: their start, their stop, and their fall-back.

They start from the last density of an SCF, and then take at most four steps (AMPAC's progressive
convergence); or else from a rough purification. If the search runs away or stalls, purification
takes over. The gradient over the gap is the density's error, so they truncate the more finely, the
narrower the gap is.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import inf, sqrt

from distdm.algebra.matrix import Matrix, commutator_of
from distdm.density import canonical, sp2
from distdm.density.problem import Problem, Solution
from distdm.density.purifiers import mcweeny, purify
from distdm.settings import Settings

_log = logging.getLogger(__name__)

_PROGRESSIVE_STEPS = 4  # AMPAC's
_ROUGH_THRESHOLD = 1e-4
_THRESHOLD_SHARE, _TOLERANCE = 0.1, 10.0  # × threshold × gap / width; truncation leaves 2 to 5
_FINEST_TOLERANCE = 1e-13
_RUNAWAY = 100.0  # the gradient over its lowest; conjugate gradients alone can give 10
_STEPS, _PATIENCE = 40.0, 5.0  # × √(width / gap): in all, and without a new lowest gradient
_LINE_THRESHOLD = 1e-5  # for a direction of norm 1: a step's length needs two digits


@dataclass
class Search:
    fock: Matrix  # over the spectral width, and zero in the middle of the gap
    threshold: float
    pattern: Matrix | None
    settings: Settings
    products: int = 0

    @property
    def line_threshold(self) -> float:
        return _LINE_THRESHOLD if self.threshold else 0.0

    def product(self, left: Matrix, right: Matrix, threshold: float) -> Matrix:
        self.products += 1
        return left.product(right, threshold)

    def confined(self, matrix: Matrix) -> Matrix:
        return matrix.restrict(self.pattern) if self.pattern else matrix

    def conjugate(
        self, gradient: Matrix, descent: Matrix, last: tuple[Matrix, Matrix, Matrix] | None
    ) -> Matrix:
        """The next direction, from the `last` gradient, descent and direction."""
        if last is None:
            return descent
        share = gradient.inner(descent)
        if self.settings.cg_formula != "fletcher-reeves":
            share -= last[0].inner(descent)
        share = max(share / (last[0].inner(last[1]) or -inf), 0.0)
        direction = descent.add(1.0, last[2], share, self.threshold)
        return direction if direction.inner(gradient) < 0 else descent


# Gives each density with its gradient, from the start on. It ends if it finds no minimum.
Method = Callable[[Search, Matrix], Iterator[tuple[Matrix, Matrix]]]


def minimize(problem: Problem, method: Method) -> Solution:
    settings, gap, width = problem.settings, problem.gap, problem.bounds.width
    continues = problem.previous_is_near and gap is not None and gap.width > 0
    if continues and problem.previous:
        start = Solution(problem.previous, 0, gap=gap)
    else:
        start = _purified(replace(problem, threshold=max(problem.threshold, _ROUGH_THRESHOLD)))
    if start.failure or not start.gap:
        return _purified(problem).after(start)
    narrowness = min(start.gap.width / width, 1.0)
    fine = replace(problem, threshold=_THRESHOLD_SHARE * problem.threshold * narrowness)
    fock = problem.fock.affine(1 / width, -sum(start.gap) / 2 / width, fine.threshold)
    search = Search(fock, fine.threshold, problem.pattern, settings)
    tolerance = max(_TOLERANCE * problem.threshold * narrowness, _FINEST_TOLERANCE)
    is_progressive = continues and not (settings.full_convergence or settings.density_error)
    lowest, idle, found = inf, 0, None
    for step, (density, gradient) in enumerate(method(search, search.confined(start.density))):
        size = search.confined(gradient).norms().spectral_bound
        # Nothing is gained by going below what presses against the pattern from outside.
        outside = (
            gradient.distance(search.confined(gradient)).spectral_bound if search.pattern else 0
        )
        lowest, idle = min(lowest, size), 0 if size < lowest else idle + 1
        is_converged = size <= max(tolerance, outside)
        if (
            not size <= _RUNAWAY * lowest
            or max(step / _STEPS, idle / _PATIENCE) * sqrt(narrowness) > 1
        ):
            break
        if is_converged or is_progressive and step == _PROGRESSIVE_STEPS:
            found = purify(fine, density, mcweeny, lambda value: -value * width)
            break
    spent = Solution(fock, start.products + search.products)
    if found is None or found.failure:
        _log.info(f"{settings.solver} has run away or stalled: purifying instead")
        return _purified(problem).after(spent)
    leftover = None
    if not is_converged:
        leftover = commutator_of(problem.fock, found.density, fine.threshold * width)
    return replace(found, gap=None, leftover=leftover).after(spent)


def _purified(problem: Problem) -> Solution:
    return (canonical if problem.settings.purifier else sp2).solve(problem)
