"""Real Fock matrices for the studies of one density."""

from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_matrix

import distdm
from distdm.accuracy import ACCURACIES
from distdm.algebra import aij
from distdm.hamiltonians.nddo.hamiltonian import Nddo

NEGLIGIBLE_EV = 1e-6


def converged_fock(path: Path, charge: int = 0, comm=MPI.COMM_SELF) -> tuple[PETSc.Mat, Nddo]:
    """RM1's, in locality order."""
    structure = distdm.read_structure(path)
    density = distdm.run_scf(structure, distdm.Settings(charge=charge), comm=comm).density
    model = Nddo(structure, "rm1", charge, ACCURACIES["normal"].error_ev_per_atom, comm)
    ordered = aij.renumber(density, np.argsort(model.user_orbitals), model.layout)
    return model.build_fock(ordered, NEGLIGIBLE_EV).fock, model


def dense(matrix: PETSc.Mat) -> np.ndarray:
    """The whole matrix, on every rank."""
    layout, rows = aij.layout_of(matrix), aij.rows_of(matrix)
    local = csr_matrix((rows.value, rows.column, rows.start), (layout.local_size, layout.size))
    return np.concatenate(layout.comm.allgather(local.toarray()))
