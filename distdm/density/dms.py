"""The functional of the density-matrix searches, with its gradient, line search and diagonal
Hessian.

    Ω(P) = Tr (3P² − 2P³) F,    with F zero in the gap,

has a local minimum at the density (Li, Nunes and Vanderbilt, Phys. Rev. B 47, 10891 (1993)). Millam
and Scuseria, J. Chem. Phys. 106, 5569 (1997), add μ (Tr P − N), and choose μ so that no step
changes the trace.
"""

from collections.abc import Iterator
from math import sqrt
from typing import NamedTuple

import numpy as np

from distdm.algebra.entries import map_entries
from distdm.algebra.matrix import Matrix
from distdm.algebra.pulay import pulay_weights
from distdm.density.minimizers import Search
from distdm.parallel import concatenate_all

_LEVEL_SHIFT = 0.2  # of the Hessian's mean diagonal: smaller or negative entries are raised to it
_DIIS_DEPTH = 8


class Place(NamedTuple):
    p: Matrix
    pf: Matrix
    gradient: Matrix


def place_of(search: Search, p: Matrix) -> Place:
    """∇Ω = H + Hᵀ, with H = 3PF − P (2PF + FP)."""
    threshold = search.threshold
    pf = search.product(p, search.fock, threshold)
    half = search.product(p, pf.add(2.0, pf.transpose(), 1.0, threshold), threshold)
    half = pf.add(3.0, half, -1.0, threshold)
    return Place(p, pf, half.add(1.0, half.transpose(), 1.0, threshold))


class Hessian:
    """∂²Ω/∂Pᵢⱼ², from the diagonals of P, F and PF."""

    def __init__(self, search: Search, place: Place) -> None:
        self._search, layout = search, place.p.layout
        self._p, self._f, self._pf = (
            concatenate_all(layout.comm, m.local_diagonal().copy())
            for m in (place.p, search.fock, place.pf)
        )
        every, self._floor = np.arange(layout.size), 0.0
        self._floor = _LEVEL_SHIFT * self._entries(every, every).mean()
        self._mobility = 1 / self._entries(every, every)

    def _entries(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        p, f, pf = self._p, self._f, self._pf
        entries = (3 - 2 * p[j]) * f[i] + (3 - 2 * p[i]) * f[j] - 4 * (pf[i] + pf[j])
        return np.maximum(entries, self._floor)

    def constrained(self, place: Place) -> Place:
        """With μ in the gradient."""
        gradient = place.gradient
        diagonal = concatenate_all(gradient.layout.comm, gradient.local_diagonal().copy())
        mu = -float(np.average(diagonal, weights=self._mobility))
        return place._replace(gradient=gradient.affine(1.0, mu, self._search.threshold))

    def descent(self, gradient: Matrix) -> Matrix:
        confined, threshold = self._search.confined(gradient), self._search.threshold
        return map_entries(confined, lambda i, j, value: -value / self._entries(i, j), threshold)


class Diis:
    """The mean of the last places that has the least gradient."""

    def __init__(self, search: Search) -> None:
        self._threshold, self._places = search.threshold, list[Place]()
        self._overlaps = np.zeros((0, 0))

    def best_with(self, place: Place) -> Place:
        self._places = places = [*self._places, place][-_DIIS_DEPTH:]
        self._overlaps = np.pad(self._overlaps, (0, 1))[-_DIIS_DEPTH:, -_DIIS_DEPTH:]
        self._overlaps[-1] = self._overlaps[:, -1] = [
            o.gradient.inner(place.gradient) for o in places
        ]
        weights = pulay_weights(place.p.layout.comm, self._overlaps)
        return Place(*(self._mean(matrices, weights) for matrices in zip(*places, strict=True)))

    def _mean(self, matrices: tuple[Matrix, ...], weights: np.ndarray) -> Matrix:
        mean = matrices[0].affine(weights[0], 0.0)
        for matrix, weight in zip(matrices[1:], weights[1:], strict=True):
            mean = mean.add(1.0, matrix, weight)
        return mean.truncate(self._threshold)


def conjugate_gradients(
    search: Search, start: Matrix, is_constrained: bool
) -> Iterator[tuple[Matrix, Matrix]]:
    """The constrained search is also preconditioned."""
    place, last, diis = place_of(search, start), None, Diis(search)
    hessian = Hessian(search, place) if is_constrained else None
    while True:
        place = hessian.constrained(place) if hessian else place
        yield place.p, place.gradient
        place = diis.best_with(place) if search.settings.cg_diis else place
        gradient = search.confined(place.gradient)
        descent = (
            hessian.descent(gradient) if hessian else gradient.affine(-1.0, 0.0, search.threshold)
        )
        direction = search.conjugate(gradient, descent, last)
        last, step = (gradient, descent, direction), _line_minimum(search, place, direction)
        if step is None:
            return
        place = place_of(search, place.p.add(1.0, direction, step, search.threshold))


def _line_minimum(search: Search, place: Place, direction: Matrix) -> float | None:
    """Ω(P + tH) = Ω + b t + c t² + d t³."""
    length, threshold = direction.norms().spectral_bound, search.line_threshold
    if not length > 0:
        return None
    h = direction.affine(1 / length, 0.0, threshold)
    hh, hf, hp = (search.product(h, other, threshold) for other in (h, search.fock, place.p))
    b, d = place.gradient.inner(h), -2 * hh.inner(hf)
    c = 3 * hh.inner(search.fock) - 4 * hh.inner(place.pf) - 2 * hp.transpose().inner(hf)
    if not (c > 0 and c * c > 3 * b * d):
        return None
    return -b / (c + sqrt(c * c - 3 * b * d)) / length
