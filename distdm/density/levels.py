"""What results report of the levels at the gap, and of the error that a pattern causes."""

from typing import Any

import numpy as np

from distdm.algebra.matrix import Matrix, commutator_of
from distdm.density.frontier import find_frontier
from distdm.density.ot import frontier_by_locking
from distdm.density.problem import Problem, Solution
from distdm.parallel import concatenate_all
from distdm.spectrum.lanczos import estimate_two_norm


def report_levels(problem: Problem, solution: Solution, unit: str) -> dict[str, Any]:
    """Fields of a result, with orbitals in the given basis; `unit` ends the names of energies."""
    count = problem.settings.frontier
    if count == 0:
        return {}
    if solution.orbitals is None:
        occupied, virtual, _ = find_frontier(problem, solution.density, count)
    else:
        occupied, virtual = frontier_by_locking(problem, solution.orbitals, count)
    report: dict[str, Any] = {
        name + unit: float(pairs.levels[0])
        for name, pairs in (("homo", occupied), ("lumo", virtual))
        if pairs.levels.size
    }
    levels, residuals, vectors = (
        np.concatenate((below[..., ::-1], above), axis=-1)
        for below, above in zip(occupied, virtual, strict=True)
    )
    if problem.congruence:
        vectors = np.column_stack([problem.congruence.z.apply(v.copy()) for v in vectors.T])
    if solution.pattern is not None and len(report) == 2:
        gap = virtual.levels[0] - occupied.levels[0]
        report["pattern_error_estimate"] = pattern_error(
            problem, solution.density, solution.pattern, gap
        )
    return report | {
        f"frontier{unit}": levels,
        f"frontier_residuals{unit}": residuals,
        "frontier_occupied": occupied.levels.size,
        "frontier_orbitals": concatenate_all(problem.fock.layout.comm, vectors),
    }


def pattern_error(problem: Problem, density: Matrix, pattern: Matrix, gap: float) -> float:
    """How far the pattern turns the occupied subspace: ‖E‖ / (gap − ‖E‖), after Birgin et al. 2013,
    section 2. Their E is what F has outside the pattern. That is nothing on F's own, although every
    iterate is cut too; so E is also taken to be what keeps F from commuting with the density."""
    fock = problem.fock
    outside = fock.add(1.0, fock.restrict(pattern), -1.0, problem.threshold * gap)
    commutator = commutator_of(fock, density, problem.threshold * gap)
    error = max(estimate_two_norm(outside), estimate_two_norm(commutator))
    return float(error / (gap - error)) if 2 * error < gap else 1.0
