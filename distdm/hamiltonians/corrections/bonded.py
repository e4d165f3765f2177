"""PM6's molecular-mechanics terms, as MOPAC 22.0 has them.

They set in abruptly with a bond, and MOPAC's gradient leaves them out. So they count in the heat of
formation alone, and the total energy stays the integral of the forces.
"""

import numpy as np

from distdm.hamiltonians.corrections.terms import Terms
from distdm.structure.elements import CARBON, HYDROGEN, NITROGEN

# The longest bond over the sum of the covalent radii: in general, and by atomic numbers.
_BOND, _LONGER_BONDS = 1.1, {(1, 6): 1.25, (6, 6): 1.2, (6, 7): 1.2, (16, 16): 1.2}
_FLAT_NITROGEN_KCAL_MOL, _FLATNESS_PER_RADIAN = -0.5, 10.0
_TRIPLE_BOND_KCAL_MOL, _TRIPLE_BOND_ANGSTROM = 12.0, 1.6**0.5


def flat_nitrogens(terms: Terms) -> None:
    """Favours a plane around a nitrogen with three bonds, at most one of them to hydrogen."""
    first, second, _, degree = _bonds(terms)
    chosen = (terms.is_mine & (terms.numbers == NITROGEN) & (degree == 3))[first]
    centres, ligands = first[chosen][::3], second[chosen].reshape(-1, 3)
    few = (terms.numbers[ligands] == HYDROGEN).sum(axis=1) < 2
    deficit = 2 * np.pi - sum(
        terms.angles(ligands[:, n - 1], centres, ligands[:, n]) for n in range(3)
    )
    terms.add_energies(
        centres, few * _FLAT_NITROGEN_KCAL_MOL * np.exp(-_FLATNESS_PER_RADIAN * deficit)
    )


def triple_bonds(terms: Terms) -> None:
    """A constant for each short bond between two carbons that have two neighbours."""
    first, second, lengths, degree = _bonds(terms)
    is_linear = (terms.numbers == CARBON) & (degree == 2)
    ends = first[
        (is_linear & terms.is_mine)[first] & is_linear[second] & (lengths < _TRIPLE_BOND_ANGSTROM)
    ]
    terms.add_energies(ends, np.full(ends.size, _TRIPLE_BOND_KCAL_MOL / 2))


def _bonds(terms: Terms) -> tuple[np.ndarray, ...]:
    """As `Terms.contacts`; and each atom's count."""
    first, second, lengths, radii = terms.contacts
    longest, pair = np.full(first.size, _BOND), np.sort(terms.numbers[[first, second]], axis=0).T
    for numbers, factor in _LONGER_BONDS.items():
        longest[(pair == numbers).all(axis=1)] = factor
    kept = lengths < longest * radii
    return (
        first[kept],
        second[kept],
        lengths[kept],
        np.bincount(first[kept], minlength=len(terms.numbers)),
    )
