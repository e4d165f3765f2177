"""The NDDO Hamiltonian of one structure, distributed by atoms."""

from copy import copy

import numpy as np
from mpi4py import MPI

from distdm.algebra.entries import map_entries
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import Matrix
from distdm.algebra.petsc import PetscMatrix
from distdm.compiled import compile_once
from distdm.hamiltonians.corrections.of_methods import corrections_of
from distdm.hamiltonians.electrons import count_orbitals
from distdm.hamiltonians.model import FOCK_EV, ClosedShell, FockBuild
from distdm.hamiltonians.nddo import near_field
from distdm.hamiltonians.nddo.far_field import FarField
from distdm.hamiltonians.nddo.far_sum import HANDOVER_WIDTH_ANGSTROM
from distdm.hamiltonians.nddo.harmonics import SP
from distdm.hamiltonians.nddo.near_pairs import NearPairs
from distdm.hamiltonians.nddo.parameters import elements_of
from distdm.hamiltonians.nddo.tables import bonding_reach, tabulate
from distdm.hamiltonians.solvent.screening import Screening
from distdm.parallel import Comm, concatenate_all, total
from distdm.structure.atoms import Structure
from distdm.structure.elements import HYDROGEN
from distdm.structure.neighbours import find_neighbours
from distdm.structure.ordering import locality_order, orbitals_in_order, share_out
from distdm.units import KCAL_MOL_PER_EV

# The cut-offs, as multiples of the energy error allowed per atom. Together they use a few per cent
# of it on water, proteins and fullerenes; drivers/accuracy.py measures that.
_NEGLIGIBLE_RESONANCE = 5.0
_FAR_PAIR_ERROR = 0.2
_WEAK_BOND_PER_EV = 0.1

# A diagonal density has no exchange between atoms, which in the end nearly doubles a bond's
# splitting. Scaling the first Fock matrix's couplings stands in for it, and opens the first gap.
_BOND_BOOST = 1.7


class Nddo(ClosedShell):
    """Rows follow the atoms in locality order; `atom_order` and `user_orbitals` lead back."""

    congruence = None

    def __init__(
        self,
        structure: Structure,
        method: str,
        occupied: int,
        error_per_atom: float,
        comm: Comm,
        dielectric: float | None = None,
    ) -> None:
        """`error_per_atom`, in eV, sets the cut-offs."""
        self.atoms = len(structure)
        self.occupied, self._method, self._dielectric = occupied, method, dielectric
        numbers, kinds = np.unique(structure.numbers, return_inverse=True)
        self.elements = [elements_of(method)[number] for number in numbers]
        orbitals = count_orbitals(structure, method)

        self.atom_order = order = locality_order(structure, orbitals)
        self.first_orbital, self.user_orbitals = orbitals_in_order(orbitals, order)
        self.kinds, self.numbers = kinds[order], structure.numbers[order]
        self._width, self._error = int(orbitals.max()), error_per_atom
        self.cores = np.array([element.core for element in self.elements])[self.kinds]
        self._tables = tabulate(tuple(self.elements))
        self._share_out(orbitals[order], comm)
        compile_once(comm, _exercise)
        self._place(structure.positions[order])

    def shared_by(self, work: np.ndarray) -> "Nddo":
        """The same model, with rows shared out so that the ranks have equal sums of `work`."""
        other = copy(self)
        other._share_out(np.add.reduceat(work, self.first_orbital[:-1]), self.layout.comm)
        other._place(self.positions)
        return other

    def at(self, positions: np.ndarray) -> "Nddo":
        """The same atoms, in the same order and on the same ranks, at other places."""
        other = copy(self)
        other._place(positions[self.atom_order])
        return other

    def _share_out(self, weights: np.ndarray, comm: Comm) -> None:
        first_atoms = share_out(weights, comm.size)
        self.layout = RowLayout(comm, self.first_orbital[first_atoms])
        self._mine = range(int(first_atoms[comm.rank]), int(first_atoms[comm.rank + 1]))

    def _place(self, positions: np.ndarray) -> None:
        mine, elements, self.positions = self._mine, self.elements, positions
        atom_of = np.repeat(np.arange(self.atoms, dtype=np.int32), np.diff(self.first_orbital))
        self.basis = near_field.Basis(
            positions, self.kinds, self.first_orbital, atom_of, mine.start, mine.stop
        )
        pair_error = _FAR_PAIR_ERROR * self._error
        self._far = FarField(elements, self.kinds, positions, mine, pair_error, self.layout.comm)
        negligible = _NEGLIGIBLE_RESONANCE * self._error
        reach = [[bonding_reach(a, b, negligible) for b in elements] for a in elements]
        reach = np.maximum(reach, self._far.handover + HANDOVER_WIDTH_ANGSTROM)
        neighbours = find_neighbours(positions, mine, self.kinds, reach)
        cutoffs = near_field.Cutoffs(self._far.handover, _WEAK_BOND_PER_EV * self._error, 0.0)
        self._near = NearPairs(
            self.layout, self.basis, neighbours, self._tables, cutoffs, self._width
        )
        comm, self._solvent = self.layout.comm, None
        self._corrections = corrections_of(self._method, self.numbers, positions, mine, comm)
        if self._dielectric:
            self._solvent = Screening(
                elements, self.kinds, positions, mine, self._dielectric, self._error, comm
            )

    def diagonal_guess(self, algebra: type[Matrix]) -> Matrix:
        """Neutral spherical atoms, even for an ion: a charge spread over a protein would tilt its
        levels by more than the gap."""
        atoms = self.basis.atom_of_orbital
        filling = (self.cores / (2 * np.minimum(np.diff(self.first_orbital), SP)))[atoms]
        filling[np.arange(atoms.size) - self.first_orbital[atoms] >= SP] = 0.0
        return algebra.diagonal(self.layout, filling[self.layout.first : self.layout.end])

    def first_fock(self, algebra: type[Matrix], threshold: float) -> Matrix:
        fock = self.build_fock(self.diagonal_guess(algebra), threshold).fock
        levels = algebra.diagonal(self.layout, fock.local_diagonal())
        return fock.add(_BOND_BOOST, levels, 1 - _BOND_BOOST, FOCK_EV * threshold)

    def net_blocks(self, density: Matrix, scale: float = 1.0) -> np.ndarray:
        """Every atom's own block of P = 2 × scale × D, with the core's charge taken from the s
        orbital. Cores and electrons then never meet as large sums that cancel."""
        local = self._near.own_blocks(density, scale)
        local[:, 0, 0] -= self.cores[self._mine]
        return concatenate_all(self.layout.comm, local)

    def build_fock(self, density: Matrix, threshold: float, scale: float = 1.0) -> FockBuild:
        fock, _, energies = self._build(density, threshold, scale)
        return FockBuild(fock, total(self.layout.comm, energies.sum()))

    def build_spin_focks(
        self, mean: Matrix, spin: Matrix, threshold: float, scale: float
    ) -> tuple[list[Matrix], float]:
        """Only exchange tells the spins apart, and it is linear in (Dα − Dβ) / 2."""
        fock, energy = self.build_fock(mean, threshold, scale)
        exchange, _, energies = self._build_exchange(spin, threshold, scale)
        focks = [fock.add(1.0, exchange, sign, FOCK_EV * threshold) for sign in (1.0, -1.0)]
        return focks, energy + total(self.layout.comm, energies.sum())

    def gradient(self, mean: Matrix, spin: Matrix | None, threshold: float = 0.0) -> np.ndarray:
        """At fixed densities, in eV/Å and the input's order. The basis is orthonormal wherever the
        atoms are, so at self-consistency that is all."""
        net_blocks = self.net_blocks(mean)
        gradient = self._near.pair_terms(mean, net_blocks)[0] + self._far.gradient(net_blocks)
        gradient += self._corrections.gradient
        if self._solvent:
            gradient += self._solvent.gradient(net_blocks[self._mine], threshold)
        if spin:
            gradient += self._near.pair_terms(spin, None)[0]
        return concatenate_all(self.layout.comm, gradient)[np.argsort(self.atom_order)]

    def energy_terms(self, mean: Matrix, spin: Matrix | None) -> tuple[np.ndarray, ...]:
        """Of this rank's atoms: their own energies; their shares of the total; and rows of atom,
        near atom and the pair's energy."""
        _, own, shares = self._build(mean, 0.0, 1.0)
        _, pairs = self._near.pair_terms(mean, self.net_blocks(mean))
        if spin:
            _, own_exchange, exchange = self._build_exchange(spin, 0.0, 1.0)
            own, shares = own + own_exchange, shares + exchange
            pairs[:, 2] += self._near.pair_terms(spin, None)[1][:, 2]
        return own, shares, pairs

    def overlap(self, algebra: type[Matrix]) -> Matrix:
        """Of the Slater orbitals: the resonance integrals, over their parameters."""
        nothing = algebra.diagonal(self.layout, np.zeros(self.layout.local_size))
        blocks = np.zeros((self.atoms, self._width, self._width))
        resonance, _ = self._near.build(nothing, 0.0, 1.0, blocks, blocks[self._mine])
        by_kind = [np.take(element.beta, element.angular_momenta) for element in self.elements]
        beta = np.concatenate([by_kind[kind] for kind in self.kinds])
        return map_entries(resonance, lambda i, j, h: 2 * h / (beta[i] + beta[j])).affine(1.0, 1.0)

    def _build(
        self, density: Matrix, threshold: float, scale: float
    ) -> tuple[Matrix, np.ndarray, np.ndarray]:
        """With this rank's atoms' own energies, and their shares of the total."""
        net_blocks = self.net_blocks(density, scale)
        mine = net_blocks[self._mine]
        blocks, own = self._one_centre_terms(mine, is_spin=False)
        far = self._far.potentials(net_blocks)
        shares = own + np.einsum("aij,aij->a", far, mine) / 2 + self._corrections.energies
        if self._solvent:
            screening, energies = self._solvent.potentials(mine, threshold)
            blocks, shares = blocks + screening, shares + energies
        fock, near = self._near.build(density, threshold, scale, net_blocks, blocks + far)
        return fock, own, shares + near

    def _build_exchange(
        self, spin: Matrix, threshold: float, scale: float
    ) -> tuple[Matrix, np.ndarray, np.ndarray]:
        blocks, own = self._one_centre_terms(self._near.own_blocks(spin, scale), is_spin=True)
        exchange, near = self._near.build(spin, threshold, scale, None, blocks)
        return exchange, own, own + near

    def heat_of_formation(self, total_energy: float) -> float:
        """In kcal/mol, from the total energy in eV."""
        atoms = np.array([(e.isolated_energy, e.heat_kcal_mol) for e in self.elements])
        isolated, heat = np.bincount(self.kinds) @ atoms
        return float(
            (total_energy - isolated) * KCAL_MOL_PER_EV + heat + self._corrections.heat_kcal_mol
        )

    def _one_centre_terms(self, given: np.ndarray, is_spin: bool) -> tuple[np.ndarray, np.ndarray]:
        """This rank's atoms' Fock blocks and energies, as if each stood alone: from their net
        blocks, or the exchange alone from their blocks of the spin density."""
        blocks, energies = np.zeros_like(given), np.zeros(len(given))
        for kind, element in enumerate(self.elements):
            atoms = np.flatnonzero(self.kinds[self._mine] == kind)
            n, g, charged = element.orbitals, element.one_centre_integrals, not is_spin
            population = given[atoms, :n, :n]
            population[:, 0, 0] += charged * element.core
            core = charged * np.diag(np.take(element.u, element.angular_momenta))
            repulsion = np.tensordot(population, charged * g - g.swapaxes(1, 2) / 2, 2)
            blocks[atoms, :n, :n] = core + repulsion
            energies[atoms] = np.einsum("aij,aij->a", population, core + repulsion / 2)
        return blocks, energies


def _exercise() -> None:
    """Call every kernel."""
    molecule = Structure(np.full(2, HYDROGEN), np.eye(2, 3))
    hamiltonian = Nddo(molecule, "rm1", 1, 1e-3, MPI.COMM_SELF)
    density = hamiltonian.diagonal_guess(PetscMatrix)
    hamiltonian.build_fock(density, 0.0)
    hamiltonian.gradient(density, None)
