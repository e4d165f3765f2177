"""Wiberg's bond orders and the valences, as MOPAC's BONDS gives them."""

from typing import Any

import numpy as np
from scipy.sparse import coo_matrix

from distdm.algebra.matrix import Matrix
from distdm.hamiltonians.choice import Model
from distdm.parallel import concatenate_all
from distdm.threads import runs

_WEAKEST = 0.01  # that is listed, as in MOPAC
_ATOMS_AT_ONCE = 256


def bond_orders(model: Model, mean: Matrix, spin: Matrix | None) -> dict[str, Any]:
    """κ Σ P² over each pair's block, in an orthonormal basis; and 2 Tr P − Σ P² over each atom's
    (Armstrong, Perkins and Stewart, J. Chem. Soc. Dalton Trans. 838 (1973)). For open shells,
    1 / κ = ½ + Tr(Dα Dβ) / electrons."""
    kappa = 2 / (1 + (mean.inner(mean) - spin.inner(spin)) / mean.trace()) if spin else 1.0
    first, layout = model.first_orbital, model.layout
    atom_of = np.repeat(np.arange(model.atoms), np.diff(first))
    lowest, end = np.searchsorted(first, (layout.first, layout.end))
    bonds, valences = [], []
    for run in runs(end - lowest, _ATOMS_AT_ONCE):
        top, bottom = first[[lowest + run.start, lowest + run.stop]]
        rows = mean.rows(0.0, range(top - layout.first, bottom - layout.first))
        row, p = rows.row_of_entries() + top, 2 * rows.value
        a, b = atom_of[row], atom_of[rows.column]
        places = a - lowest - run.start, b
        own = (a == b) * p * (2 * (row == rows.column) - p)
        valences.append(np.bincount(places[0], own, len(run)))
        orders = coo_matrix((kappa * p**2 * (a != b), places), (len(run), model.atoms))
        orders = orders.tocsr().tocoo()  # which sums each pair's entries
        table = np.column_stack((orders.row + lowest + run.start, orders.col, orders.data))
        bonds.append(table[orders.data >= _WEAKEST])
    pairs, orders = listed_pairs(model, np.concatenate(bonds))
    valence = concatenate_all(layout.comm, np.concatenate(valences).astype(float))
    return {
        "bonds": pairs,
        "bond_orders": orders,
        "valences": valence[np.argsort(model.atom_order)],
    }


def listed_pairs(model: Model, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each rank's rows of atom, atom and value, which hold every pair both ways: the pairs
    once, sorted, in the input's numbers; and their values."""
    pairs = model.atom_order[table[:, :2].astype(int)]
    once = pairs[:, 0] < pairs[:, 1]
    pairs, values = (concatenate_all(model.layout.comm, a[once]) for a in (pairs, table[:, 2]))
    order = np.lexsort(pairs.T[::-1])
    return pairs[order], values[order]
