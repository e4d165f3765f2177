"""The quasi-Newton density-matrix search (Li, Millam, Scuseria, Frisch and Schlegel, J. Chem. Phys.
119, 7651 (2003)): `cg-dms` with DIIS in place of the line search. Two products a step."""

from collections.abc import Iterator

from distdm.algebra.matrix import Matrix
from distdm.density.dms import Diis, Hessian, place_of
from distdm.density.minimizers import Search, minimize
from distdm.density.problem import Problem, Solution

_DAMPING = 0.6  # the diagonal leaves out the bonds, which stiffen the Hessian up to threefold


def solve(problem: Problem) -> Solution:
    return minimize(problem, _quasi_newton)


def _quasi_newton(search: Search, start: Matrix) -> Iterator[tuple[Matrix, Matrix]]:
    place, diis = place_of(search, start), Diis(search)
    hessian = Hessian(search, place)
    while True:
        place = hessian.constrained(place)
        yield place.p, place.gradient
        p, _, gradient = diis.best_with(place)
        place = place_of(search, p.add(1.0, hessian.descent(gradient), _DAMPING, search.threshold))
