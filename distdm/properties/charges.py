"""Atomic charges and the dipole moment."""

import numpy as np

from distdm.algebra.matrix import Matrix
from distdm.hamiltonians.choice import Model
from distdm.hamiltonians.gaussian import Gaussian
from distdm.structure.elements import MASSES
from distdm.units import DEBYE_PER_E_ANGSTROM


def charges_and_dipole(
    hamiltonian: Model, density: Matrix, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """Core charge less population, in the input's order; and the dipole in debye about the centre
    of mass, from those charges and each atom's sp hybridization."""
    if isinstance(hamiltonian, Gaussian):
        return hamiltonian.charges_and_dipole(density, scale)
    blocks = hamiltonian.net_blocks(density, scale)
    charges = -np.einsum("aii->a", blocks)
    positions, kinds = hamiltonian.positions, hamiltonian.kinds
    masses = np.array([MASSES[element.number] for element in hamiltonian.elements])[kinds]
    dipole = charges @ (positions - np.average(positions, axis=0, weights=masses))
    if blocks.shape[1] > 1:
        lengths = np.array([element.charge_separations[0] for element in hamiltonian.elements])
        dipole -= 2 * lengths[kinds] @ blocks[:, 0, 1:4]
    return charges[np.argsort(hamiltonian.atom_order)], DEBYE_PER_E_ANGSTROM * dipole
