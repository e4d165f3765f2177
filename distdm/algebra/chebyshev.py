"""Chebyshev series of a symmetric matrix X whose spectrum lies in [−1, 1].

Paterson and Stockmeyer's scheme (SIAM J. Comput. 2, 60 (1973)) needs about 2√n products for degree
n. With T₀ … Tₖ stored, and Tⱼₖ₊ᵢ = 2 Tᵢ Tⱼₖ − Tⱼₖ₋ᵢ, the series is one in Y = Tₖ whose coefficients
are matrices, and Clenshaw's recurrence sums that.
"""

from collections.abc import Callable
from math import isqrt

import numpy as np

from distdm.algebra.matrix import Matrix

_OVERSAMPLING = 4  # nodes per coefficient, which keeps higher terms from folding back
_ROUNDING = 1e-14  # of the largest coefficient: smaller ones are noise


def coefficients_of(function: Callable[[np.ndarray], np.ndarray], degree: int) -> np.ndarray:
    from scipy.fft import dct

    nodes = _OVERSAMPLING * (degree + 1)
    series = dct(function(np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes)))[: degree + 1] / nodes
    series[0] /= 2
    return series


def degree_for(function: Callable[[np.ndarray], np.ndarray], error: float, most: int) -> int:
    """The lowest degree whose remainder is within `error`; more than `most` if none is."""
    sizes = np.abs(coefficients_of(function, 2 * most))
    remainders = np.cumsum((sizes * (sizes > _ROUNDING * sizes.max()))[::-1])[::-1]
    return max(int((remainders > error).sum()) - 1, 1)


class Series:
    """The stored polynomials of X, for series of about `degree`."""

    def __init__(
        self, x: Matrix, degree: int, threshold: float, pattern: Matrix | None = None
    ) -> None:
        self._threshold, self._pattern = threshold, pattern
        self.products = 0
        self._stored = t = [x.affine(0.0, 1.0), x]
        for n in range(2, max(isqrt(degree + 1), 2) + 1):
            t.append(self._twice(t[n // 2], t[(n + 1) // 2], t[n % 2]))

    def traces(self, degree: int) -> np.ndarray:
        """Tr Tₙ(X), from n = 0."""
        *low, step = self._stored
        traces, before, giant = [t.trace() for t in low], low[0], step
        while True:
            middle = len(traces)
            traces.append(giant.trace())
            traces += [2 * giant.inner(t) - traces[middle - i] for i, t in enumerate(low) if i]
            if len(traces) > degree:
                return np.array(traces[: degree + 1])
            before, giant = giant, self._twice(giant, step, before)

    def sum(self, coefficients: np.ndarray) -> Matrix:
        *low, step = self._stored
        k = len(low)
        table = np.pad(coefficients, (0, -coefficients.size % k))
        for n in range(table.size - 1, k, -1):
            if n % k:
                table[n - 2 * (n % k)] -= table[n]
                table[n] *= 2
        zero = low[0].affine(0.0, 0.0)
        nearer = further = zero
        for j, row in reversed(list(enumerate(table.reshape(-1, k)))):
            term = further.affine(-1.0, row[0], self._threshold)
            for coefficient, t in zip(row[1:], low[1:], strict=True):
                term = term.add(1.0, t, coefficient, self._threshold)
            if nearer is not zero:
                term = term.add(1.0, self._product(nearer, step), 2 if j else 1, self._threshold)
            nearer, further = term, nearer
        return nearer.add(0.5, nearer.transpose(), 0.5, self._threshold)

    def _twice(self, left: Matrix, right: Matrix, less: Matrix) -> Matrix:
        return self._product(left, right).add(2.0, less, -1.0, self._threshold)

    def _product(self, left: Matrix, right: Matrix) -> Matrix:
        self.products += 1
        # Computing one half and mirroring it would make the recurrences unstable.
        return left.product(right, self._threshold, self._pattern)
