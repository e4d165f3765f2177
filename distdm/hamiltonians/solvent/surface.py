"""The matrix A of the surface charges' repulsion, and a sparse factor of its inverse.

Each charge is a Gaussian (York and Karplus, J. Phys. Chem. A 103, 11060 (1999)), so
Aᵢⱼ = erf(ζᵢⱼ r) / r, and Aᵢᵢ is the limit of that over the point's exposure.

The factor is Vecchia's: the points are ordered from coarse to fine, and each column of L makes its
point neutral to the nearest earlier ones. Near charges screen far ones, so L Lᵀ is close to A⁻¹ at
any size (Schäfer, Katzfuss and Owhadi, SIAM J. Sci. Comput. 43, A2019 (2021)).
"""

from math import erf, pi, sqrt

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree
from scipy.special import erfc

from distdm.compiled import kernel
from distdm.hamiltonians.solvent.cavity import Cavity
from distdm.hamiltonians.solvent.charge_sum import CLOSEST_ANGSTROM, SURFACE, ChargeSum
from distdm.parallel import Comm, concatenate_all, gather_all, summed

_POINTLIKE = 4.0  # ζ r, beyond which erf is 1 to 2e-8
_EARLIER = 32  # nearest points that are searched for earlier ones; some 70% of them are
_LEAST_SEPARATION = 1e-6  # Å: two spheres' points may coincide


class Surface:
    """Every method is collective, and takes and gives the values of this rank's points."""

    def __init__(self, cavity: Cavity, charge_sum: ChargeSum, comm: Comm) -> None:
        self._sum, self._comm = charge_sum, comm
        self.diagonal = cavity.exponents * sqrt(2 / pi) / cavity.exposure
        first = int(gather_all(comm, len(cavity.points))[: comm.rank].sum())
        self._mine = slice(first, first + len(cavity.points))
        own = cavity.points, cavity.exponents, self.diagonal, cavity.exposure
        self._points, exponents, diagonal, exposure = (concatenate_all(comm, x) for x in own)
        self._shape = len(cavity.points), len(self._points)

        # What the Gaussians' overlap changes in the sum of point charges.
        reach = _POINTLIKE * sqrt(2) / exponents.min()
        close = cKDTree(cavity.points).sparse_distance_matrix(
            cKDTree(self._points), reach, output_type="ndarray"
        )
        close = close[close["i"] + first != close["j"]]
        i, j, r = close["i"], close["j"], np.maximum(close["v"], _LEAST_SEPARATION)
        zeta = 1 / np.hypot(1 / cavity.exponents[i], 1 / exponents[j])
        exact, is_inside = (1 - erfc(zeta * r)) / r, r < CLOSEST_ANGSTROM
        slopes = (2 / sqrt(pi) * zeta * np.exp(-((zeta * r) ** 2)) - exact + ~is_inside / r) / r**2
        self._overlap = csr_matrix(
            (exact - 1 / np.maximum(r, CLOSEST_ANGSTROM), (i, j)), self._shape
        )
        self._overlap_slopes = csr_matrix((slopes, (i, j)), self._shape)  # over r

        order = np.argsort(np.random.default_rng(0).random(exposure.size) / exposure**2)
        patterns = _nearest_earlier(self._points, order, self._mine)
        values = _factor_columns(patterns, self._points, exponents, diagonal)
        self._factor = csr_matrix(
            (values[patterns >= 0], (np.nonzero(patterns >= 0)[0], patterns[patterns >= 0])),
            self._shape,
        )

    def times(self, charges: np.ndarray) -> np.ndarray:
        own = (self.diagonal - 1 / CLOSEST_ANGSTROM) * charges
        close = self._overlap @ concatenate_all(self._comm, charges)
        return self._sum.potential(charges, SURFACE, SURFACE) + close + own

    def nearly_solve(self, potential: np.ndarray) -> np.ndarray:
        half = self._factor @ concatenate_all(self._comm, potential)
        return summed(self._comm, self._factor.T @ half)[self._mine]

    def slopes(self, charges: np.ndarray) -> np.ndarray:
        """The gradient of the other charges' potential."""
        every = concatenate_all(self._comm, charges)
        close = (self._overlap_slopes @ every)[:, None] * self._points[self._mine]
        close -= self._overlap_slopes @ (every[:, None] * self._points)
        return self._sum.slopes(charges, SURFACE, SURFACE) + close


def _nearest_earlier(points: np.ndarray, order: np.ndarray, mine: slice) -> np.ndarray:
    """For each of this rank's points: near ones that come before it, −1 for none, then itself."""
    turn = np.argsort(order)
    patterns = np.full((mine.stop - mine.start, _EARLIER + 1), -1)
    patterns[:, -1] = np.arange(mine.start, mine.stop)
    for end in 2 ** np.arange(1, len(order).bit_length() + 1):
        chosen = np.flatnonzero((end // 2 <= turn[mine]) & (turn[mine] < end))
        _, found = cKDTree(points[order[:end]]).query(points[mine][chosen], _EARLIER)
        is_earlier = found < turn[mine][chosen, None]
        patterns[chosen, :-1] = np.where(is_earlier, order[found * is_earlier], -1)
    return patterns


@kernel
def _factor_columns(
    patterns: np.ndarray, points: np.ndarray, exponents: np.ndarray, diagonal: np.ndarray
) -> np.ndarray:
    """Each is the last column of C⁻ᵀ, for the Cholesky factor C of A on its pattern."""
    values, c = np.zeros(patterns.shape), np.empty((patterns.shape[1], patterns.shape[1]))
    for column in range(len(patterns)):
        places = np.flatnonzero(patterns[column] >= 0)
        for m in range(len(places)):
            i = patterns[column, places[m]]
            for n in range(m + 1):
                j, square = patterns[column, places[n]], _LEAST_SEPARATION**2
                for axis in range(3):
                    square += (points[i, axis] - points[j, axis]) ** 2
                spread = square / (exponents[i] ** -2 + exponents[j] ** -2)
                entry = (erf(sqrt(spread)) if spread < _POINTLIKE**2 else 1.0) / sqrt(square)
                entry = diagonal[i] if m == n else entry
                for k in range(n):
                    entry -= c[m, k] * c[n, k]
                c[m, n] = sqrt(entry) if m == n else entry / c[n, n]
        for m in range(len(places) - 1, -1, -1):
            entry = 1.0 if m == len(places) - 1 else 0.0
            for n in range(m + 1, len(places)):
                entry -= c[n, m] * values[column, places[n]]
            values[column, places[m]] = entry / c[m, m]
    return values
