"""Sparsity patterns that follow a density, and the test of a density that was confined to one."""

from dataclasses import replace
from math import sqrt

from distdm.algebra.matrix import Matrix, commutator_of
from distdm.density import sp2
from distdm.density.problem import Problem, Solution

PATTERN_SHARE = 0.5  # of the threshold: the estimate of what P lacks is rough
TYPICAL_DISTANCE = 0.3  # between occupied and empty levels, of the spectral width
_GROSS_COMMUTATOR = 0.01  # per √row, of the spectral width: P is then some other projector
_ROUGHER = 10.0  # the threshold of a first density, where there is no earlier one


def coupling_of(problem: Problem, threshold: float) -> Matrix:
    """About what each entry of F adds to the density."""
    return problem.fock.affine(1 / (TYPICAL_DISTANCE * problem.bounds.width), 0.0, threshold)


def reach(density: Matrix, coupling: Matrix, threshold: float) -> Matrix:
    """Outside the pattern, about what the density lacks there. P² shows the lack within the
    occupied and the empty space, and F P the lack between the two."""
    half = density.add(0.5, coupling, 1.0, threshold).product(density, threshold)
    return half.add(1.0, half.transpose(), 1.0, threshold)


def union(first: Matrix, second: Matrix) -> Matrix:
    return first.support().add(1.0, second.support(), 1.0, 0.5).support()


def fixed_form(problem: Problem) -> tuple[Matrix, int]:
    """AMPAC's, for one solve: that of P, F, PF and FP, and when enhanced also of PFP. With the
    products that it took."""
    seed, products, fine = problem.previous, 1, PATTERN_SHARE * problem.threshold
    if seed is None or not problem.previous_is_near:
        rough = sp2.solve(replace(problem, threshold=_ROUGHER * problem.threshold))
        seed, products = rough.density, products + rough.products
    coupling = coupling_of(problem, fine)
    form = union(union(reach(seed, coupling, fine), coupling), seed.affine(1.0, 1.0, fine))
    if problem.settings.pattern != "enhanced":
        return form, products
    half = coupling.product(seed, fine / 2)
    return union(form, seed.product(half, fine / 2, symmetric=True)), products + 2


def judged(problem: Problem, solution: Solution) -> Solution:
    """Names the pattern where it is to blame. A narrow one can hold a projector of trace N that has
    little to do with F."""
    allowed = _GROSS_COMMUTATOR * problem.bounds.width
    solution = replace(solution, pattern=problem.pattern)
    if not solution.failure:
        commutator = commutator_of(problem.fock, solution.density, allowed / 100)
        if solution.leftover or commutator.norm() <= allowed * sqrt(problem.fock.layout.size):
            return solution
    # From inside the pattern the two causes look alike. Purification without it tells them apart.
    free = sp2.solve(replace(problem, pattern=None))
    aim = "reach the trace" if solution.failure else "hold anything like the density"
    small = f"the pattern is too small to {aim}, though there is a gap. Widen it, or leave it out"
    return replace(solution.after(free), failure=free.failure or small, is_final=not free.failure)
