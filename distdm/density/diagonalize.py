"""The dense reference: LAPACK's eigenvectors, on rank 0.

Cubic in time and quadratic in memory. Choose it to check the other solvers.
"""

import numpy as np

from distdm.algebra import aij
from distdm.algebra.aij import Rows
from distdm.algebra.layout import RowLayout
from distdm.density.problem import Problem, Solution
from distdm.errors import InputError
from distdm.parallel import node_memory, on_root

BYTES_PER_ENTRY = 100  # LAPACK's four arrays, and the dense density in the sparse formats
_MOST_ORBITALS = 32766  # LAPACK counts its work space of 2 K² in 32 bits
_DEGENERATE = 1e-10  # of the spectral width: levels closer than this differ by rounding alone


def solve(problem: Problem) -> Solution:
    layout, occupied = problem.fock.layout, problem.occupied
    on_root(layout.comm, lambda: _refuse_if_too_large(layout.size))
    root_only = RowLayout.on_ranks(layout.comm, layout.size, range(1))
    rows = aij.move_rows(problem.fock.rows(), layout, root_only)
    levels = np.empty(layout.size)
    if layout.comm.rank == 0:
        dense = np.zeros((layout.size, layout.size))
        dense[rows.row_of_entries(), rows.column] = rows.value
        levels, orbitals = np.linalg.eigh(dense)
        dense = orbitals[:, :occupied] @ orbitals[:, :occupied].T
        del orbitals
        start = layout.size * np.arange(layout.size + 1)
        rows = Rows(
            start, np.tile(np.arange(layout.size, dtype=aij.INDEX), layout.size), dense.ravel()
        )
    layout.comm.Bcast(levels)
    density = type(problem.fock).from_rows(layout, aij.move_rows(rows, root_only, layout).run)
    degenerate = levels[occupied] - levels[occupied - 1] <= _DEGENERATE * np.ptp(levels)
    failure = "there is no gap: the highest occupied level is degenerate" if degenerate else None
    return Solution(density, 0, failure)


def _refuse_if_too_large(orbitals: int) -> None:
    most = min(_MOST_ORBITALS, int(np.sqrt(node_memory() / BYTES_PER_ENTRY)))
    if orbitals > most:
        raise InputError(
            f"the solver 'diagonalize' holds dense matrices on one rank, and can take {most:,} "
            f"orbitals on this machine, not {orbitals:,}. Use --solver sp2."
        )
