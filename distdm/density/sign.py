"""The sign matrix by trace-preserving Newton-Schulz steps (Németh and Scuseria, J. Chem. Phys. 113,
6035 (2000)). As in AMPAC it is cast in densities, where only its purifier sets it apart from
`canonical`."""

from distdm.density.canonical import with_the_right_trace
from distdm.density.problem import Problem, Solution
from distdm.density.purifiers import purify_as_chosen


def solve(problem: Problem) -> Solution:
    return purify_as_chosen(problem, *with_the_right_trace(problem), "newton-schulz")
