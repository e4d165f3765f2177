"""The H4 correction for hydrogen bonds, and the repulsion between hydrogens that goes with it.

Řezáč and Hobza, J. Chem. Theory Comput. 8, 141 (2012), with MOPAC 22's coefficients. As there, a
hydrogen further than 1.15 Å from any donor forms no hydrogen bond: the energy has a step.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.sparse import csr_matrix

from distdm.hamiltonians.corrections.terms import LONGEST_CONTACT, Terms
from distdm.structure.elements import CARBON, HYDROGEN, NITROGEN, OXYGEN

_BOND_ANGSTROM, _REACH_ANGSTROM = 1.15, 5.5
_STRENGTHS_KCAL_MOL = np.array([[2.01, 1.07], [3.10, 2.32]])  # donor N or O; acceptor N or O
_WATER, _AMMONIUM, _CARBOXYLATE = 0.42, 3.61, 1.41  # factors on those
_RADIAL = Polynomial(  # of the distance from donor to acceptor in Å
    [-4.685120000004504, 3.407360000011028, 5.317546666655722, -7.206874074068388,
     3.2530962962946175, -0.700871111110828, 0.07357629629627092, -0.003034074074073135]
)  # fmt: skip
_RISE = Polynomial([0, 0, 0, 0, 35, -84, 70, -20])  # smoothly from 0 to 1

# Two hydrogens, in kcal/mol and Å: constant, then a polynomial, then a exp(−b rᶜ).
_PLATEAU_ANGSTROM, _TAIL_ANGSTROM, _TAIL = 1.0, 1.5, (118.7326, 1.53965, 1.72905)
_SHOULDER = Polynomial(
    [7516.08469609514, -31430.65833597229, 52063.19679913834, -42511.85798221796,
     17103.650110591705, -2714.9523516034697]
)  # fmt: skip


class _Factor(NamedTuple):
    """A function of the atoms' continuous valences."""

    values: np.ndarray  # by atom
    slopes: list[tuple[np.ndarray, np.ndarray]]  # whose valence, and the derivative by it


def hydrogen_repulsion(terms: Terms) -> None:
    is_hydrogen, (height, rate, power) = terms.numbers == HYDROGEN, _TAIL
    a, b, r = terms.pairs(is_hydrogen & terms.is_mine, is_hydrogen, _REACH_ANGSTROM)
    tail, is_close = height * np.exp(-rate * r**power), r < _TAIL_ANGSTROM
    shoulder = _SHOULDER(np.maximum(r, _PLATEAU_ANGSTROM))
    slopes = _SHOULDER.deriv()(r) * (r > _PLATEAU_ANGSTROM), -rate * power * r ** (power - 1) * tail
    terms.add_energies(a, np.where(is_close, shoulder, tail) / 2)
    terms.add_stretch(a, b, np.where(is_close, *slopes) / 2)


def hydrogen_bonds(terms: Terms) -> None:
    (donor, hydrogen, acceptor), contacts = _triples(terms), terms.contacts
    numbers, atoms = terms.numbers, len(terms.numbers)
    r = np.linalg.norm(terms.positions[donor] - terms.positions[acceptor], axis=1)
    bend = np.minimum(2 - terms.angles(donor, hydrogen, acceptor) / (np.pi / 2), 1.0)
    strength = _STRENGTHS_KCAL_MOL[numbers[donor] - NITROGEN, numbers[acceptor] - NITROGEN]
    radial, angular = strength * _RADIAL(r), 1 - _RISE(bend) ** 2

    # An atom has two valences: to hydrogens, and after all those, to other atoms.
    span = (LONGEST_CONTACT - 1) * contacts.radii
    stretch = np.maximum(contacts.length - contacts.radii, 0.0) / span
    slots = contacts.first + atoms * (numbers[contacts.second] != HYDROGEN)
    valences = np.bincount(slots, 1 - _RISE(stretch), 2 * atoms).reshape(2, atoms)
    groups = (
        (_water(valences), donor, (numbers[donor] == OXYGEN) & (numbers[acceptor] == OXYGEN)),
        (_ammonium(valences), donor, numbers[donor] == NITROGEN),
        (_carboxylate(terms, valences), acceptor, numbers[acceptor] == OXYGEN),
    )
    factors = [np.where(applies, factor.values[where], 1.0) for factor, where, applies in groups]
    scale = np.prod(factors, axis=0)
    energies, by_valence = scale * radial * angular, np.zeros(2 * atoms)
    for (factor, where, applies), values in zip(groups, factors, strict=True):
        by_factor = np.bincount(where, applies * energies / values, atoms)
        for slot, slope in factor.slopes:
            by_valence += np.bincount(slot, by_factor * slope, 2 * atoms)
    terms.add_energies(hydrogen, energies)
    terms.add_stretch(donor, acceptor, scale * angular * strength * _RADIAL.deriv()(r))
    by_angle = 2 * _RISE(bend) * _RISE.deriv()(bend) / (np.pi / 2)
    terms.add_bend(donor, hydrogen, acceptor, scale * radial * by_angle)
    terms.add_stretch(*contacts[:2], -by_valence[slots] * _RISE.deriv()(stretch) / span)


def _triples(terms: Terms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Donor, hydrogen of this rank, and acceptor."""
    is_polar, atoms = np.isin(terms.numbers, (NITROGEN, OXYGEN)), len(terms.numbers)
    first, second, lengths, _ = terms.contacts
    is_bond = (terms.is_mine & (terms.numbers == HYDROGEN))[first] & is_polar[second]
    is_bond &= lengths < _BOND_ANGSTROM
    hydrogens, nearest = np.unique(first[is_bond], return_index=True)
    donors = second[is_bond][nearest]
    a, b, r = terms.pairs(np.isin(np.arange(atoms), donors), is_polar, _REACH_ANGSTROM)
    found = csr_matrix((r, (a, b)), (atoms, atoms))[donors].tocoo()
    return donors[found.row], hydrogens[found.row], found.col


def _peak(valence: np.ndarray, at: int) -> tuple[np.ndarray, np.ndarray]:
    """A triangle of half-width 1, and its slope."""
    height = np.maximum(1 - np.abs(valence - at), 0.0)
    return height, np.sign(at - valence) * (height > 0)


def _water(valences: np.ndarray) -> _Factor:
    (two, by_two), (none, by_none) = _peak(valences[0], 2), _peak(valences[1], 0)
    atoms, excess = np.arange(two.size), _WATER - 1
    slopes = [(atoms, excess * by_two * none), (atoms + two.size, excess * two * by_none)]
    return _Factor(1 + excess * two * none, slopes)


def _ammonium(valences: np.ndarray) -> _Factor:
    beyond, excess = np.maximum(valences.sum(axis=0) - 3, 0.0), _AMMONIUM - 1
    return _Factor(1 + excess * beyond, _of_both(np.arange(beyond.size), excess * (beyond > 0)))


def _carboxylate(terms: Terms, valences: np.ndarray) -> _Factor:
    """Of an oxygen, its nearest carbon, and that one's nearest other oxygen."""
    (first, second, _, _), atoms = terms.contacts, np.arange(len(terms.numbers))

    def nearest(is_allowed: np.ndarray) -> np.ndarray:
        """−1 for none."""
        found = np.full(atoms.size, -1)
        centres, places = np.unique(first[is_allowed], return_index=True)
        found[centres] = second[is_allowed][places]
        return found

    carbon, to_oxygen = nearest(terms.numbers[second] == CARBON), terms.numbers[second] == OXYGEN
    closest = nearest(to_oxygen)
    next_closest = nearest(to_oxygen & (second != closest[first]))
    other = np.where(closest[carbon] == atoms, next_closest[carbon], closest[carbon])
    excess, total = (_CARBOXYLATE - 1) * ((carbon >= 0) & (other >= 0)), valences.sum(axis=0)
    members = np.maximum([atoms, other, carbon], 0)
    peaks, slopes = np.swapaxes(
        [_peak(total[m], at) for m, at in zip(members, (1, 1, 3), strict=True)], 0, 1
    )
    by_member = [
        _of_both(members[n], excess * slopes[n] * peaks[n - 1] * peaks[n - 2]) for n in range(3)
    ]
    return _Factor(1 + excess * peaks.prod(axis=0), sum(by_member, []))


def _of_both(atoms: np.ndarray, slope: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    return [(atoms, slope), (atoms + atoms.size, slope)]
