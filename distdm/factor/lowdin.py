"""Löwdin's factor S^(−1/2). It is symmetric, and does not depend on the order of the rows."""

from math import sqrt

import numpy as np

from distdm.algebra.chebyshev import Series, coefficients_of, degree_for
from distdm.algebra.matrix import Matrix
from distdm.errors import InputError
from distdm.factor.refinement import DIVERGED, MOST_STEPS, NotDefinite, factor_error, refine
from distdm.spectrum.bounds import lanczos_bounds
from distdm.spectrum.lanczos import extreme_ritz_values

_LOWEST_SCALED = 0.03  # stretching for a lower edge would fold the top of the spectrum onto 0
_LANCZOS_STEPS = 100
_MOST_DEGREE = 2**14  # serves a condition number of a million
_SERIES_HOLDS = 1e-3  # a larger ‖δ‖ means that levels lie below the series' interval
_LOWER = 4.0
_HANDOVER = 1e-3  # a bound on ‖δ‖ from which one refinement is enough


def by_iteration(overlap: Matrix, threshold: float) -> Matrix:
    """Coupled Newton-Schulz steps (Jansík et al., J. Chem. Phys. 126, 124104 (2007)):

        T = √α (3 − α Z Y) / 2,    Z ← T Z,    Y ← Y T,

    from Z = I and Y = S. The stretch α is Chen and Chow's for an estimate of the lowest level.
    These steps keep their truncation errors, so a refinement takes the place of the last.
    """
    high = lanczos_bounds(overlap).high
    low = extreme_ritz_values(overlap)[0] / high
    y, z = overlap.affine(1 / high, 0.0, threshold), overlap.affine(0.0, 1.0)
    mixed = y
    for _ in range(MOST_STEPS):
        size = mixed.affine(1.0, -1.0).norms().spectral_bound
        if not size < DIVERGED:
            break
        if size <= max(threshold ** (1 / 3), _HANDOVER):
            return refine(overlap, z.affine(high**-0.5, 0.0), threshold)
        edge = min(max(low, _LOWEST_SCALED), 1.0)
        alpha = 3 / (1 + sqrt(edge) + edge)
        low = alpha * low * (3 - alpha * low) ** 2 / 4
        step = mixed.affine(-(alpha**1.5) / 2, 1.5 * sqrt(alpha))
        y, z = y.product(step, threshold), step.product(z, threshold)
        mixed = z.product(y, threshold)
    raise NotDefinite


def by_chebyshev(overlap: Matrix, threshold: float) -> Matrix:
    """The series of 1/√x, as in AMPAC. Its degree grows as the root of the condition number."""
    high, low = lanczos_bounds(overlap).high, extreme_ritz_values(overlap, _LANCZOS_STEPS)[0]
    holds = _SERIES_HOLDS + threshold**0.5
    while low > 0:
        low /= _LOWER  # Lanczos approaches it from above
        middle, half = (high + low) / 2, (high - low) / 2

        def inverse_root(x: np.ndarray, middle: float = middle, half: float = half) -> np.ndarray:
            return (middle + half * x) ** -0.5

        degree = degree_for(inverse_root, threshold, _MOST_DEGREE)
        if degree > _MOST_DEGREE:
            by_iteration(overlap, threshold)  # raises if S is singular
            raise InputError(
                "the overlap is too ill-conditioned for a Chebyshev series. Use the inverse "
                "factor 'lowdin'."
            )
        series = Series(overlap.affine(1 / half, -middle / half), degree, threshold / degree)
        z = series.sum(coefficients_of(inverse_root, degree))
        if factor_error(overlap, z, threshold).norms().spectral_bound < holds:
            return z
    raise NotDefinite
