"""The dense reference: LAPACK's eigenvectors, on rank 0.

Cubic in time and quadratic in memory. Choose it to check the other solvers.
"""

import numpy as np

from distdm.algebra.dense import gathered_on_root, scattered_from_root
from distdm.algebra.layout import RowLayout
from distdm.density.problem import Problem, Solution
from distdm.errors import InputError
from distdm.parallel import node_memory, on_root

BYTES_PER_ENTRY = 100  # LAPACK's four arrays, and the dense density in the sparse formats
_MOST_ORBITALS = 32766  # LAPACK counts its work space of 2 K² in 32 bits
_DEGENERATE = 1e-10  # of the spectral width: levels closer than this differ by rounding alone


def solve(problem: Problem) -> Solution:
    layout, occupied = problem.fock.layout, problem.occupied
    refuse_if_too_large(layout, "the solver 'diagonalize'", "--solver sp2")
    dense, levels = gathered_on_root(problem.fock), np.empty(layout.size)
    if layout.comm.rank == 0:
        levels, orbitals = np.linalg.eigh(dense)
        dense = orbitals[:, :occupied] @ orbitals[:, :occupied].T
        del orbitals
    layout.comm.Bcast(levels)
    density = scattered_from_root(type(problem.fock), layout, dense)
    degenerate = levels[occupied] - levels[occupied - 1] <= _DEGENERATE * np.ptp(levels)
    failure = "there is no gap: the highest occupied level is degenerate" if degenerate else None
    return Solution(density, 0, failure)


def refuse_if_too_large(layout: RowLayout, what: str, instead: str) -> None:
    """Collective."""
    most = min(_MOST_ORBITALS, int(np.sqrt(on_root(layout.comm, node_memory) / BYTES_PER_ENTRY)))
    if layout.size > most:
        raise InputError(
            f"{what} holds dense matrices on one rank, and can take {most:,} orbitals on this "
            f"machine, not {layout.size:,}. Use {instead}."
        )
