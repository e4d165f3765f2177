"""Whether a method can treat a structure, and with how many electrons."""

import numpy as np

from distdm.errors import InputError
from distdm.hamiltonians.nddo.parameters import elements_of
from distdm.structure.atoms import Structure
from distdm.structure.elements import SYMBOLS


def net_charge(structure: Structure, charge: int | None, multiplicity: int | None) -> int:
    """A setting wins over what the structure's file states."""
    multiplicity = structure.multiplicity if multiplicity is None else multiplicity
    if multiplicity not in (None, 1):
        raise InputError(
            f"{structure.name} is to have multiplicity {multiplicity}, but distdm runs only "
            "closed-shell singlets (--multiplicity 1)."
        )
    return (structure.charge or 0) if charge is None else charge


def count_electrons(structure: Structure, method: str, charge: int) -> int:
    """The valence electrons, which must form a closed shell."""
    elements = elements_of(method)
    unknown = np.flatnonzero(~np.isin(structure.numbers, list(elements)))
    if unknown.size:
        raise InputError(
            f"{structure.name}: {method.upper()} has no parameters for atom "
            f"{structure.describe_atom(unknown[0])}. It has "
            f"{', '.join(SYMBOLS[number] for number in elements)}."
        )
    present = [(elements[n], int(c)) for n, c in enumerate(np.bincount(structure.numbers)) if c]
    electrons = sum(element.core * count for element, count in present) - charge
    room = 2 * sum(element.orbitals * count for element, count in present)
    has = f"{structure.name} has {electrons} valence electrons at charge {charge}"
    if electrons <= 0:
        raise InputError(
            f"{structure.name} has no valence electrons at charge {charge}. Check --charge."
        )
    if electrons > room:
        raise InputError(f"{has}, but its orbitals hold only {room}. Check --charge.")
    if electrons % 2:
        raise InputError(
            f"{has}, which cannot form a singlet. Pass its charge with --charge, and check that "
            "no hydrogen is missing."
        )
    return electrons


def count_orbitals(structure: Structure, method: str) -> np.ndarray:
    """Of each atom."""
    numbers, kinds = np.unique(structure.numbers, return_inverse=True)
    return np.array([elements_of(method)[number].orbitals for number in numbers])[kinds]
