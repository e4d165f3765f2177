"""Li, Nunes and Vanderbilt's search (Phys. Rev. B 47, 10891 (1993)): plain conjugate gradients, at
a fixed chemical potential. That is the middle of the gap, as purification or the SCF has found
it."""

from functools import partial

from distdm.density.dms import conjugate_gradients
from distdm.density.minimizers import minimize
from distdm.density.problem import Problem, Solution


def solve(problem: Problem) -> Solution:
    return minimize(problem, partial(conjugate_gradients, is_constrained=False))
