"""A Lewis structure from the geometry, in linear time.

Distances give the σ bonds. The valences that they leave open are paired into π bonds by a maximum
matching, which finds a Kekulé structure of any conjugated rings. What is still open then draws on a
neighbour's lone pair, as in guanidinium, or else becomes a lone pair itself, as in a carboxylate.
Every atom keeps the octet rule, so a phosphate has P⁺ and O⁻. Metals are free ions.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from distdm.structure.atoms import Structure
from distdm.structure.elements import HYDROGEN, NITROGEN, OXYGEN, SYMBOLS
from distdm.structure.matching import Matching

# Valence electrons, and covalent radii in Å (Cordero et al., Dalton Trans. 2008, 2832).
_NONMETALS = {
    "H": (1, 0.31), "C": (4, 0.76), "N": (5, 0.71), "O": (6, 0.66), "F": (7, 0.57),
    "Si": (4, 1.11), "P": (5, 1.07), "S": (6, 1.05), "Cl": (7, 1.02), "Se": (6, 1.20),
    "Br": (7, 1.20), "I": (7, 1.39),
}  # fmt: skip
_METAL_CHARGES = {"Li": 1, "Na": 1, "K": 1, "Mg": 2, "Ca": 2, "Zn": 2}
_SLACK_ANGSTROM = 0.4  # beyond the sum of the radii; no contact is that close
_ANIONIC_CARBONYL_ANGSTROM = 1.26  # between a ketone's 1.22 and a phenolate's 1.28
_LINEAR_COSINE = -0.87  # 150°
_CARBON_GROUP, _OCTET_PAIRS = 4, 4

# A vertex is an atom with one of these: an open valence (0 to 3), a lone pair that it can give to a
# π bond, or an open valence's way out into a lone pair (_ANION + the valence).
_DONOR, _ANION = 4, 5
Vertex = tuple[int, int]


class Lewis(NamedTuple):
    bonds: np.ndarray  # pairs of atoms
    orders: np.ndarray
    formal_charges: np.ndarray
    lone_pairs: np.ndarray

    @property
    def charge(self) -> int:
        return int(self.formal_charges.sum())


def lewis_structure(structure: Structure) -> Lewis | None:
    """None where there is no plain one: a radical, a lone carbon ion, five bonds, a strange
    element."""
    table = np.zeros((len(SYMBOLS), 3))
    for symbol, row in _NONMETALS.items():
        table[SYMBOLS.index(symbol), :2] = row
    for symbol, charge in _METAL_CHARGES.items():
        table[SYMBOLS.index(symbol)] = charge, 0.0, charge
    electrons, radii, ionic = table[structure.numbers].T
    if not electrons.all():
        return None
    bonds, lengths = _bonds(structure, radii)
    degree = np.bincount(bonds.ravel(), minlength=len(structure))
    is_hydrogen = structure.numbers == HYDROGEN
    wanted = np.where(is_hydrogen, 1, np.where(ionic, 0, 8 - electrons)).astype(int)
    is_stray = (degree == 0) & (wanted > 1) | is_hydrogen & (degree != 1)
    if is_stray.any() or degree.max() > _OCTET_PAIRS:
        return None
    open_valences = np.maximum(wanted - degree, 0)
    extra, left = _pi_bonds(structure, bonds, lengths, degree, open_valences, electrons)
    orders = 1 + extra
    bonding = np.bincount(bonds.ravel(), np.repeat(orders, 2), len(structure))
    is_carbon = electrons == _CARBON_GROUP
    is_carbene = is_carbon & (left == 2)
    if orders.max(initial=1) > 3 or (is_carbon & (left > 0) & ~is_carbene & (degree > 1)).any():
        return None
    lone_pairs = np.where(is_hydrogen | (ionic > 0), 0, _OCTET_PAIRS - bonding - is_carbene)
    charges = electrons - bonding - 2 * lone_pairs
    return Lewis(bonds, orders, charges.astype(int), lone_pairs.astype(int))


def _bonds(structure: Structure, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With their lengths, the relatively shortest first. A hydrogen keeps only its first."""
    positions = structure.positions
    pairs = cKDTree(positions).query_pairs(2 * radii.max() + _SLACK_ANGSTROM, output_type="ndarray")
    lengths = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1)
    stretch = lengths - radii[pairs].sum(axis=1)
    kept = np.flatnonzero((stretch < _SLACK_ANGSTROM) & radii[pairs].all(axis=1))
    kept = kept[np.argsort(stretch[kept], kind="stable")]
    is_first = np.zeros(2 * kept.size, bool)
    is_first[np.unique(pairs[kept], return_index=True)[1]] = True
    allowed = is_first.reshape(-1, 2) | (structure.numbers[pairs[kept]] != HYDROGEN)
    kept = kept[allowed.all(axis=1)]
    return pairs[kept], lengths[kept]


def _pi_bonds(
    structure: Structure,
    bonds: np.ndarray,
    lengths: np.ndarray,
    degree: np.ndarray,
    open_valences: np.ndarray,
    electrons: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """How many each bond has, and each atom's valences that stay open."""
    numbers, matching = structure.numbers, Matching[Vertex]()
    is_donor = _donors(structure, bonds, degree, electrons)
    is_anionic = (degree == 1) & (electrons == 6) & (numbers != OXYGEN)
    stretched = bonds[(lengths >= _ANIONIC_CARBONYL_ANGSTROM) & (electrons[bonds] == 4).any(axis=1)]
    is_anionic[stretched] |= (numbers[stretched] == OXYGEN) & (degree[stretched] == 1)

    def vertices(atom: int) -> list[Vertex]:
        return [(atom, n) for n in (*range(open_valences[atom]), *[_DONOR] * int(is_donor[atom]))]

    can_bond = (open_valences > 0) | is_donor
    conjugated = np.flatnonzero(can_bond[bonds].all(axis=1) & open_valences[bonds].any(axis=1))
    for a, b in bonds[conjugated].tolist():
        for one in vertices(a):
            for other in vertices(b):
                matching.connect(one, other, take=_DONOR not in (one[1], other[1]))
    valences = [
        (a, n) for a in np.unique(bonds[conjugated]).tolist() for n in range(open_valences[a])
    ]
    for atom, n in valences:
        if electrons[atom] != _CARBON_GROUP:
            matching.connect((atom, n), (atom, _ANION + n))
    # Where an open valence may end, the chemically likeliest first.
    for may_end in (
        lambda v: v[1] < _DONOR,
        lambda v: v[1] >= _ANION and is_anionic[v[0]],
        lambda v: v[1] == _DONOR and numbers[v[0]] == NITROGEN,
        lambda v: v[1] == _DONOR,
        lambda v: v[1] >= _ANION,
    ):
        for vertex in valences:
            if vertex not in matching.mate:
                matching.augment(vertex, may_end)
    index = {tuple(pair): n for n, pair in zip(conjugated, bonds[conjugated].tolist(), strict=True)}
    extra, left = np.zeros(len(bonds), int), open_valences.copy()
    for (a, n), (b, _) in matching.mate.items():
        left[a] -= a != b and n < _DONOR
        if a < b:
            extra[index[a, b]] += 1
    return extra, left


def _donors(
    structure: Structure, bonds: np.ndarray, degree: np.ndarray, electrons: np.ndarray
) -> np.ndarray:
    """Atoms whose lone pair can form a π bond: N with three bonds, or two in line; O, S with
    two."""
    units = np.diff(structure.positions[bonds], axis=1)[:, 0]
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    resultant = np.zeros((len(structure), 3))
    np.add.at(resultant, bonds, units[:, None] * np.array([[1], [-1]]))
    is_linear = (degree == 2) & (np.square(resultant).sum(axis=1) / 2 - 1 < _LINEAR_COSINE)
    is_nitrogen = structure.numbers == NITROGEN
    return is_nitrogen & ((degree == 3) | is_linear) | (electrons == 6) & (degree == 2)
