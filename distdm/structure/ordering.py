"""An order of the atoms that puts neighbours in space next to each other.

It fills the tiles of the matrices, and makes each rank's rows a compact region.
"""

import numpy as np
from scipy.spatial import cKDTree

from distdm.structure.atoms import Structure
from distdm.structure.elements import HYDROGEN

_HYDROGEN_BOND_ANGSTROM = 1.8  # just above the longest covalent bond to hydrogen, H–I


def locality_order(structure: Structure, orbitals: np.ndarray) -> np.ndarray:
    """Atom numbers by recursive bisection of space, each hydrogen after its heavy atom."""
    leader = _leaders(structure)
    leaders, group = np.unique(leader, return_inverse=True)
    place = np.empty(leaders.size, np.int64)
    place[_bisect(structure.positions[leaders], np.bincount(group, orbitals))] = np.arange(
        place.size
    )
    return np.lexsort((leader != np.arange(leader.size), place[group]))


def orbitals_in_order(orbitals: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each reordered atom's orbitals begin, with their end; and each one's old number."""
    first = np.concatenate(([0], np.cumsum(orbitals[order])))
    moved_by = (np.cumsum(orbitals) - orbitals)[order] - first[:-1]
    return first, np.arange(first[-1]) + np.repeat(moved_by, orbitals[order])


def share_out(weights: np.ndarray, ranks: int) -> np.ndarray:
    """Where each rank's run of items starts, so that the runs weigh about the same."""
    middles = np.cumsum(weights) - weights / 2
    return np.searchsorted(middles, weights.sum() * np.arange(ranks + 1) / ranks)


def _leaders(structure: Structure) -> np.ndarray:
    """For a bound hydrogen its heavy atom; for any other atom itself."""
    leader = np.arange(len(structure))
    heavy = np.flatnonzero(structure.numbers != HYDROGEN)
    hydrogens = np.flatnonzero(structure.numbers == HYDROGEN)
    if heavy.size and hydrogens.size:
        distance, nearest = cKDTree(structure.positions[heavy]).query(
            structure.positions[hydrogens]
        )
        bound = distance < _HYDROGEN_BOND_ANGSTROM
        leader[hydrogens[bound]] = heavy[nearest[bound]]
    return leader


def _bisect(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Halve every part by weight across its longest axis, all parts of a level at once."""
    order = np.arange(len(points))
    opens_part = order == 0
    while not opens_part.all():
        starts, part = np.flatnonzero(opens_part), np.cumsum(opens_part) - 1
        sizes = np.diff(starts, append=order.size)
        offsets = points[order] - (np.add.reduceat(points[order], starts) / sizes[:, None])[part]
        inertia = np.add.reduceat(offsets[:, :, None] * offsets[:, None, :], starts)
        axis = np.linalg.eigh(inertia)[1][:, :, -1]
        order = order[np.lexsort((np.einsum("ij,ij->i", offsets, axis[part]), part))]
        after = np.cumsum(weights[order])
        halfway = (after[starts] - weights[order[starts]] + after[starts + sizes - 1]) / 2
        cut = np.searchsorted(after - weights[order] / 2, halfway)
        opens_part[np.clip(cut, starts + 1, starts + sizes - 1)[sizes > 1]] = True
    return order
