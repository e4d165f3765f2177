"""Every function of one distance, tabulated for each pair of elements.

The kernels then need no formula, and integrals are cheap enough never to be stored. The tables are
piecewise polynomials in r / (r + SCALE), so they reach to infinity.
"""

from collections.abc import Collection
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from distdm.hamiltonians.nddo.cores import core_repulsion_excess
from distdm.hamiltonians.nddo.overlap import nonzero_pairs, resonance_integral
from distdm.hamiltonians.nddo.parameters import Element
from distdm.hamiltonians.nddo.repulsion import nonzero_quartets, repulsion_integral

SCALE_ANGSTROM = 4.0
INTERVALS, TERMS = 64, 8  # the error is below 1e-8 eV from 0.7 Å on
CORE = 0  # the first function of each pair; the resonance integrals follow, then the repulsions

# The cores' term enters the energy as it is, a resonance integral only times a small bond order.
_CORE_WEIGHT = 1e4

_NODES = np.polynomial.chebyshev.chebpts1(TERMS)
_FRACTIONS = ((np.arange(INTERVALS)[:, None] + (1 + _NODES) / 2) / INTERVALS).ravel()
_DISTANCES = SCALE_ANGSTROM * _FRACTIONS / (1 - _FRACTIONS)


class PairTables(NamedTuple):
    """Indexed first by the kinds of the two atoms."""

    coefficients: np.ndarray  # by interval, function and power of x, with −1 ≤ x ≤ 1
    first_repulsion: np.ndarray  # the function that is (ss|ss)
    functions: np.ndarray  # how many there are
    resonances: np.ndarray  # rows of function, μ, λ; a function of −1 ends the list
    repulsions: np.ndarray  # rows of function, μ, ν, λ, σ; likewise


@lru_cache(maxsize=1)
def tabulate(elements: tuple[Element, ...]) -> PairTables:
    widest = max(element.orbitals for element in elements)
    most = 1 + len(nonzero_pairs(widest, widest)) + len(nonzero_quartets(widest, widest))
    kinds = (len(elements),) * 2
    tables = PairTables(
        np.zeros((*kinds, INTERVALS, most, TERMS)),
        np.zeros(kinds, np.int64),
        np.zeros(kinds, np.int64),
        np.full((*kinds, widest**2 + 1, 3), -1, np.int16),
        np.full((*kinds, widest**4 + 1, 5), -1, np.int16),
    )
    interpolation = np.linalg.inv(np.vander(_NODES, increasing=True))
    for kind in np.ndindex(kinds):
        a, b = (elements[k] for k in kind)
        values = _sample(a, b).reshape(-1, INTERVALS, TERMS)
        tables.coefficients[kind][:, : len(values)] = (values @ interpolation.T).swapaxes(0, 1)
        pairs: Collection[Any] = nonzero_pairs(a.orbitals, b.orbitals).values()
        quartets = nonzero_quartets(a.orbitals, b.orbitals).values()
        tables.first_repulsion[kind], tables.functions[kind] = 1 + len(pairs), len(values)
        for table, groups, first in (
            (tables.resonances, pairs, 1),
            (tables.repulsions, quartets, 1 + len(pairs)),
        ):
            rows = [(f, *orbitals) for f, group in enumerate(groups, first) for orbitals in group]
            table[kind][: len(rows)] = rows
    return tables


def bonding_reach(a: Element, b: Element, negligible: float) -> float:
    """The distance in Å beyond which resonance and excess core repulsion are `negligible` eV."""
    short_ranged = _sample(a, b)[: 1 + len(nonzero_pairs(a.orbitals, b.orbitals))]
    weights = np.ones(len(short_ranged))
    weights[CORE] = _CORE_WEIGHT
    felt = np.flatnonzero((np.abs(short_ranged) * weights[:, None]).max(axis=0) > negligible)
    return float(_DISTANCES[felt[-1] + 1])


@cache
def _sample(a: Element, b: Element) -> np.ndarray:
    r = _DISTANCES
    return np.array(
        [
            core_repulsion_excess(a, b, r),
            *(resonance_integral(a, b, *pair, r) for pair in nonzero_pairs(a.orbitals, b.orbitals)),
            *(repulsion_integral(a, b, q, r) for q in nonzero_quartets(a.orbitals, b.orbitals)),
        ]
    )
