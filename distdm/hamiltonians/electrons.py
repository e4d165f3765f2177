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


def charge_and_multiplicity(
    structure: Structure, settings: Settings, lewis: Lewis | None
) -> tuple[int, int]:
    """A setting wins over what the structure's file states. Without either, a singlet has the
    charge of its Lewis structure."""
    charge = structure.charge if settings.charge is None else settings.charge
    multiplicity = (
        structure.multiplicity if settings.multiplicity is None else settings.multiplicity
    )
    multiplicity = 1 if multiplicity is None else multiplicity
    settings.check_for_scf(multiplicity)
    if charge is None:
        charge = lewis.charge if lewis and multiplicity == 1 else 0
    return charge, multiplicity


def report_charge(
    structure: Structure, settings: Settings, charge: int, multiplicity: int, lewis: Lewis | None
) -> None:
    lewis = lewis if multiplicity == 1 else None
    if settings.charge is None and structure.charge is None:
        source = "that of the Lewis structure" if lewis else "as there is no Lewis structure"
        _log.info(f"no charge is given: taking {charge:+}, {source}".replace("+0", "0"))
    elif lewis and lewis.charge != charge:
        text = f"the charge is given as {charge:+}, but the Lewis structure has {lewis.charge:+}"
        _log.warning(text.replace("+0", "0"))
    elif not lewis and settings.guess == "lewis":
        _log.info("there is no Lewis structure: starting from the diagonal guess")


def count_spins(
    structure: Structure, settings: Settings, charge: int, multiplicity: int
) -> tuple[int, int]:
    """The α and β electrons that the method treats."""
    cores, orbitals = _cores_and_orbitals(structure, settings.method, settings.basis)
    electrons, kind = (
        int(cores.sum()) - charge,
        "electrons" if settings.basis else "valence electrons",
    )
    has = f"{structure.name} has {electrons} {kind} at charge {charge}"
    if electrons < 0 or electrons == 0 and settings.basis:
        raise InputError(f"{structure.name} has no {kind} at charge {charge}. Check --charge.")
    if electrons > 2 * orbitals.sum():
        raise InputError(f"{has}, but its orbitals hold only {2 * orbitals.sum()}. Check --charge.")
    if settings.solver == "ot" and electrons in (0, 2 * orbitals.sum()):
        raise InputError(f"{has}: its orbitals are all full or all empty. Leave out --solver ot.")
    beta, is_odd = divmod(electrons - multiplicity + 1, 2)
    if multiplicity == 1 and is_odd:
        advice = "Check that no hydrogen is missing, and pass its charge with --charge"
        if (lewis := lewis_structure(structure)) and lewis.charge != charge:
            advice = (
                f"Its Lewis structure has charge {lewis.charge:+}: pass --charge {lewis.charge}"
            )
        raise InputError(
            f"{has}, which cannot form a singlet. {advice}, or --multiplicity 2 for a radical."
        )
    if multiplicity < 1 or is_odd or beta < 0 or electrons - beta > orbitals.sum():
        raise InputError(
            f"{has}, which cannot have multiplicity {multiplicity}. Check it and --charge."
        )
    return electrons - beta, beta


def count_orbitals(structure: Structure, method: str, basis: str | None = None) -> np.ndarray:
    """Of each atom."""
    return _cores_and_orbitals(structure, method, basis)[1]


def _cores_and_orbitals(
    structure: Structure, method: str, basis: str | None
) -> tuple[np.ndarray, np.ndarray]:
    if basis:
        built = molecule(structure, basis)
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
