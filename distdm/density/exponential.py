"""Minimization over rotations, D ← exp(X) D exp(−X) with X antisymmetric (Rubensson's thesis,
3.1.2).

The gradient is [F, D]. Conjugate gradients choose X, the series' second order its length, and the
Baker-Campbell-Hausdorff series applies it, until its terms fall below the threshold. Truncation
would let idempotency drift, so a McWeeny step comes before each gradient.
"""

from collections.abc import Iterator
from itertools import count

from distdm.algebra.matrix import Matrix, commutator_of
from distdm.density.cubic import CubicStep
from distdm.density.defect import finest_error
from distdm.density.minimizers import Search, minimize
from distdm.density.problem import Problem, Solution

_LARGEST_ROTATION = 1.0  # a bound on ‖X‖₂: the series then converges like that of e²


def solve(problem: Problem) -> Solution:
    return minimize(problem, _rotations)


def _rotations(search: Search, density: Matrix) -> Iterator[tuple[Matrix, Matrix]]:
    threshold, last = search.threshold, None
    while True:
        defect = density.quadratic(1.0, -1.0, 0.0, threshold, search.pattern)
        density = CubicStep().apply(density, defect, threshold, search.pattern)
        gradient = commutator_of(search.fock, density, threshold)
        search.products += 3
        yield density, gradient
        gradient = search.confined(gradient)
        descent = gradient.affine(-1.0, 0.0, threshold)
        direction = search.conjugate(gradient, descent, last)
        last, length = (gradient, descent, direction), direction.norms().spectral_bound
        unit, coarse = (
            direction.affine(1 / length, 0.0, search.line_threshold),
            search.line_threshold,
        )
        second = _commutator(search, unit, _commutator(search, unit, density, coarse), coarse)
        if not (curvature := search.fock.inner(second)) > 0:
            return
        angle = min(-gradient.inner(unit) / curvature, _LARGEST_ROTATION)
        density = _rotated(search, density, direction.affine(angle / length, 0.0, threshold))


def _commutator(search: Search, x: Matrix, symmetric: Matrix, threshold: float) -> Matrix:
    half = search.product(x, symmetric, threshold)
    return half.add(1.0, half.transpose(), 1.0, threshold)


def _rotated(search: Search, density: Matrix, x: Matrix) -> Matrix:
    term, threshold, growth = density, search.threshold, 2 * x.norms().spectral_bound
    for n in count(1):
        term = _commutator(search, x, term, threshold).affine(1 / n, 0.0, threshold)
        density = density.add(1.0, term, 1.0, threshold)
        if not growth * term.norms().spectral_bound / (n + 1) > finest_error(threshold):
            break
    return search.confined(density)
