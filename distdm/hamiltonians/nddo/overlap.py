"""Resonance integrals, from the overlap of Slater orbitals in the pair's own frame.

In prolate spheroidal coordinates ξ, η the overlap is a polynomial times exp(−pξ − tη), and so a
sum of products of Mulliken's integrals Aᵢ(p) Bⱼ(t).
"""

from functools import cache
from math import factorial

import numpy as np

from distdm.hamiltonians.nddo.d_shell import radial_norm
from distdm.hamiltonians.nddo.harmonics import SPD, L, M
from distdm.hamiltonians.nddo.parameters import Element
from distdm.units import ANGSTROM_PER_BOHR

# Polynomials c[i, j] ξⁱ ηʲ, in units of half the distance.
_FROM_A, _FROM_B = np.array([[0, 1], [1, 0]]), np.array([[0, -1], [1, 0]])
_HEIGHT_A, _HEIGHT_B = np.array([[1, 0], [0, 1]]), np.array([[-1, 0], [0, 1]])
_RADIUS_SQUARED = np.outer([-1, 0, 1], [1, 0, -1])

_ETA, _ETA_WEIGHTS = np.polynomial.legendre.leggauss(48)  # exact wherever the overlap counts

# MOPAC expands exp(−tη) to this order for |t| up to each bound; light pairs use the last alone.
# Its results define the methods in practice; exact overlaps miss them by 1e-5 kcal/mol per atom.
_SERIES_ORDERS = ((3.0, 15), (2.0, 12), (1.0, 7), (0.5, 6))


@cache
def nonzero_pairs(orbitals_a: int, orbitals_b: int) -> dict[tuple[int, int], list[tuple[int, int]]]:
    """The distinct overlaps that symmetry allows, each with all its copies."""
    copies: dict[tuple[int, ...], list[tuple[int, int]]] = {}
    for mu, nu in np.ndindex(orbitals_a, orbitals_b):
        if M[mu] == M[nu]:
            copies.setdefault((L[mu], L[nu], abs(M[mu])), []).append((mu, nu))
    return {same[0]: same for same in copies.values()}


def resonance_integral(a: Element, b: Element, mu: int, nu: int, r: np.ndarray) -> np.ndarray:
    """½ (βμ + βν) Sμν in eV, at the distances r in Å."""
    la, lb = L[mu], L[nu]
    zeta_a, zeta_b = a.zeta[la], b.zeta[lb]
    # The volume element is (ξ + η)(ξ − η), and an orbital trades l radii for coordinates.
    factors = [_FROM_A] * (a.shell - la) + [_FROM_B] * (b.shell - lb)
    factors += [_angular_part(mu, _HEIGHT_A), _angular_part(nu, _HEIGHT_B)]
    factors += [_RADIUS_SQUARED] * abs(M[mu])
    polynomial = np.full((1, 1), 0.5 if M[mu] else 1.0)  # the mean around the axis
    for factor in factors:
        polynomial = _multiply(polynomial, factor)

    half = r / (2 * ANGSTROM_PER_BOHR)
    p, t = (zeta_a + zeta_b) * half, (zeta_a - zeta_b) * half
    light = min(a.shell, b.shell) <= 2 and max(a.shell, b.shell) <= 3
    light &= max(a.orbitals, b.orbitals) < SPD
    terms = _mulliken_products(p, t, polynomial, _SERIES_ORDERS[-1:] if light else _SERIES_ORDERS)
    norms = radial_norm(a.shell, zeta_a) * radial_norm(b.shell, zeta_b)
    overlap = norms / 2 * half ** (a.shell + b.shell + 1) * terms
    return np.asarray((a.beta[la] + b.beta[lb]) / 2 * overlap)


def _angular_part(orbital: int, height: np.ndarray) -> np.ndarray:
    """Times rˡ, and without its power of the distance from the axis."""
    l, m = L[orbital], abs(M[orbital])
    if (l, m) == (2, 0):
        return np.sqrt(5) * (_multiply(height, height) - _RADIUS_SQUARED / 2)
    return (1, np.sqrt(3), np.sqrt(15) / max(m, 1))[l] * (height if l > m else np.ones((1, 1)))


def _multiply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    result = np.zeros(np.add(left.shape, right.shape) - 1)
    for (i, j), coefficient in np.ndenumerate(right):
        result[i : i + left.shape[0], j : j + left.shape[1]] += coefficient * left
    return result


def _mulliken_products(
    p: np.ndarray, t: np.ndarray, polynomial: np.ndarray, orders: tuple[tuple[float, int], ...]
) -> np.ndarray:
    """Σ c[i, j] Aᵢ(p) Bⱼ(t). The factor exp(−p) moves from A to B, where it prevents overflow."""
    a = [1 / p]
    for i in range(1, len(polynomial)):
        a.append((1 + i * a[-1]) / p)
    exponent = -t[:, None] * _ETA
    weight = np.exp(exponent - p[:, None])
    for bound, order in orders:
        small = np.abs(t) <= bound
        series = np.polyval([1 / factorial(n) for n in range(order, -1, -1)], exponent[small])
        weight[small] = series * np.exp(-p[small, None])
    b = (weight * _ETA_WEIGHTS) @ np.vander(_ETA, polynomial.shape[1], increasing=True)
    return np.asarray(((np.transpose(a) @ polynomial) * b).sum(axis=1))
