"""Hands a problem to the solver that its settings name."""

from collections.abc import Callable
from dataclasses import replace
from pkgutil import resolve_name

from distdm.density import SOLVERS, guaranteed
from distdm.density.defect import NO_GAP
from distdm.density.forms import fixed_form, judged
from distdm.density.problem import Problem, Solution


def solve(problem: Problem, allowed_error: float | None) -> Solution:
    """Settles the cases without a choice to make, so that no solver needs to."""
    size, settings = problem.fock.layout.size, problem.settings
    if problem.occupied in (0, size):
        exact = problem.fock.affine(0.0, problem.occupied / size)
        return Solution(exact, 0, error_bound=0.0 if allowed_error else None)
    if not problem.bounds.width > 0:
        return Solution(problem.fock.affine(0.0, problem.occupied / size), 0, NO_GAP)
    if allowed_error is None:
        return _in_its_form(problem)
    norm = settings.error_norm or "mixed"
    if settings.solver == "sp2" and settings.pattern in (None, "grow"):
        return guaranteed.solve(problem, allowed_error, norm)
    return guaranteed.certify(_in_its_form, problem, allowed_error, norm)


def _in_its_form(problem: Problem) -> Solution:
    settings = problem.settings
    solver: Callable[[Problem], Solution] = resolve_name(SOLVERS[settings.solver])
    if problem.pattern is not None:
        return solver(problem) if settings.temperature else judged(problem, solver(problem))
    if settings.pattern not in ("adaptive", "enhanced") or settings.solver == "bisalfa":
        return solver(problem)
    form, products = fixed_form(problem)
    solution = solver(replace(problem, pattern=form)).after(Solution(form, products))
    return solver(problem).after(solution) if solution.failure else replace(solution, pattern=form)
