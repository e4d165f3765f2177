"""The energy by atom, by pair and by residue, like MOPAC's ENPART but in linear memory."""

from typing import Any

import numpy as np

from distdm.algebra.matrix import Matrix
from distdm.hamiltonians.nddo.hamiltonian import Nddo
from distdm.parallel import concatenate_all
from distdm.properties.bonds import listed_pairs
from distdm.structure.atoms import Labels

_LEAST_EV = 1e-3  # of a pair that is listed


def energy_partition(
    model: Nddo, mean: Matrix, spin: Matrix | None, energy: float, labels: Labels | None
) -> dict[str, Any]:
    """Atoms, listed pairs and remainders add up to `energy`. An atom's remainder is its half of all
    other pairs, and its share of the solvent and the corrections."""
    own, shares, table = model.energy_terms(mean, spin)
    pairs, pair_energies = listed_pairs(model, table[np.abs(table[:, 2]) >= _LEAST_EV])
    back = np.argsort(model.atom_order)
    own, shares = (concatenate_all(model.layout.comm, values)[back] for values in (own, shares))
    shares += (energy - shares.sum()) / model.atoms  # the correction for the density's truncation
    listed = np.bincount(pairs.ravel(), np.repeat(pair_energies / 2, 2), model.atoms)
    report = {
        "atom_energies_ev": own,
        "pairs": pairs,
        "pair_energies_ev": pair_energies,
        "remainder_energies_ev": shares - own - listed,
    }
    if labels:
        names, residue = labels.residues()
        report |= {"residues": names, "residue_energies_ev": np.bincount(residue, shares)}
    return report
