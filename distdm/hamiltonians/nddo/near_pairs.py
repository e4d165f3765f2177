"""Feeds the near field's kernels a few rows at a time, so that no matrix exists outside the
engine."""

from dataclasses import dataclass

import numpy as np

from distdm.algebra.aij import INDEX, Rows
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import BLOCK, Matrix
from distdm.hamiltonians.model import EXPORT, FOCK_EV
from distdm.hamiltonians.nddo.near_field import OUT_OF_ROOM, Basis, Cutoffs, fock_rows
from distdm.hamiltonians.nddo.pair_terms import pair_terms
from distdm.hamiltonians.nddo.tables import PairTables
from distdm.structure.neighbours import Neighbours
from distdm.threads import in_threads, runs

_ATOMS_AT_ONCE = 128  # their rows stay in the cache


@dataclass(frozen=True)
class NearPairs:
    """Of this rank's atoms. Where the net blocks are None, only exchange is wanted."""

    layout: RowLayout
    basis: Basis
    neighbours: Neighbours
    tables: PairTables
    cutoffs: Cutoffs
    width: int  # the most orbitals of an atom

    @property
    def _count(self) -> int:
        return self.basis.end_atom - self.basis.first_atom

    def own_blocks(self, density: Matrix, scale: float) -> np.ndarray:
        """Each atom's block of 2 × scale × density, padded with zeros."""
        basis, width = self.basis, self.width
        band = 2 * scale * density.local_band(width - 1)
        first = basis.first_orbital[basis.first_atom : basis.end_atom + 1] - self.layout.first
        blocks = np.zeros((self._count, width, width))
        for mu, nu in np.ndindex(width, width):
            atoms = np.flatnonzero(np.diff(first) > max(mu, nu))
            blocks[atoms, mu, nu] = band[first[atoms] + mu, nu - mu + width - 1]
        return blocks

    def build(
        self,
        density: Matrix,
        threshold: float,
        scale: float,
        net_blocks: np.ndarray | None,
        own_blocks: np.ndarray,
    ) -> tuple[Matrix, np.ndarray]:
        """Collective. The Fock matrix, and each atom's half of its pairs' energy."""
        cutoffs = self.cutoffs._replace(smallest=EXPORT * FOCK_EV * threshold / BLOCK)
        neighbours, energies = self.neighbours, np.zeros(self._count)
        if net_blocks is None:
            net_blocks = self._no_charges()
            themselves = np.arange(self.basis.first_atom, self.basis.end_atom, dtype=np.int32)
            neighbours = Neighbours(np.arange(self._count + 1), themselves)

        def rows_of(run: range) -> Rows:
            atoms, offset = self._atoms_of(run)
            basis, rows = self._part(density, atoms, EXPORT * threshold, scale)
            near = neighbours.run(atoms)
            capacity, count = (
                2 * rows.value.size + self.width**2 * (near.atom.size + 1),
                OUT_OF_ROOM,
            )
            while count == OUT_OF_ROOM:
                out = Rows(np.zeros_like(rows.start), np.empty(capacity, INDEX), np.empty(capacity))
                own = own_blocks[atoms]
                count = fock_rows(
                    basis, near, self.tables, cutoffs, rows, net_blocks, own, out, energies[atoms]
                )
                capacity *= 4
            return out.run(range(offset, offset + len(run)))

        return density.from_rows(self.layout, rows_of, FOCK_EV * threshold), energies

    def pair_terms(
        self, density: Matrix, net_blocks: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradient; and rows of atom, neighbour and their energy."""
        tables, neighbours = self.tables, self.neighbours
        if net_blocks is None:
            net_blocks, coefficients = self._no_charges(), tables.coefficients.copy()
            for kinds in np.ndindex(tables.functions.shape):
                coefficients[kinds][:, : tables.first_repulsion[kinds]] = 0.0
            tables = tables._replace(coefficients=coefficients)
        gradient, energies = np.zeros((self._count, 3)), np.zeros(neighbours.atom.size)

        def add(run: range) -> None:
            atoms = slice(run.start, run.stop)
            basis, rows = self._part(density, atoms, 0.0, 1.0)
            near, listed = neighbours.run(atoms), energies[neighbours.start[run.start] :]
            pair_terms(basis, near, tables, self.cutoffs, rows, net_blocks, gradient[atoms], listed)

        in_threads(add, runs(self._count, _ATOMS_AT_ONCE))
        centres = np.repeat(
            np.arange(self.basis.first_atom, self.basis.end_atom), np.diff(neighbours.start)
        )
        return gradient, np.column_stack((centres, neighbours.atom, energies))

    def _no_charges(self) -> np.ndarray:
        return np.zeros((len(self.basis.kinds), self.width, self.width))

    def _part(
        self, density: Matrix, atoms: slice, threshold: float, scale: float
    ) -> tuple[Basis, Rows]:
        """For some atoms, counted on this rank: the basis, and their rows of 2 × scale ×
        density."""
        first, end = (int(self.basis.first_atom + atom) for atom in (atoms.start, atoms.stop))
        rows = density.rows(
            threshold, range(*self.basis.first_orbital[[first, end]] - self.layout.first)
        )
        basis = self.basis._replace(first_atom=first, end_atom=end)
        return basis, rows._replace(value=2 * scale * rows.value)

    def _atoms_of(self, run: range) -> tuple[slice, int]:
        """The atoms that a run of this rank's rows touches, and where it begins in their rows."""
        if not run:
            return slice(0, 0), 0
        first, last = self.basis.atom_of_orbital[self.layout.first + np.array([run[0], run[-1]])]
        offset = self.layout.first + run.start - self.basis.first_orbital[first]
        return slice(first - self.basis.first_atom, last + 1 - self.basis.first_atom), offset
