"""Iterative refinement, and recursive inverse factorization (Rubensson's thesis, 5.2.2).

With δ = Zᵀ S Z − I, the step Z ← Z (I − δ/2 + 3δ²/8) cubes the error, and converges wherever
‖δ‖₂ < 1. Truncation does not accumulate, since each step measures δ afresh.

The factors of the two diagonal blocks of S always give such a start. Here all blocks of one level
are refined at once, as one block-diagonal matrix, so the recursion is a loop.
"""

from math import inf

import numpy as np

from distdm.algebra.entries import map_entries
from distdm.algebra.matrix import Matrix
from distdm.spectrum.bounds import lanczos_bounds

MOST_STEPS = 40  # each lifts a small eigenvalue more than twofold: enough for a condition of 1e14
DIVERGED = 1e6  # a bound on ‖δ‖; it is at most the order of the matrix while ‖δ‖₂ < 1
_CUBIC = 0.1  # a bound on ‖δ‖ below which only truncation keeps it from falling tenfold
_LEAF_ROWS = 8


class NotDefinite(Exception):  # noqa: N818
    """S is not positive definite, or truncation has made it look so."""


def factor_error(overlap: Matrix, z: Matrix, threshold: float) -> Matrix:
    half = overlap.product(z, threshold / max(1.0, z.norms().spectral_bound))
    return z.transpose().product(half, threshold).affine(1.0, -1.0)


def refine(overlap: Matrix, z: Matrix, threshold: float) -> Matrix:
    last = inf
    for _ in range(MOST_STEPS):
        error = factor_error(overlap, z, threshold)
        size = error.norms().spectral_bound
        if not size < DIVERGED:
            break
        if last < _CUBIC and size > last / 10:
            return z
        error = error.add(0.5, error.transpose(), 0.5, threshold)
        z = z.product(error.quadratic(3 / 8, -1 / 2, 0.0, threshold), threshold, b=1.0)
        if size**3 <= threshold:
            return z
        last = size
    raise NotDefinite


def from_diagonal(overlap: Matrix, threshold: float) -> Matrix:
    z = _inverse_roots(overlap)
    high = lanczos_bounds(factor_error(overlap, z, threshold)).high + 1
    return refine(overlap, z.affine(high**-0.5, 0.0), threshold)


def recursively(overlap: Matrix, threshold: float) -> Matrix:
    z, rows = from_diagonal(_diagonal_blocks(overlap, _LEAF_ROWS), threshold), _LEAF_ROWS
    while rows < overlap.layout.size:
        rows *= 2
        z = refine(_diagonal_blocks(overlap, rows), z, threshold)
    return z


def _inverse_roots(overlap: Matrix) -> Matrix:
    return overlap.diagonal(overlap.layout, 1 / np.sqrt(overlap.local_diagonal()))


def _diagonal_blocks(matrix: Matrix, rows: int) -> Matrix:
    return map_entries(matrix, lambda i, j, value: value * (i // rows == j // rows))
