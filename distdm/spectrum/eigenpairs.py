"""The eigenpairs on one side of the gap, through a spectral transformation.

SLEPc finds eigenvectors of the transformed operator. Levels and residuals then come from the Fock
matrix itself (Rayleigh and Ritz), and the density tells on which side each one is.

One Lanczos run sees one vector of a degenerate level. To be complete, runs from new vectors
follow, orthogonal to all that is known, until the best that they find lies beyond those wanted.
"""

from typing import NamedTuple

import numpy as np

from distdm.algebra.matrix import Matrix
from distdm.spectrum.operator import Krylov, converged_vectors, lanczos
from distdm.spectrum.transformations import Ramp, Transformed

_SMALLEST_BASIS = 12  # SLEPc tests for convergence only once the basis is full
_MOST_RESTARTS = 300
_MOST_STRAYS = 1
_MOST_RUNS = 100  # one for each further copy of a degenerate level
# Lanczos's share of the allowed residual. So small, because a vector of the second level passes for
# converged while it holds less of the first than this residual over their distance.
_SAFETY = 2e-3
_RESOLUTION = 2e-7  # of the spectrum: levels nearer than this are not worth telling apart
_GRID = np.linspace(0, 1, 65)[1:]


class Pairs(NamedTuple):
    """Nearest the gap first."""

    levels: np.ndarray
    residuals: np.ndarray  # ‖F v − level v‖: some eigenvalue is at least this near the level
    vectors: np.ndarray  # this rank's rows, by level

    def take(self, which: np.ndarray | slice) -> "Pairs":
        return Pairs(self.levels[which], self.residuals[which], self.vectors[:, which])


class Request(NamedTuple):
    wanted: int
    deepest: float  # an estimate of the last level wanted
    end: float  # of the spectrum, on this side
    residual: float  # the most allowed
    degenerate: float | None  # levels this near are one; None if copies need not be found


def rayleigh_ritz(fock: Matrix, vectors: np.ndarray) -> Pairs:
    """The best eigenpairs in the span of orthonormal `vectors`, from the lowest level up."""
    comm = fock.layout.comm
    images = np.column_stack([fock.apply(np.ascontiguousarray(v)) for v in vectors.T])
    projected = comm.reduce(vectors.T @ images)
    levels, rotation = comm.bcast(np.linalg.eigh(projected) if comm.rank == 0 else None)
    vectors = vectors @ rotation
    squares = np.square(images @ rotation - vectors * levels).sum(axis=0)
    return Pairs(levels, np.sqrt(comm.bcast(comm.reduce(squares))), vectors)


def whole_levels(pairs: Pairs, count: int, degenerate: float | None) -> Pairs:
    """The first `count`, and the other copies of the last one's level."""
    if degenerate is not None and 0 < count < pairs.levels.size:
        count += int((np.abs(pairs.levels[count:] - pairs.levels[count - 1]) <= degenerate).sum())
    return pairs.take(slice(count))


def find_pairs(fock: Matrix, ramp: Ramp, operator: Transformed, request: Request) -> Pairs | None:
    """None if the transformation does not yield them as precisely as asked."""
    layout, inward = fock.layout, 1 if ramp.occupied else -1
    # An error along another eigenvector weighs in F's residual by their levels' distance, and in
    # the operator's by that of their transformed values.
    others = request.deepest + _GRID * (request.end - request.deepest)
    values = operator.value(ramp.height(np.append(request.deepest, others)))
    slope = np.abs((values[1:] - values[0]) / (others - request.deepest)).min()
    finest = min(_RESOLUTION * abs(request.end - request.deepest), request.residual / 10)
    tolerance = slope * max(_SAFETY * request.residual, finest)
    known: list[np.ndarray] = []
    best = None
    for run in range(_MOST_RUNS):
        missing = max(request.wanted - (best.levels.size if best else 0), 1)
        basis = max(2 * missing + 2, _SMALLEST_BASIS)
        if len(known) + basis > layout.size:
            return None
        krylov = Krylov(missing, basis, tolerance, _MOST_RESTARTS, run)
        with lanczos(layout, operator.action, krylov, known) as solver:
            found = converged_vectors(solver)[:missing]
        if not found:
            return None
        known += found
        pairs = rayleigh_ritz(fock, np.column_stack(known))
        weights = [v @ ramp.density.apply(np.ascontiguousarray(v)) for v in pairs.vectors.T]
        filled = layout.comm.bcast(layout.comm.reduce(np.array(weights))) > 0.5
        pairs = pairs.take(np.flatnonzero(filled == ramp.occupied)[::-inward])
        if len(known) - pairs.levels.size > request.wanted + _MOST_STRAYS:
            return None  # the other side's levels are in the way
        before, best = best, pairs
        if pairs.levels.size < request.wanted:
            continue
        chosen = whole_levels(pairs, request.wanted, request.degenerate)
        if request.degenerate is None or _is_complete(before, pairs, chosen, request.degenerate):
            return chosen if chosen.residuals.max() <= request.residual else None
    return None


def _is_complete(before: Pairs | None, now: Pairs, chosen: Pairs, degenerate: float) -> bool:
    """Whether the last run found a level on this side, but none among those chosen."""
    count = chosen.levels.size
    if before is None or not count <= before.levels.size < now.levels.size:
        return False
    return bool(np.abs(before.levels[:count] - chosen.levels).max() <= degenerate)
