"""The NDDO Hamiltonian of one structure, distributed by atoms."""

from copy import copy

import numpy as np
from mpi4py import MPI

from distdm.algebra.aij import INDEX, Rows
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import BLOCK, Matrix
from distdm.algebra.petsc import PetscMatrix
from distdm.compiled import compile_once
from distdm.hamiltonians.electrons import count_electrons, count_orbitals
from distdm.hamiltonians.model import EXPORT, FOCK_EV, FockBuild
from distdm.hamiltonians.nddo import near_field
from distdm.hamiltonians.nddo.far_field import HANDOVER_WIDTH_ANGSTROM, FarField
from distdm.hamiltonians.nddo.parameters import elements_of
from distdm.hamiltonians.nddo.tables import bonding_reach, tabulate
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


class Nddo:
    """Rows follow the atoms in locality order; `atom_order` and `user_orbitals` lead back."""

    congruence = None

    def __init__(
        self, structure: Structure, method: str, charge: int, error_per_atom: float, comm: Comm
    ) -> None:
        """`error_per_atom`, in eV, sets the cut-offs."""
        self.atoms = len(structure)
        self.occupied = count_electrons(structure, method, charge) // 2
        numbers, kinds = np.unique(structure.numbers, return_inverse=True)
        self.elements = [elements_of(method)[number] for number in numbers]
        orbitals = count_orbitals(structure, method)

        self.atom_order = order = locality_order(structure, orbitals)
        self.first_orbital, self.user_orbitals = orbitals_in_order(orbitals, order)
        self.kinds = kinds[order]
        self._width, self._error = int(orbitals.max()), error_per_atom
        self.cores = np.array([element.core for element in self.elements])[self.kinds]
        self._tables = tabulate(tuple(self.elements))
        self._share_out(orbitals[order], comm)
        self._place(structure.positions[order])
        compile_once(comm, _exercise)

    def shared_by(self, work: np.ndarray) -> "Nddo":
        """The same model, with rows shared out so that the ranks have equal sums of `work`."""
        other = copy(self)
        other._share_out(np.add.reduceat(work, self.first_orbital[:-1]), self.layout.comm)
        other._place(self.positions)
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
        self._neighbours = find_neighbours(positions, mine, self.kinds, reach)

    def diagonal_guess(self, algebra: type[Matrix]) -> Matrix:
        """Neutral spherical atoms, even for an ion: a charge spread over a protein would tilt its
        levels by more than the gap."""
        filling = (self.cores / (2 * np.diff(self.first_orbital)))[self.basis.atom_of_orbital]
        return algebra.diagonal(self.layout, filling[self.layout.first : self.layout.end])

    def first_fock(self, algebra: type[Matrix], threshold: float) -> Matrix:
        fock = self.build_fock(self.diagonal_guess(algebra), threshold).fock
        levels = algebra.diagonal(self.layout, fock.local_diagonal())
        return fock.add(_BOND_BOOST, levels, 1 - _BOND_BOOST, FOCK_EV * threshold)

    def net_blocks(self, density: Matrix, scale: float = 1.0) -> np.ndarray:
        """Every atom's own block of P = 2 × scale × D, with the core's charge taken from the s
        orbital. Cores and electrons then never meet as large sums that cancel."""
        mine, width = self._mine, self._width
        band = 2 * scale * density.local_band(width - 1)
        first = self.first_orbital[mine.start : mine.stop + 1] - self.layout.first
        local = np.zeros((len(mine), width, width))
        for mu, nu in np.ndindex(width, width):
            atoms = np.flatnonzero(np.diff(first) > max(mu, nu))
            local[atoms, mu, nu] = band[first[atoms] + mu, nu - mu + width - 1]
        local[:, 0, 0] -= self.cores[mine.start : mine.stop]
        return concatenate_all(self.layout.comm, local)

    def build_fock(self, density: Matrix, threshold: float, scale: float = 1.0) -> FockBuild:
        """A few rows at a time, so that neither matrix ever exists outside the engine."""
        layout, net_blocks = self.layout, self.net_blocks(density, scale)
        mine = net_blocks[self._mine.start : self._mine.stop]
        own_blocks, energy = self._one_centre_terms(mine)
        far = self._far.potentials(net_blocks)
        own_blocks += far
        smallest = EXPORT * FOCK_EV * threshold / BLOCK
        cutoffs = near_field.Cutoffs(self._far.handover, _WEAK_BOND_PER_EV * self._error, smallest)
        pair_energies = np.zeros(len(mine))

        def fock_rows(run: range) -> Rows:
            atoms, offset = self._atoms_of(run)
            first, end = self.first_orbital[[atoms.start, atoms.stop]] - layout.first
            rows = density.rows(EXPORT * threshold, range(first, end))
            local = slice(atoms.start - self._mine.start, atoms.stop - self._mine.start)
            near = self._neighbours.run(local)
            capacity = 2 * rows.value.size + self._width**2 * (near.atom.size + 1)
            count = near_field.OUT_OF_ROOM
            while count == near_field.OUT_OF_ROOM:
                out = Rows(np.zeros_like(rows.start), np.empty(capacity, INDEX), np.empty(capacity))
                count = near_field.fock_rows(
                    self.basis._replace(first_atom=atoms.start, end_atom=atoms.stop),
                    near,
                    self._tables,
                    cutoffs,
                    rows._replace(value=2 * scale * rows.value),
                    net_blocks,
                    own_blocks[local],
                    out,
                    pair_energies[local],
                )
                capacity *= 4
            return out.run(range(offset, offset + len(run)))

        fock = type(density).from_rows(layout, fock_rows, FOCK_EV * threshold)
        energy += np.vdot(far, mine) / 2 + pair_energies.sum()
        return FockBuild(fock, total(layout.comm, energy))

    def _atoms_of(self, run: range) -> tuple[range, int]:
        """The atoms that a run of this rank's rows touches, and where it begins in their rows."""
        if not run:
            return range(self._mine.start, self._mine.start), 0
        first, last = self.basis.atom_of_orbital[self.layout.first + np.array([run[0], run[-1]])]
        offset = self.layout.first + run.start - self.first_orbital[first]
        return range(first, last + 1), offset

    def heat_of_formation(self, total_energy: float) -> float:
        """In kcal/mol, from the total energy in eV."""
        atoms = np.array([(e.isolated_energy, e.heat_kcal_mol) for e in self.elements])
        isolated, heat = np.bincount(self.kinds) @ atoms
        return float((total_energy - isolated) * KCAL_MOL_PER_EV + heat)

    def _one_centre_terms(self, net_blocks: np.ndarray) -> tuple[np.ndarray, float]:
        """This rank's atoms' Fock blocks and energy, as if each stood alone."""
        blocks, energy = np.zeros_like(net_blocks), 0.0
        for kind, element in enumerate(self.elements):
            atoms = np.flatnonzero(self.kinds[self._mine.start : self._mine.stop] == kind)
            n, g = element.orbitals, element.one_centre_integrals
            population = net_blocks[atoms, :n, :n]
            population[:, 0, 0] += element.core
            core = np.diag(np.take(element.u, element.angular_momenta))
            repulsion = np.tensordot(population, g - g.swapaxes(1, 2) / 2, 2)
            blocks[atoms, :n, :n] = core + repulsion
            energy += np.vdot(population, core + repulsion / 2)
        return blocks, float(energy)


def _exercise() -> None:
    """Call every kernel."""
    molecule = Structure(np.full(2, HYDROGEN), np.eye(2, 3))
    hamiltonian = Nddo(molecule, "rm1", 0, 1e-3, MPI.COMM_SELF)
    hamiltonian.build_fock(hamiltonian.diagonal_guess(PetscMatrix), 0.0)
