"""Two-centre repulsion integrals, and the repulsion of the cores, as functions of distance.

Dewar and Thiel, Theor. Chim. Acta 46, 89 (1977). A product of two orbitals on one atom is a few
point charges with its multipole moments, and two charges repel by 1/√(r² + (ρa + ρb)²).
Everything is in the pair's own frame: atom a at the origin, atom b on the positive z axis.
"""

from functools import cache
from itertools import product

import numpy as np

from distdm.hamiltonians.nddo.parameters import COULOMB_EV_ANGSTROM, Element
from distdm.structure.elements import HYDROGEN, NITROGEN, OXYGEN

S, X, Y, Z = range(4)
Quartet = tuple[int, int, int, int]


def repulsion_integral(a: Element, b: Element, quartet: Quartet, r: np.ndarray) -> np.ndarray:
    """(μν|λσ) in eV, with μ, ν on a and λ, σ on b, at the distances r in Å."""
    if quartet == (X, Y, X, Y):  # point charges alone would depend on how the frame is turned
        along, across = (repulsion_integral(a, b, (X, X, p, p), r) for p in (X, Y))
        return np.asarray((along - across) / 2)
    left, right = _point_charges(a, *quartet[:2])[:, None], _point_charges(b, *quartet[2:])
    charges = (left[..., 0] * right[:, 0]).ravel()
    damping = (left[..., 1] + right[:, 1]).ravel()
    dx, dy, dz = (right[:, 2:] - left[..., 2:]).reshape(-1, 3).T
    distance = np.sqrt(np.square(r[:, None] + dz) + (dx**2 + dy**2 + damping**2))
    return np.asarray(COULOMB_EV_ANGSTROM * (charges / distance).sum(axis=1))


@cache
def nonzero_quartets(orbitals_a: int, orbitals_b: int) -> dict[Quartet, list[Quartet]]:
    """The distinct integrals that symmetry allows, each with all its copies. (ss|ss) is first."""
    swap = (S, Y, X, Z)
    copies: dict[Quartet, list[Quartet]] = {}
    for quartet in product(
        range(orbitals_a), range(orbitals_a), range(orbitals_b), range(orbitals_b)
    ):
        if quartet.count(X) % 2 == 0 and quartet.count(Y) % 2 == 0:
            forms = (quartet, tuple(swap[orbital] for orbital in quartet))
            i, j, k, l = min((*sorted(form[:2]), *sorted(form[2:])) for form in forms)
            copies.setdefault((i, j, k, l), []).append(quartet)
    return copies


def core_repulsion_excess(a: Element, b: Element, r: np.ndarray) -> np.ndarray:
    """What the cores' repulsion has beyond Za Zb (ss|ss), in eV. It decays exponentially."""
    screening, correction = np.zeros_like(r), np.zeros_like(r)
    for atom, other in ((a, b), (b, a)):
        polar_bond = atom.number in (NITROGEN, OXYGEN) and other.number == HYDROGEN
        screening += np.exp(-atom.alpha * r) * (r if polar_bond else 1.0)
        for height, exponent, centre in atom.gaussians:
            correction += height * np.exp(-exponent * (r - centre) ** 2) / r
    monopoles = repulsion_integral(a, b, (S, S, S, S), r)
    return np.asarray(a.core * b.core * (monopoles * screening + correction))


@cache
def _point_charges(element: Element, mu: int, nu: int) -> np.ndarray:
    """Rows of charge, damping, x, y, z for the product of orbitals μ ≤ ν."""
    d1, d2 = element.charge_separations
    u, v = (np.eye(4)[orbital, 1:] for orbital in (mu, nu))
    origin = np.zeros(3)
    charges = [(1.0, 0, origin)] if mu == nu else []
    if mu == S != nu:
        charges += [(side / 2, 1, side * d1 * v) for side in (1, -1)]
    elif mu == nu != S:
        charges += [(-0.5, 2, origin), (0.25, 2, 2 * d2 * u), (0.25, 2, -2 * d2 * u)]
    elif mu != nu:
        charges += [(i * j / 4, 2, d2 * (i * u + j * v)) for i, j in product((1, -1), repeat=2)]
    return np.array([(charge, element.dampings[l], *place) for charge, l, place in charges])
