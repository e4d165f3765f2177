"""What a correction is computed from, and what it adds to."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from distdm.parallel import Comm
from distdm.structure.elements import SYMBOLS

# Covalent radii in Å, as MOPAC takes them from WebElements.
_RADII = {
    "H": 0.37, "C": 0.77, "N": 0.75, "O": 0.73, "F": 0.71, "Na": 1.54, "Mg": 1.30, "P": 1.06,
    "S": 1.02, "Cl": 0.99, "K": 1.96, "Ca": 1.74, "Zn": 1.31, "Br": 1.14, "I": 1.33,
}  # fmt: skip
LONGEST_CONTACT = 1.6  # over the sum of the radii


class Contacts(NamedTuple):
    """Each pair both ways, sorted by the first atom and then by length."""

    first: np.ndarray
    second: np.ndarray
    length: np.ndarray
    radii: np.ndarray  # their sum


class Terms:
    """A correction adds those of its terms that belong to this rank's atoms, in kcal/mol and Å.
    Their gradient may fall on any atom."""

    def __init__(self, numbers: np.ndarray, positions: np.ndarray, mine: range, comm: Comm) -> None:
        self.numbers, self.positions, self.mine, self.comm = numbers, positions, mine, comm
        self.energies, self.gradient = np.zeros(len(numbers)), np.zeros_like(positions)
        self.is_mine = np.zeros(len(numbers), bool)
        self.is_mine[mine.start : mine.stop] = True

    def pairs(
        self, first: np.ndarray, second: np.ndarray, reach: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of different atoms, one from each mask; and their distances."""
        atoms = np.flatnonzero(first), np.flatnonzero(second)
        left, right = (cKDTree(self.positions[chosen]) for chosen in atoms)
        found = left.sparse_distance_matrix(right, reach, output_type="ndarray")
        found = found[found["v"] > 0]
        return atoms[0][found["i"]], atoms[1][found["j"]], found["v"]

    @cached_property
    def contacts(self) -> Contacts:
        """Of all atoms."""
        radii = np.array([_RADII.get(symbol, 0.0) for symbol in SYMBOLS])[self.numbers]
        parts = []
        for radius in np.unique(radii):  # from the larger atom, so that one ion widens no search
            a, b, r = self.pairs(radii == radius, radii <= radius, 2 * LONGEST_CONTACT * radius)
            parts += [(a, b, r), (b[radii[b] < radius], a[radii[b] < radius], r[radii[b] < radius])]
        a, b, r = map(np.concatenate, zip(*parts, strict=True))
        kept = np.flatnonzero(r < LONGEST_CONTACT * (radii[a] + radii[b]))
        kept = kept[np.lexsort((r[kept], a[kept]))]
        return Contacts(a[kept], b[kept], r[kept], (radii[a] + radii[b])[kept])

    def angles(self, a: np.ndarray, apex: np.ndarray, b: np.ndarray) -> np.ndarray:
        u, v = self.positions[a] - self.positions[apex], self.positions[b] - self.positions[apex]
        return np.arctan2(np.linalg.norm(np.cross(u, v), axis=1), (u * v).sum(axis=1))

    def add_energies(self, atoms: np.ndarray, energies: np.ndarray) -> None:
        self.energies += np.bincount(atoms, energies, len(self.energies))

    def add_stretch(self, a: np.ndarray, b: np.ndarray, slopes: np.ndarray) -> None:
        """From the energy's derivatives by the distances."""
        apart = self.positions[b] - self.positions[a]
        self._pull(a, b, apart * (slopes / np.linalg.norm(apart, axis=1))[:, None])

    def add_bend(self, a: np.ndarray, apex: np.ndarray, b: np.ndarray, slopes: np.ndarray) -> None:
        """From those by the angles. A straight one gets none."""
        u, v = self.positions[a] - self.positions[apex], self.positions[b] - self.positions[apex]
        normal = np.cross(u, v)
        normal /= np.maximum(np.linalg.norm(normal, axis=1), np.finfo(float).tiny)[:, None]
        for end, arm, sign in ((a, u, 1), (b, v, -1)):
            weights = sign * slopes / (arm * arm).sum(axis=1)
            self._pull(apex, end, np.cross(arm, normal) * weights[:, None])

    def _pull(self, a: np.ndarray, b: np.ndarray, on_b: np.ndarray) -> None:
        for axis in range(3):
            for atoms, sign in ((b, 1), (a, -1)):
                self.gradient[:, axis] += sign * np.bincount(
                    atoms, on_b[:, axis], len(self.gradient)
                )
