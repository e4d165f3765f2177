"""Canonical purification (Palser and Manolopoulos, Phys. Rev. B 58, 12704 (1998)): AMPAC's PDM.

X₀ has trace N, and every step keeps it. No chemical potential is needed, but the steps are slow
where few levels are occupied, or few empty.
"""

from distdm.algebra.matrix import Matrix
from distdm.density.cubic import THRESHOLD_SHARE
from distdm.density.problem import Problem, Solution
from distdm.density.purifiers import Levels, purify_as_chosen


def solve(problem: Problem) -> Solution:
    return purify_as_chosen(problem, *with_the_right_trace(problem))


def with_the_right_trace(problem: Problem) -> tuple[Matrix, Levels]:
    """The steepest linear function of F with trace N and eigenvalues in [0, 1], and its inverse."""
    fock, (low, high), size = problem.fock, problem.bounds, problem.fock.layout.size
    filling, mean = problem.occupied / size, fock.trace() / size
    slope = min(filling / (high - mean), (1 - filling) / (mean - low))
    threshold = THRESHOLD_SHARE * problem.threshold * slope * (high - low)
    x = fock.affine(-slope, filling + slope * mean, threshold)
    return x, lambda value: mean + (filling - value) / slope
