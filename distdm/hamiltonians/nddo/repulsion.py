"""Two-centre repulsion integrals as functions of distance.

Dewar and Thiel, Theor. Chim. Acta 46, 89 (1977). A product of two orbitals on one atom is a few
point charges with its multipole moments, and two charges repel by 1/√(r² + (ρa + ρb)²).
Everything is in the pair's own frame: atom a at the origin, atom b on the positive z axis.

An integral with a d orbital is expanded in spherical multipoles instead, whose quadrupoles are
arranged otherwise (Thiel and Voityuk, Theor. Chim. Acta 81, 391 (1992)).
"""

from collections.abc import Hashable
from functools import cache
from itertools import combinations_with_replacement, product
from typing import Protocol

import numpy as np

from distdm.hamiltonians.nddo.d_shell import Multipole
from distdm.hamiltonians.nddo.harmonics import SP, Channel, M, S, X, Y, Z, moments
from distdm.hamiltonians.nddo.parameters import Element
from distdm.units import COULOMB_EV_ANGSTROM

Quartet = tuple[int, int, int, int]
Term = tuple[Channel, Channel, int, float]  # with |m| and a weight

_SLANT = np.sqrt(0.5)
# By l and |m|: rows of charge, x, y, z. Each is also there at the opposite place, times (−1)ˡ.
_ARRANGEMENTS = {
    (0, 0): [(1 / 2, 0, 0, 0)],
    (1, 0): [(1 / 2, 0, 0, 1)],
    (1, 1): [(1 / 2, 1, 0, 0)],
    (2, 0): [(1 / 4, 0, 0, 1), (-1 / 8, 1, 0, 0), (-1 / 8, 0, 1, 0)],
    (2, 1): [(1 / 4, _SLANT, 0, _SLANT), (-1 / 4, _SLANT, 0, -_SLANT)],
    (2, 2): [(1 / 4, 1, 0, 0), (-1 / 4, 0, 1, 0)],
}


class Site(Hashable, Protocol):
    """An element, or a part of one that the far field treats like an sp atom."""

    @property
    def orbitals(self) -> int: ...

    @property
    def multipoles(self) -> dict[Channel, Multipole]: ...

    @property
    def charge_separations(self) -> tuple[float, float]: ...


def repulsion_integral(a: Site, b: Site, quartet: Quartet, r: np.ndarray) -> np.ndarray:
    """(μν|λσ) in eV, with μ, ν on a and λ, σ on b, at the distances r in Å."""
    if max(quartet) >= SP or not (isinstance(a, Element) and isinstance(b, Element)):
        total = np.zeros_like(r)
        for left, right, m, weight in _terms(quartet):
            total += weight * _energy(_spherical(a, left, m), _spherical(b, right, m), r)
        return total
    if quartet == (X, Y, X, Y):  # point charges alone would depend on how the frame is turned
        along, across = (repulsion_integral(a, b, (X, X, p, p), r) for p in (X, Y))
        return np.asarray((along - across) / 2)
    return _energy(_point_charges(a, *quartet[:2]), _point_charges(b, *quartet[2:]), r)


@cache
def nonzero_quartets(orbitals_a: int, orbitals_b: int) -> dict[Quartet, list[Quartet]]:
    """The distinct integrals that symmetry allows, each with all its copies. (ss|ss) is first."""
    swap = (S, Y, X, Z)
    copies: dict[object, list[Quartet]] = {}
    products = (combinations_with_replacement(range(n), 2) for n in (orbitals_a, orbitals_b))
    for (i, j), (k, l) in product(*products):
        quartet = (i, j, k, l)
        if max(quartet) >= SP:
            key: object = _terms(quartet)
        else:
            forms = (quartet, [swap[orbital] for orbital in quartet])
            is_even = quartet.count(X) % 2 == 0 and quartet.count(Y) % 2 == 0
            key = is_even and min((*sorted(form[:2]), *sorted(form[2:])) for form in forms)
        if key:
            orders = product({(i, j), (j, i)}, {(k, l), (l, k)})
            copies.setdefault(key, []).extend(sorted(left + right for left, right in orders))
    return {same[0]: same for same in copies.values()}


def _energy(left: np.ndarray, right: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Of two tables of charge, damping, x, y, z."""
    left = left[:, None]
    charges = (left[..., 0] * right[:, 0]).ravel()
    damping = (left[..., 1] + right[:, 1]).ravel()
    dx, dy, dz = (right[:, 2:] - left[..., 2:]).reshape(-1, 3).T
    distance = np.sqrt(np.square(r[:, None] + dz) + (dx**2 + dy**2 + damping**2))
    return np.asarray(COULOMB_EV_ANGSTROM * (charges / distance).sum(axis=1))


@cache
def _point_charges(element: Element, mu: int, nu: int) -> np.ndarray:
    """For the product of s or p orbitals μ ≤ ν."""
    d1, d2 = element.charge_separations
    u, v = (np.eye(SP)[orbital, 1:] for orbital in (mu, nu))
    origin = np.zeros(3)
    charges = [(1.0, 0, origin)] if mu == nu else []
    if mu == S != nu:
        charges += [(side / 2, 1, side * d1 * v) for side in (1, -1)]
    elif mu == nu != S:
        charges += [(-0.5, 2, origin), (0.25, 2, 2 * d2 * u), (0.25, 2, -2 * d2 * u)]
    elif mu != nu:
        charges += [(i * j / 4, 2, d2 * (i * u + j * v)) for i, j in product((1, -1), repeat=2)]
    return np.array([(charge, element.dampings[l], *place) for charge, l, place in charges])


@cache
def _spherical(site: Site, channel: Channel, m: int) -> np.ndarray:
    (size, damping), l = site.multipoles[channel], channel[2]
    rows = product(_ARRANGEMENTS[l, m], (1, -1))
    return np.array([(q * s**l, damping, *(s * size * x for x in at)) for (q, *at), s in rows])


@cache
def _terms(quartet: Quartet) -> tuple[Term, ...]:
    """Only multipoles of equal m interact."""
    pairs = product(_expansion(*quartet[:2]), _expansion(*quartet[2:]))
    return tuple((a, b, abs(m), round(v * w, 12)) for (a, m, v), (b, n, w) in pairs if m == n)


@cache
def _expansion(mu: int, nu: int) -> list[tuple[Channel, int, float]]:
    return [
        (channel, M[harmonic], float(table[mu, nu, harmonic]))
        for channel, table in moments().items()
        for harmonic in np.flatnonzero(table[mu, nu])
    ]
