"""The orbital transformation on a fixed matrix: its occupied levels, and by locking its empty ones.

Time grows as K N² and memory as K², however sparse the matrix. Choose it for large bases, whose
densities are not sparse. In the SCF it minimizes the true energy: see `scf/direct.py`.
"""

from itertools import islice
from math import sqrt

import numpy as np
from mpi4py import MPI

from distdm.algebra.columns import (
    Operator,
    eigenpairs,
    orthonormalized,
    overlaps,
    projector,
    random_columns,
)
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import Matrix
from distdm.density.defect import NO_GAP, resolution
from distdm.density.orbital_transformation import Energy, minimize
from distdm.density.preconditioners import Basis, preconditioning
from distdm.density.problem import Problem, Solution
from distdm.errors import ConvergenceError, InputError
from distdm.parallel import largest, node_memory, total
from distdm.spectrum.eigenpairs import Pairs, whole_levels

_RESIDUAL_SHARE = 0.02  # × threshold × width: the subspace is off by the residual over the gap
_FINEST_RESIDUAL = 1e-13  # of the spectral width, per √orbital
_LEVEL_RESIDUAL = 1e-6  # of the spectral width: a level's error is of second order in it
_SPARE_LEVELS = 8  # beyond those wanted: they speed the search up, and show degenerate copies
_MOST_STEPS = 20_000  # conjugate gradients need about 10 √(width / gap)
_STEPS_PER_TEST = 5
_BYTES_PER_ENTRY = 200  # of a K × K matrix: some thirty sets of orbitals, the density, and F


def solve(problem: Problem) -> Solution:
    fock, layout, settings = problem.fock, problem.fock.layout, problem.settings
    check_room(layout)
    share = max(_RESIDUAL_SHARE * problem.threshold, _FINEST_RESIDUAL * sqrt(problem.occupied))
    start = random_columns(layout, problem.occupied)
    ways = settings.ot_preconditioner or "overlap", settings.ot_minimizer or "cg"
    filled, steps = _lowest(problem, start, problem.occupied, share, *ways)
    density = projector(type(fock), layout, filled.vectors)
    if steps == _MOST_STEPS:
        return Solution(density, steps, f"the orbitals have not converged in {steps:,} steps")
    gap = _empty_levels(problem, filled.vectors, 1).levels[0] - filled.levels[-1]
    has_gap = gap > max(resolution(problem.threshold), _LEVEL_RESIDUAL**1.5) * problem.bounds.width
    return Solution(density, steps, None if has_gap else NO_GAP, orbitals=filled.vectors)


def check_room(layout: RowLayout) -> None:
    """Collective. The ranks of a node share its memory."""
    node = layout.comm.Split_type(MPI.COMM_TYPE_SHARED)
    rows = total(node, layout.local_size)
    node.Free()
    if largest(layout.comm, _BYTES_PER_ENTRY * rows * layout.size > node_memory()):
        raise InputError(
            f"the solver 'ot' holds dense matrices, and those of {layout.size:,} orbitals do not "
            "fit in memory. Use --solver sp2, or more nodes."
        )


def orbitals_of(density: Matrix, occupied: int) -> np.ndarray:
    """Orthonormal columns that span a projector."""
    operator, columns = Operator(density), random_columns(density.layout, occupied)
    for _ in range(2):  # the first pass is ill-conditioned, and lets the truncation's errors in
        columns = orthonormalized(density.layout.comm, operator(columns))
    return columns


def frontier_by_locking(problem: Problem, orbitals: np.ndarray, count: int | None) -> list[Pairs]:
    """The occupied and the empty side, like `find_frontier`."""
    degenerate = _LEVEL_RESIDUAL * problem.bounds.width if count else None
    filled = _ritz_pairs(Operator(problem.fock), orbitals, orbitals[:, :0])
    sides = filled.take(slice(None, None, -1)), _empty_levels(problem, orbitals, count or 1)
    return [whole_levels(side, count or 1, degenerate) for side in sides]


def _empty_levels(problem: Problem, locked: np.ndarray, wanted: int) -> Pairs:
    layout = problem.fock.layout
    count = min(wanted + _SPARE_LEVELS, layout.size - locked.shape[1])
    start = random_columns(layout, locked.shape[1] + count)[:, -count:]
    for _ in range(2):
        start = start - locked @ overlaps(layout.comm, locked, start)
    pairs, steps = _lowest(problem, start, wanted, _LEVEL_RESIDUAL, "overlap", "cg", locked)
    if steps == _MOST_STEPS:
        raise ConvergenceError("the empty levels have not converged. Use another --solver.")
    return pairs


def _lowest(
    problem: Problem,
    start: np.ndarray,
    wanted: int,
    share: float,
    preconditioner: str,
    minimizer: str,
    locked: np.ndarray | None = None,
) -> tuple[Pairs, int]:
    """Until the first `wanted` residuals together are below that share of the spectral width."""
    comm, fock = problem.fock.layout.comm, Operator(problem.fock)
    start = orthonormalized(comm, start)
    locked = start[:, :0] if locked is None else locked

    def band_energy(orbitals: np.ndarray) -> Energy:
        return Energy(2 * total(comm, np.vdot(orbitals, fock(orbitals))), fock)

    prepare = preconditioning(preconditioner, Basis(problem.congruence))
    states = minimize(comm, band_energy, start, prepare, minimizer, locked)
    for steps in range(0, _MOST_STEPS + 1, _STEPS_PER_TEST):
        orbitals = next(islice(states, _STEPS_PER_TEST - 1, None)).orbitals if steps else start
        pairs = _ritz_pairs(fock, orbitals, locked)
        if np.linalg.norm(pairs.residuals[:wanted]) <= share * problem.bounds.width:
            break
    return pairs, steps


def _ritz_pairs(fock: Operator, orbitals: np.ndarray, locked: np.ndarray) -> Pairs:
    """From the lowest level up, with the residuals outside the locked orbitals."""
    comm, images = fock.matrix.layout.comm, fock(orbitals)
    levels, rotation = eigenpairs(comm, overlaps(comm, orbitals, images))
    orbitals, images = orbitals @ rotation, images @ rotation
    left = images - orbitals * levels - locked @ overlaps(comm, locked, images)
    return Pairs(levels, np.sqrt(comm.bcast(comm.reduce(np.square(left).sum(axis=0)))), orbitals)
