"""Whether a method can treat a structure, and with how many electrons."""

import logging

import numpy as np

from distdm.errors import InputError
from distdm.hamiltonians.nddo.parameters import elements_of
from distdm.hamiltonians.pyscf_input import mean_field, molecule
from distdm.settings import Settings
from distdm.structure.atoms import Structure
from distdm.structure.elements import SYMBOLS
from distdm.structure.lewis import Lewis, lewis_structure

_log = logging.getLogger(__name__)


def net_charge(
    structure: Structure, charge: int | None, multiplicity: int | None, lewis: Lewis | None
) -> int:
    """A setting wins over what the structure's file states, and that over the Lewis structure."""
    multiplicity = structure.multiplicity if multiplicity is None else multiplicity
    if multiplicity not in (None, 1):
        raise InputError(
            f"{structure.name} is to have multiplicity {multiplicity}, but distdm runs only "
            "closed-shell singlets (--multiplicity 1)."
        )
    stated = structure.charge if charge is None else charge
    return stated if stated is not None else lewis.charge if lewis else 0


def report_charge(
    structure: Structure, settings: Settings, charge: int, lewis: Lewis | None
) -> None:
    if settings.charge is None and structure.charge is None:
        source = "that of the Lewis structure" if lewis else "as there is no Lewis structure"
        _log.info(f"no charge is given: taking {charge:+}, {source}".replace("+0", "0"))
    elif lewis and lewis.charge != charge:
        _log.warning(
            f"the charge is given as {charge:+}, but the Lewis structure has {lewis.charge:+}"
        )
    elif not lewis and settings.guess == "lewis":
        _log.info("there is no Lewis structure: starting from the diagonal guess")


def count_electrons(
    structure: Structure, method: str, charge: int, basis: str | None = None
) -> int:
    """Those that the method treats, which must form a closed shell."""
    cores, orbitals = _cores_and_orbitals(structure, method, basis)
    electrons, room = int(cores.sum()) - charge, 2 * int(orbitals.sum())
    kind = "electrons" if basis else "valence electrons"
    has = f"{structure.name} has {electrons} {kind} at charge {charge}"
    if electrons <= 0:
        raise InputError(f"{structure.name} has no {kind} at charge {charge}. Check --charge.")
    if electrons > room:
        raise InputError(f"{has}, but its orbitals hold only {room}. Check --charge.")
    if electrons % 2:
        advice = "Pass its charge with --charge, and check that no hydrogen is missing."
        if (lewis := lewis_structure(structure)) and lewis.charge != charge:
            advice = (
                f"Its Lewis structure has charge {lewis.charge:+}: pass --charge {lewis.charge}."
            )
        raise InputError(f"{has}, which cannot form a singlet. {advice}")
    return electrons


def count_orbitals(structure: Structure, method: str, basis: str | None = None) -> np.ndarray:
    """Of each atom."""
    return _cores_and_orbitals(structure, method, basis)[1]


def _cores_and_orbitals(
    structure: Structure, method: str, basis: str | None
) -> tuple[np.ndarray, np.ndarray]:
    if basis:
        built = molecule(structure, basis, 0)
        mean_field(built, method)
        return built.atom_charges(), np.diff(built.aoslice_by_atom()[:, 2:]).ravel()
    elements = elements_of(method)
    unknown = np.flatnonzero(~np.isin(structure.numbers, list(elements)))
    if unknown.size:
        raise InputError(
            f"{structure.name}: {method.upper()} has no parameters for atom "
            f"{structure.describe_atom(unknown[0])}. It has "
            f"{', '.join(SYMBOLS[number] for number in elements)}."
        )
    numbers, kinds = np.unique(structure.numbers, return_inverse=True)
    cores, orbitals = np.array([(elements[n].core, elements[n].orbitals) for n in numbers]).T
    return cores[kinds], orbitals[kinds]
