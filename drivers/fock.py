"""Matrices for the studies of one density, and their exact answers."""

from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.linalg import eigvalsh_tridiagonal
from scipy.sparse import csr_matrix, diags

import distdm
from distdm.accuracy import ACCURACIES
from distdm.algebra import aij
from distdm.algebra.tiled.matrix import TiledMatrix
from distdm.hamiltonians.electrons import count_spins
from distdm.hamiltonians.nddo.hamiltonian import Nddo

THRESHOLD = 2e-6


def first_fock(structure: distdm.Structure, charge: int = 0) -> tuple[PETSc.Mat, Nddo]:
    """RM1's, of the diagonal guess, in locality order."""
    occupied, _ = count_spins(structure, distdm.Settings(), charge, 1)
    model = Nddo(structure, "rm1", occupied, ACCURACIES["normal"].error_ev_per_atom, MPI.COMM_SELF)
    return model.build_fock(model.diagonal_guess(TiledMatrix), THRESHOLD).fock.to_petsc(), model


def converged_density(path: Path, charge: int = 0) -> tuple[TiledMatrix, Nddo]:
    structure = distdm.read_structure(path)
    density = distdm.run_scf(structure, distdm.Settings(charge=charge)).density
    _, model = first_fock(structure, charge)
    layout = model.layout
    rows = aij.renumber(aij.rows_of(density), layout, np.argsort(model.user_orbitals), layout)
    return TiledMatrix.from_rows(layout, rows.run), model


def converged_fock(path: Path, charge: int = 0) -> tuple[PETSc.Mat, Nddo]:
    density, model = converged_density(path, charge)
    return model.build_fock(density, THRESHOLD).fock.to_petsc(), model


def small_gap_chain(size: int, gap: float) -> tuple[csr_matrix, int]:
    """A disordered chain, and its occupied levels. Two impurities far apart set the gap, `gap`
    times the width. A fifth of the levels are occupied, and yet the gap is near the top of the
    spectrum: far from where Bisalfa first looks."""
    random = np.random.default_rng(1)
    occupied = size // 5
    onsite = np.where(
        np.arange(size) % 5 == 0, random.uniform(0, 0.6, size), random.uniform(0.9, 1, size)
    )
    coupling = random.uniform(0.01, 0.03, size - 1)
    filled, empty = 5 * (occupied // 4), 5 * (3 * occupied // 4) + 2
    onsite[[filled, empty]] = 0.75, 0.80
    for _ in range(4):
        homo, lumo = eigvalsh_tridiagonal(onsite, coupling, "i", (occupied - 1, occupied))
        onsite[empty] -= lumo - homo - gap
    return diags([coupling, onsite, coupling], [-1, 0, 1], format="csr"), occupied


def lapack_density(array: np.ndarray, occupied: int) -> np.ndarray:
    orbitals = np.linalg.eigh(array)[1][:, :occupied]
    return orbitals @ orbitals.T


def dense(matrix: PETSc.Mat) -> np.ndarray:
    """The whole matrix, on every rank."""
    layout, rows = aij.layout_of(matrix), aij.rows_of(matrix)
    local = csr_matrix((rows.value, rows.column, rows.start), (layout.local_size, layout.size))
    return np.concatenate(layout.comm.allgather(local.toarray()))
