"""Hartree-Fock and Kohn-Sham in a Gaussian basis. PySCF builds the Fock matrix, dense, on rank 0.

The SCF sees Löwdin's orthonormal basis. That does not depend on the order of the rows or on the
ranks, and changes little with the geometry, so its densities serve in checkpoints and as guesses.
"""

import warnings
from typing import Any

import numpy as np

from distdm.algebra.dense import gathered_on_root, scattered_from_root
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import Matrix
from distdm.factor.congruence import factorize
from distdm.hamiltonians.electrons import count_orbitals
from distdm.hamiltonians.model import FOCK_EV, ClosedShell, FockBuild
from distdm.hamiltonians.pyscf_input import mean_field, molecule
from distdm.parallel import Comm, node_memory, on_root, sleep_at_barrier
from distdm.structure.atoms import Structure
from distdm.structure.ordering import locality_order, orbitals_in_order, share_out
from distdm.units import BYTES_PER_MB, EV_PER_HARTREE

# The energy is off by the factor's error times the band energy, some thousand eV.
_FACTOR_ERROR, _LEAST_FACTOR_ERROR = 1e-10, 1e-7
_MEMORY_SHARE = 0.4  # of the node, for PySCF: stored integrals make a build twenty times faster


class Gaussian(ClosedShell):
    def __init__(
        self,
        structure: Structure,
        method: str,
        basis: str,
        spins: tuple[int, int],
        algebra: type[Matrix],
        comm: Comm,
    ) -> None:
        self.atoms, self._algebra, self._comm = len(structure), algebra, comm
        self._molecule = molecule(structure, basis, spins)
        self._molecule.max_memory = _MEMORY_SHARE * node_memory() / BYTES_PER_MB
        self._field = mean_field(self._molecule, method, spins[0] != spins[1])
        self.occupied = spins[0]
        orbitals = count_orbitals(structure, method, basis)
        self.atom_order = order = locality_order(structure, orbitals)
        self.first_orbital, self.user_orbitals = orbitals_in_order(orbitals, order)
        self.layout = RowLayout(comm, self.first_orbital[share_out(orbitals[order], comm.size)])
        self.positions = structure.positions[order]
        self._core = self._field.get_hcore() if comm.rank == 0 else None
        overlap = self._scattered(self._field.get_ovlp() if comm.rank == 0 else None)
        self.congruence = factorize(overlap, "lowdin", _FACTOR_ERROR, _LEAST_FACTOR_ERROR)

    def first_fock(self, algebra: type[Matrix], threshold: float) -> Matrix:
        """That of superposed atomic densities."""
        with warnings.catch_warnings(action="ignore"):
            guess = None if self._comm.rank else self._field.get_init_guess(key="minao")
        return self._focks_of(guess, threshold)[0][0]

    def build_fock(self, density: Matrix, threshold: float, scale: float = 1.0) -> FockBuild:
        [fock], energy = self._focks_of(2 * scale * self._gathered(density), threshold)
        return FockBuild(fock, energy)

    def build_spin_focks(
        self, mean: Matrix, spin: Matrix, threshold: float, scale: float
    ) -> tuple[list[Matrix], float]:
        both, half = self._gathered(mean), self._gathered(spin)
        return self._focks_of(scale * np.array([both + half, both - half]), threshold)

    def heat_of_formation(self, total_energy: float) -> None:
        """There is none without reference atoms."""

    def kinetic(self) -> Matrix:
        integrals = None if self._comm.rank else self._molecule.intor("int1e_kin") * EV_PER_HARTREE
        return self.congruence.of_operator(self._scattered(integrals), 0.0)

    def charges_and_dipole(self, density: Matrix) -> tuple[np.ndarray, np.ndarray]:
        """Mulliken's charges, and the dipole in debye about the centre of mass."""
        array, given = 2 * self._gathered(density), self._molecule

        def analyse() -> tuple[np.ndarray, np.ndarray]:
            from pyscf.scf import hf

            centre = np.average(
                given.atom_coords(), axis=0, weights=given.atom_mass_list(isotope_avg=True)
            )
            charges = hf.mulliken_pop(given, array, verbose=0)[1]
            return charges, hf.dip_moment(given, array, origin=centre, verbose=0)

        return on_root(self._comm, analyse)

    def _focks_of(self, density: Any, threshold: float) -> tuple[list[Matrix], float]:
        """One, or one for each spin."""
        focks, energy = [None] * (2 if self._molecule.spin else 1), 0.0
        if self._comm.rank == 0:
            potential = self._field.get_veff(self._molecule, density)
            focks = EV_PER_HARTREE * (self._core + np.array(potential, ndmin=3))
            energy = EV_PER_HARTREE * float(self._field.energy_tot(density, self._core, potential))
        sleep_at_barrier(self._comm)
        orthonormal = (self.congruence.of_operator(self._scattered(fock), 0.0) for fock in focks)
        return [f.truncate(FOCK_EV * threshold) for f in orthonormal], self._comm.bcast(energy)

    def _scattered(self, array: Any) -> Matrix:
        """From PySCF's order, on rank 0."""
        ordered = None if self._comm.rank else array[np.ix_(self.user_orbitals, self.user_orbitals)]
        return scattered_from_root(self._algebra, self.layout, ordered)

    def _gathered(self, density: Matrix) -> np.ndarray:
        """In PySCF's basis and order, on rank 0."""
        array, back = (
            gathered_on_root(self.congruence.of_density(density, 0.0)),
            np.argsort(self.user_orbitals),
        )
        return array if self._comm.rank else array[np.ix_(back, back)]
