"""Which corrections a method has, and their sum."""

from typing import NamedTuple

import numpy as np

from distdm.hamiltonians.corrections.bonded import flat_nitrogens, triple_bonds
from distdm.hamiltonians.corrections.dispersion import dispersion
from distdm.hamiltonians.corrections.hydrogen import hydrogen_bonds, hydrogen_repulsion
from distdm.hamiltonians.corrections.terms import Terms
from distdm.parallel import Comm, summed, total
from distdm.units import KCAL_MOL_PER_EV


class Corrections(NamedTuple):
    energies: np.ndarray  # of this rank's atoms, eV
    gradient: np.ndarray  # likewise, eV/Å
    heat_kcal_mol: float  # what the whole has in its heat of formation only


def corrections_of(
    method: str, numbers: np.ndarray, positions: np.ndarray, mine: range, comm: Comm
) -> Corrections:
    if not method.startswith("pm6"):
        return Corrections(np.zeros(len(mine)), np.zeros((len(mine), 3)), 0.0)
    terms = Terms(numbers, positions, mine, comm)
    flat_nitrogens(terms)
    triple_bonds(terms)
    heat, terms.energies[:] = total(comm, terms.energies.sum()), 0.0
    if method.endswith("d3h4"):
        for add in (dispersion, hydrogen_bonds, hydrogen_repulsion):
            add(terms)
    gradient = summed(comm, terms.gradient)
    return Corrections(
        terms.energies[mine] / KCAL_MOL_PER_EV, gradient[mine] / KCAL_MOL_PER_EV, heat
    )
