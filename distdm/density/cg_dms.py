"""The conjugate-gradient density-matrix search (Millam and Scuseria, J. Chem. Phys. 106, 5569
(1997)): an analytic line search, a diagonal preconditioner, and steps that keep the trace. Five
products a step."""

from functools import partial

from distdm.density.dms import conjugate_gradients
from distdm.density.minimizers import minimize
from distdm.density.problem import Problem, Solution


def solve(problem: Problem) -> Solution:
    return minimize(problem, partial(conjugate_gradients, is_constrained=True))
