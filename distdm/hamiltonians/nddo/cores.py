"""The repulsion of two cores beyond Za Zb (ss|ss). It decays exponentially."""

import numpy as np

from distdm.hamiltonians.nddo.harmonics import S
from distdm.hamiltonians.nddo.parameters import Element
from distdm.hamiltonians.nddo.repulsion import repulsion_integral
from distdm.structure.elements import CARBON, HYDROGEN, NITROGEN, OXYGEN, SYMBOLS

# PM6 (Stewart, J. Mol. Model. 13, 1173 (2007)), with MOPAC 22's values. Lengths are in Å.
_FASTER_DECAY = 3e-4  # of r⁶ in the exponent
_CARBON_PAIR = (9.278465, 5.983752)  # height and exponent, for triple bonds
_UNFITTED_PAIR = (10.0, 2.18)  # likewise, for two elements without parameters
_WALL_EV, _WALL_POWER = 1e-8, 0.3333  # of an r⁻¹² term, at a radius of Z to that power


def core_repulsion_excess(a: Element, b: Element, r: np.ndarray) -> np.ndarray:
    """In eV."""
    gaussians = np.zeros_like(r)
    for height, exponent, centre in a.gaussians + b.gaussians:
        gaussians += height * np.exp(-exponent * (r - centre) ** 2) / r
    cores, monopoles = a.core * b.core, repulsion_integral(a, b, (S, S, S, S), r)
    if a.alpha is not None:
        return cores * (monopoles * (_screening(a, b, r) + _screening(b, a, r)) + gaussians)
    wall = _WALL_EV * ((a.number**_WALL_POWER + b.number**_WALL_POWER) / r) ** 12
    if pair := a.pairs.get(SYMBOLS[b.number]) or b.pairs.get(SYMBOLS[a.number]):
        return (
            cores * (monopoles * _pair_screening({a.number, b.number}, r, *pair) + gaussians) + wall
        )
    screening = _UNFITTED_PAIR[0] * np.exp(-_UNFITTED_PAIR[1] * r)
    return cores * (monopoles * screening + 2 * gaussians) + wall  # twice, as in MOPAC


def _screening(atom: Element, other: Element, r: np.ndarray) -> np.ndarray:
    is_polar_bond = atom.number in (NITROGEN, OXYGEN) and other.number == HYDROGEN
    return np.exp(-r * atom.alpha) * (r if is_polar_bond else 1.0)


def _pair_screening(numbers: set[int], r: np.ndarray, exponent: float, height: float) -> np.ndarray:
    if HYDROGEN in numbers and numbers & {CARBON, NITROGEN, OXYGEN}:
        return 2 * height * np.exp(-exponent * r**2)
    screening = 2 * height * np.exp(-exponent * (r + _FASTER_DECAY * r**6))
    return screening + (numbers == {CARBON}) * _CARBON_PAIR[0] * np.exp(-_CARBON_PAIR[1] * r)
