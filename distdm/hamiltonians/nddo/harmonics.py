"""The angular parts of s, p and d orbitals, and the multipoles of their products."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss, legval

S, X, Y, Z = range(4)  # then x² − y², xz, z², yz, xy
SP, SPD = 4, 9  # orbitals
L = (0, 1, 1, 1, 2, 2, 2, 2, 2)
M = (0, 1, -1, 0, 2, 1, 0, -1, -2)  # about the z axis; negative for a sine

# Each d orbital as a quadratic form. They are orthonormal as matrices.
D_FORMS = np.array(
    [
        [[1, 0, 0], [0, -1, 0], [0, 0, 0]],
        [[0, 0, 1], [0, 0, 0], [1, 0, 0]],
        np.diag([-1, -1, 2]) / np.sqrt(3),
        [[0, 0, 0], [0, 0, 1], [0, 1, 0]],
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
    ]
) / np.sqrt(2)

_XZ, _ZZ, _XY, _YZ = 5, 6, 8, 7
# By the two orbitals' l and the multipole's: the product and the harmonic that have moment 1.
_UNITS = {
    (0, 0, 0): (S, S, S), (1, 1, 0): (X, X, S), (2, 2, 0): (_XZ, _XZ, S),
    (0, 1, 1): (S, X, X), (1, 2, 1): (Z, _XZ, X),
    (1, 1, 2): (X, Z, _XZ), (0, 2, 2): (S, _XZ, _XZ), (2, 2, 2): (_XZ, _YZ, _XY),
}  # fmt: skip
_HEIGHTS = 5  # of the quadrature, which is then exact up to degree 9

Channel = tuple[int, int, int]  # the two orbitals' l, rising, and the multipole's


@cache
def _quadrature() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unit vectors, weights of sum 1, and the orbitals' values."""
    z, weights = np.repeat(leggauss(_HEIGHTS), 2 * _HEIGHTS, axis=1)
    angles = np.tile(np.arange(2 * _HEIGHTS) * np.pi / _HEIGHTS, _HEIGHTS)
    n = np.array([np.sqrt(1 - z**2) * np.cos(angles), np.sqrt(1 - z**2) * np.sin(angles), z])
    d = np.einsum("aij,in,jn->an", D_FORMS, n, n)
    values = np.vstack((np.ones_like(z), np.sqrt(3) * n, np.sqrt(7.5) * d))
    return n, weights / weights.sum(), values


@cache
def angular_integrals(k: int) -> np.ndarray:
    """The factor of Slater's Rᵏ in each one-centre (μν|λσ)."""
    n, weights, values = _quadrature()
    products = (values[:, None] * values * weights).reshape(SPD**2, -1)
    return (products @ legval(n.T @ n, np.eye(k + 1)[k]) @ products.T).reshape((SPD,) * 4)


@cache
def moments() -> dict[Channel, np.ndarray]:
    """By two orbitals and a harmonic: how much of that point-charge multipole their product has
    (Thiel and Voityuk, Theor. Chim. Acta 81, 391 (1992)). Octupoles and beyond are left out."""
    _, weights, values = _quadrature()
    gaunt = np.einsum("in,jn,kn,n->ijk", values, values, values, weights).round(14)
    i, j, k = np.meshgrid(L, L, L, indexing="ij")
    shape = np.where(np.arange(SPD) == _ZZ, 2 / np.sqrt(3), 1.0)  # its charges lie otherwise
    return {
        (low, high, l): (np.minimum(i, j) == low)
        * (np.maximum(i, j) == high)
        * (k == l)
        * (gaunt / gaunt[unit] * shape)
        for (low, high, l), unit in _UNITS.items()
    }
