"""Atomic charges and the dipole moment."""

import numpy as np

from distdm.algebra.matrix import Matrix
from distdm.factor.congruence import factorize
from distdm.hamiltonians.choice import Model
from distdm.hamiltonians.gaussian import Gaussian
from distdm.hamiltonians.nddo.hamiltonian import Nddo
from distdm.parallel import concatenate_all
from distdm.structure.elements import MASSES
from distdm.units import DEBYE_PER_E_ANGSTROM

_FACTOR_ERROR, _THRESHOLD = 1e-4, 1e-6  # Mulliken's charges are then as good as the density


def charges_and_dipole(hamiltonian: Model, density: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Core charge less population, in the input's order; and the dipole in debye about the centre
    of mass, from those charges and each atom's hybridization."""
    if isinstance(hamiltonian, Gaussian):
        return hamiltonian.charges_and_dipole(density)
    blocks = hamiltonian.net_blocks(density)
    charges = -np.einsum("aii->a", blocks)
    positions, kinds = hamiltonian.positions, hamiltonian.kinds
    masses = np.array([MASSES[element.number] for element in hamiltonian.elements])[kinds]
    dipole = charges @ (positions - np.average(positions, axis=0, weights=masses))
    for kind, element in enumerate(hamiltonian.elements):
        n = element.orbitals
        dipole -= np.tensordot(blocks[kinds == kind, :n, :n].sum(axis=0), element.dipole_integrals)
    return charges[np.argsort(hamiltonian.atom_order)], DEBYE_PER_E_ANGSTROM * dipole


def mulliken_charges(model: Nddo, density: Matrix) -> np.ndarray:
    """Core charges less the diagonal of S^(−1/2) P S^(1/2), for the overlap of the Slater
    orbitals."""
    basis = factorize(model.overlap(type(density)), "lowdin", _FACTOR_ERROR)
    root = basis.z.product(basis.overlap, _THRESHOLD)
    half = density.product(root, _THRESHOLD)
    only_diagonal = density.affine(0.0, 1.0)
    populations = 2 * basis.z.product(half, _THRESHOLD, only_diagonal).local_diagonal()
    by_atom = np.add.reduceat(
        concatenate_all(model.layout.comm, populations), model.first_orbital[:-1]
    )
    return (model.cores - by_atom)[np.argsort(model.atom_order)]
