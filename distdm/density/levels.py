"""What results report of the levels at the gap, and of the error that a pattern causes."""

from typing import Any

import numpy as np

from distdm.algebra.matrix import Matrix
from distdm.density.frontier import find_frontier
from distdm.density.problem import Problem, Solution
from distdm.parallel import concatenate_all


def report_levels(
    problem: Problem, solution: Solution, count: int | None, unit: str
) -> dict[str, Any]:
    """Fields of a result, for `--frontier count`; `unit` ends the names of energies."""
    if count == 0:
        return {}
    occupied, virtual, _ = find_frontier(problem, solution.density, count)
    report: dict[str, Any] = {
        name + unit: float(pairs.levels[0])
        for name, pairs in (("homo", occupied), ("lumo", virtual))
        if pairs.levels.size
    }
    levels, residuals, vectors = (
        np.concatenate((below[..., ::-1], above), axis=-1)
        for below, above in zip(occupied, virtual, strict=True)
    )
    if solution.pattern is not None and len(report) == 2:
        gap = virtual.levels[0] - occupied.levels[0]
        report["pattern_error_estimate"] = pattern_error(problem.fock, solution.pattern, gap)
    return report | {
        f"frontier{unit}": levels,
        f"frontier_residuals{unit}": residuals,
        "frontier_occupied": occupied.levels.size,
        "frontier_orbitals": concatenate_all(problem.fock.layout.comm, vectors),
    }


def pattern_error(fock: Matrix, pattern: Matrix, gap: float) -> float:
    """How far the occupied subspace turns when F is cut to the pattern: ‖E‖ / (gap − ‖E‖), after
    Birgin et al. 2013, section 2. It leaves out that the iterates are cut too."""
    outside = fock.distance(fock.restrict(pattern)).spectral_bound
    return float(outside / (gap - outside)) if 2 * outside < gap else 1.0
