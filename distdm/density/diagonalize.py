"""The dense reference: LAPACK's eigenvectors, on rank 0.

Cubic in time and quadratic in memory. Choose it to check the other solvers.
"""

import os
from pathlib import Path

import numpy as np

from distdm.algebra import aij
from distdm.algebra.aij import Rows
from distdm.algebra.layout import RowLayout
from distdm.density.problem import Problem, Solution
from distdm.errors import InputError
from distdm.parallel import on_root

_BYTES_PER_ENTRY = 100  # LAPACK's four arrays, and the dense density in the sparse formats
_MOST_ORBITALS = 32766  # LAPACK counts its work space of 2 K² in 32 bits
_DEGENERATE = 1e-10  # of the spectral width: levels closer than this differ by rounding alone
_CGROUP_LIMIT = Path("/sys/fs/cgroup/memory.max")


def solve(problem: Problem) -> Solution:
    layout, occupied = problem.fock.layout, problem.occupied
    on_root(layout.comm, lambda: _refuse_if_too_large(layout.size))
    same_order = np.arange(layout.size)
    root_only = RowLayout(layout.comm, np.append(0, np.full(layout.comm.size, layout.size)))
    rows = aij.rows_of(aij.renumber(problem.fock.to_petsc(), same_order, root_only))
    levels = np.empty(layout.size)
    if layout.comm.rank == 0:
        dense = np.zeros((layout.size, layout.size))
        dense[rows.row_of_entries(), rows.column] = rows.value
        levels, orbitals = np.linalg.eigh(dense)
        dense = orbitals[:, :occupied] @ orbitals[:, :occupied].T
        del orbitals
        start = layout.size * np.arange(layout.size + 1)
        rows = Rows(start, np.tile(same_order.astype(aij.INDEX), layout.size), dense.ravel())
    layout.comm.Bcast(levels)
    density = aij.renumber(aij.assemble(root_only, rows), same_order, layout)
    degenerate = levels[occupied] - levels[occupied - 1] <= _DEGENERATE * np.ptp(levels)
    failure = "there is no gap: the highest occupied level is degenerate" if degenerate else None
    return Solution(type(problem.fock).from_petsc(density), 0, failure)


def _refuse_if_too_large(orbitals: int) -> None:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if _CGROUP_LIMIT.exists() and (limit := _CGROUP_LIMIT.read_text().strip()).isdigit():
        memory = min(memory, int(limit))
    most = min(_MOST_ORBITALS, int(np.sqrt(memory / _BYTES_PER_ENTRY)))
    if orbitals > most:
        raise InputError(
            f"the solver 'diagonalize' holds dense matrices on one rank, and can take {most:,} "
            f"orbitals on this machine, not {orbitals:,}. Use --solver sp2."
        )
