"""The NDDO Hamiltonian of one structure, distributed by atoms."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from distdm.algebra import aij
from distdm.algebra.aij import INDEX, Rows
from distdm.algebra.layout import RowLayout
from distdm.compiled import compile_once
from distdm.hamiltonians.model import FockBuild
from distdm.hamiltonians.nddo import near_field
from distdm.hamiltonians.nddo.electrons import count_electrons, count_orbitals
from distdm.hamiltonians.nddo.far_field import HANDOVER_WIDTH_ANGSTROM, FarField
from distdm.hamiltonians.nddo.parameters import elements_of
from distdm.hamiltonians.nddo.tables import bonding_reach, tabulate
from distdm.parallel import Comm, concatenate_all, total
from distdm.structure.atoms import Structure
from distdm.structure.elements import HYDROGEN
from distdm.structure.neighbours import find_neighbours
from distdm.structure.ordering import locality_order, share_out
from distdm.units import KCAL_MOL_PER_EV

# The cut-offs, as multiples of the energy error allowed per atom. Together they use a few per cent
# of it on water, proteins and fullerenes; drivers/accuracy.py measures that.
_NEGLIGIBLE_RESONANCE = 5.0
_FAR_PAIR_ERROR = 0.2
_WEAK_BOND_PER_EV = 0.1


class Nddo:
    """Rows follow the atoms in locality order; `atom_order` and `user_orbitals` lead back."""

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
        first_orbital = np.concatenate(([0], np.cumsum(orbitals[order])))
        moved_by = (np.cumsum(orbitals) - orbitals)[order] - first_orbital[:-1]
        self.user_orbitals = np.arange(first_orbital[-1]) + np.repeat(moved_by, orbitals[order])
        first_atoms = share_out(orbitals[order], comm.size)
        self.layout = RowLayout(comm, first_orbital[first_atoms])
        self._mine = range(int(first_atoms[comm.rank]), int(first_atoms[comm.rank + 1]))
        self.kinds, positions = kinds[order], structure.positions[order]
        self.basis = near_field.Basis(
            positions,
            self.kinds,
            first_orbital,
            np.repeat(np.arange(self.atoms, dtype=np.int32), orbitals[order]),
            self._mine.start,
            self._mine.stop,
        )
        self._width = int(orbitals.max())
        self.cores = np.array([element.core for element in self.elements])[self.kinds]

        self._tables = tabulate(self.elements)
        pair_error = _FAR_PAIR_ERROR * error_per_atom
        self._far = FarField(self.elements, self.kinds, positions, self._mine, pair_error, comm)
        self._weak_bond = _WEAK_BOND_PER_EV * error_per_atom
        negligible = _NEGLIGIBLE_RESONANCE * error_per_atom
        reach = [[bonding_reach(a, b, negligible) for b in self.elements] for a in self.elements]
        self._neighbours = find_neighbours(
            positions,
            self._mine,
            self.kinds,
            np.maximum(reach, self._far.handover + HANDOVER_WIDTH_ANGSTROM),
        )
        aij.compile_kernels(comm)
        compile_once(comm, _exercise)

    def diagonal_guess(self) -> PETSc.Mat:
        """Neutral spherical atoms, even for an ion: a charge spread over a protein would tilt its
        levels by more than the gap."""
        filling = (self.cores / (2 * np.diff(self.basis.first_orbital)))[self.basis.atom_of_orbital]
        return aij.diagonal_matrix(self.layout, filling[self.layout.first : self.layout.end])

    def net_blocks(self, density: Rows) -> np.ndarray:
        """Every atom's own block of P = 2D, with the core's charge taken from the s orbital.

        Cores and electrons then never meet as large sums that cancel.
        """
        local = 2 * near_field.diagonal_blocks(self.basis, density, self._width)
        local[:, 0, 0] -= self.cores[self._mine.start : self._mine.stop]
        return concatenate_all(self.layout.comm, local)

    def build_fock(self, density: PETSc.Mat, smallest: float) -> FockBuild:
        rows = aij.rows_of(density)
        net_blocks = self.net_blocks(rows)
        mine = net_blocks[self._mine.start : self._mine.stop]
        own_blocks, energy = self._one_centre_terms(mine)
        far = self._far.potentials(net_blocks)
        energy += np.vdot(far, mine) / 2

        cutoffs = near_field.Cutoffs(self._far.handover, self._weak_bond, float(smallest))
        capacity = 2 * rows.value.size + self._width**2 * (self._neighbours.atom.size + 1)
        count = near_field.OUT_OF_ROOM
        while count == near_field.OUT_OF_ROOM:
            out = Rows(np.zeros_like(rows.start), np.empty(capacity, INDEX), np.empty(capacity))
            count, pair_energy = near_field.fock_rows(
                self.basis,
                self._neighbours,
                self._tables,
                cutoffs,
                rows,
                net_blocks,
                own_blocks + far,
                out,
            )
            capacity *= 4
        del rows
        fock = aij.assemble(self.layout, Rows(out.start, out.column[:count], out.value[:count]))
        return FockBuild(fock, total(self.layout.comm, energy + pair_energy))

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
    hamiltonian.build_fock(hamiltonian.diagonal_guess(), 0.0)
