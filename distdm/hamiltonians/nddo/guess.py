"""The density of a Lewis structure: a projector on bonds between hybrids, and on lone pairs.

Conjugated systems get Hückel's orbitals instead. One resonance form would leave a carboxylate's
whole charge on one oxygen, and lift its levels by more than a protein's gap.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from distdm.algebra import aij
from distdm.algebra.matrix import Matrix
from distdm.hamiltonians.model import Guess
from distdm.hamiltonians.nddo.hamiltonian import Nddo
from distdm.hamiltonians.nddo.harmonics import SP
from distdm.structure.elements import HYDROGEN, SYMBOLS
from distdm.structure.lewis import Lewis

# The share of a σ bond that an element draws to itself. For H, N, O and S, these and Hückel's
# levels are fitted to RM1's charges in villin; the rest follow Pauling's electronegativities.
_PULL = {"H": -0.045, "N": 0.085, "O": 0.06, "S": -0.01, "P": -0.1, "F": 0.1, "Cl": 0.04}
# Below carbon's, in units of the coupling; by element and by its σ bonds.
_HUCKEL_DEPTH = {("N", 1): 0.0, ("N", 2): -0.3, ("N", 3): 0.9, ("O", 1): 0.1, ("O", 2): 1.5}
_OTHER_DEPTH = 1.0
_S_EXCESS = {"C": 0.09, "N": 0.17}  # of the s orbital's occupation in RM1, over orthogonal hybrids'
_DOUBLE_BOND_COUPLING = 1.1  # over a single bond's: opens a gap in any Kekulé structure
_MOST_CONJUGATED = 200  # atoms; a larger system keeps localized bonds, so the time stays linear
_S_AMPLITUDE = (0.6, 0.45, 0.35, 0.25, 0.0)  # in a σ hybrid, by the atom's lone pairs
_NEIGHBOURS_WEIGHT = 0.1  # of their σ bonds, in the plane that a π orbital stands on

Orbitals = tuple[np.ndarray, np.ndarray]  # by block: its hybrids, and the density between them


def lewis_guess(model: Nddo, lewis: Lewis, algebra: type[Matrix]) -> Guess:
    """A hybrid is numbered 4 × its atom + its slot. d orbitals start empty."""
    order, layout = model.atom_order, model.layout
    lewis = Lewis(np.argsort(order)[lewis.bonds], lewis.orders, *(a[order] for a in lewis[2:]))
    numbers = model.numbers
    skeleton = _Skeleton(numbers, model.positions, lewis)
    blocks = [skeleton.bonds(), *skeleton.conjugated_systems(), skeleton.lone_pairs()]
    hybrids, entries = skeleton.orthonormal_hybrids(), []
    for which, density in blocks:
        rows = model.first_orbital[which // SP][:, :, None] + np.arange(SP)
        mine = ((rows[:, :, 0] >= layout.first) & (rows[:, :, 0] < layout.end)).any(axis=1)
        vectors, rows = hybrids[which[mine]], rows[mine]
        values = np.einsum("nab,nai,nbj->naibj", density[mine], vectors, vectors)
        n, a, i, b, j = np.nonzero(values)
        entries.append((values[n, a, i, b, j], rows[n, a, i], rows[n, b, j]))
    value, row, column = map(np.concatenate, zip(*entries, strict=True))
    local = coo_matrix((value, (row, column)), (layout.size,) * 2).tocsr()[
        layout.first : layout.end
    ]
    projector = algebra.from_rows(layout, aij.from_scipy(local).run)
    moved = np.zeros(layout.size)
    for symbol, share in _S_EXCESS.items():
        rows = model.first_orbital[:-1][numbers == SYMBOLS.index(symbol), None] + np.arange(SP)
        moved[rows] = share * np.array([3, -1, -1, -1]) / 3
    excess = algebra.diagonal(layout, moved[layout.first : layout.end])
    return Guess(projector.add(1.0, excess, 1.0), projector, False)


class _Skeleton:
    """Hands out each atom's four hybrids: to its σ bonds, its π bonds, and its lone pairs."""

    def __init__(self, numbers: np.ndarray, positions: np.ndarray, lewis: Lewis) -> None:
        self._numbers, self._lewis, atoms = numbers, lewis, len(numbers)
        self._hybrids, self._used = np.zeros((atoms * SP, SP)), np.zeros(atoms, int)
        self._lone_pairs, bonds = lewis.lone_pairs.copy(), lewis.bonds
        units = positions[bonds[:, 1]] - positions[bonds[:, 0]]
        self._units = units / np.linalg.norm(units, axis=1, keepdims=True)
        self._spread = np.zeros((atoms, 3, 3))  # a π orbital points where the σ bonds point least
        np.add.at(self._spread, bonds, np.einsum("ni,nj->nij", *[self._units] * 2)[:, None])

        pi_bonds = np.bincount(bonds.ravel(), np.repeat(lewis.orders - 1, 2), atoms)
        is_plain = np.ones(atoms, bool)  # not in, or at the end of, a triple or cumulated bond
        is_plain[bonds[(lewis.orders > 1) & (pi_bonds[bonds] > 1).any(axis=1)]] = False
        is_double = (pi_bonds == 1) & is_plain
        can_join = is_double | (pi_bonds == 0) & (lewis.lone_pairs > 0)
        links = can_join[bonds].all(axis=1) & is_double[bonds].any(axis=1)
        graph = coo_matrix((np.ones(links.sum()), bonds[links].T), (atoms, atoms))
        self._system = connected_components(graph, directed=False)[1]
        self._links = links & (
            np.bincount(self._system)[self._system[bonds[:, 0]]] <= _MOST_CONJUGATED
        )
        self._pi_electrons = np.where(is_double, 1, 2)

    def bonds(self) -> Orbitals:
        """The σ bonds, and the π bonds outside conjugated systems."""
        bonds, orders = self._lewis.bonds, self._lewis.orders
        s = np.take(_S_AMPLITUDE, self._lone_pairs[bonds])[:, :, None]
        sigma = np.dstack((s, np.sqrt(1 - s**2) * self._units[:, None] * np.array([[1], [-1]])))
        multiple = np.flatnonzero((orders > 1) & ~self._links)
        normals = np.linalg.eigh(self._spread[bonds[multiple]].sum(axis=1))[1]
        is_triple = orders[multiple] > 2
        directions = np.vstack((normals[:, :, 0], normals[is_triple, :, 1]))
        pi = np.repeat(np.pad(directions, ((0, 0), (1, 0)))[:, None], 2, axis=1)
        ends = np.vstack((bonds, bonds[multiple], bonds[multiple[is_triple]]))
        which = self._take(ends.ravel(), np.vstack((sigma, pi)).reshape(-1, SP)).reshape(-1, 2)
        pull = np.array([_PULL.get(symbol, 0.0) for symbol in SYMBOLS])[self._numbers]
        amplitudes = np.sqrt(0.5 + np.diff(pull[ends], axis=1) * [-1, 1])
        return which, amplitudes[:, :, None] * amplitudes[:, None]

    def conjugated_systems(self) -> Iterator[Orbitals]:
        """All systems of one size at a time."""
        bonds, links = self._lewis.bonds, self._lewis.bonds[self._links]
        atoms, spread = np.unique(links), self._spread.copy()
        np.add.at(spread, links, _NEIGHBOURS_WEIGHT * self._spread[links[:, ::-1]])
        normals, hybrid = np.zeros((len(spread), 3)), np.zeros(len(spread), int)
        normals[atoms] = np.linalg.eigh(spread[atoms])[1][:, :, 0]
        hybrid[atoms] = self._take(atoms, np.pad(normals[atoms], ((0, 0), (1, 0))))
        self._lone_pairs[atoms] -= self._pi_electrons[atoms] // 2
        degree, depth = np.bincount(bonds.ravel(), minlength=len(spread)), np.zeros(len(spread))
        for atom in atoms:
            symbol = SYMBOLS[self._numbers[atom]]
            depth[atom] = _HUCKEL_DEPTH.get((symbol, degree[atom]), _OTHER_DEPTH * (symbol != "C"))
        coupling = np.einsum("ni,ni->n", normals[links[:, 0]], normals[links[:, 1]])
        coupling *= np.where(self._lewis.orders[self._links] > 1, _DOUBLE_BOND_COUPLING, 1.0)
        sizes, place = np.bincount(self._system)[self._system], np.zeros((len(spread), 2), int)
        atoms = atoms[np.argsort(self._system[atoms], kind="stable")]
        for size in np.unique(sizes[atoms]):
            members, inside = (
                atoms[sizes[atoms] == size].reshape(-1, size),
                sizes[links[:, 0]] == size,
            )
            place[members] = np.moveaxis(np.indices(members.shape), 0, -1)
            (system, i), (_, j) = place[links[inside, 0]].T, place[links[inside, 1]].T
            huckel = -depth[members][:, :, None] * np.eye(size)
            huckel[system, i, j] = huckel[system, j, i] = -coupling[inside]
            filled = np.arange(size) < self._pi_electrons[members].sum(axis=1, keepdims=True) // 2
            orbitals = np.linalg.eigh(huckel)[1] * filled[:, None]
            yield hybrid[members], orbitals @ orbitals.swapaxes(1, 2)

    def lone_pairs(self) -> Orbitals:
        """They share the hybrids that are left."""
        filling = self._lone_pairs / np.maximum(SP - self._used, 1)
        atom, slot = np.nonzero((np.arange(SP) >= self._used[:, None]) & (filling[:, None] > 0))
        return (SP * atom + slot)[:, None], filling[atom, None, None]

    def orthonormal_hybrids(self) -> np.ndarray:
        """By Löwdin's method on each atom, which also completes the four."""
        table = self._hybrids.reshape(-1, SP, SP)
        heavy = self._numbers != HYDROGEN
        left, _, right = np.linalg.svd(table[heavy])
        table[heavy], table[~heavy] = left @ right, np.eye(SP)
        return self._hybrids

    def _take(self, atoms: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Gives each vector (s, px, py, pz) its atom's next free hybrid."""
        by_atom, which = np.argsort(atoms, kind="stable"), SP * atoms + self._used[atoms]
        which[by_atom] += np.arange(atoms.size) - np.searchsorted(atoms[by_atom], atoms[by_atom])
        self._hybrids[which] = vectors
        self._used += np.bincount(atoms, minlength=self._used.size)
        return which
