"""The levels at the gap, by purify-shift-and-square (Rubensson's thesis, chapter 4).

Purification squeezes the bulk of the spectrum to 0 and 1, and spreads the levels at the gap. For
each side, the iterate X that spreads the wanted ones most is kept, and they are the top of
−(X − ½)². The purification is run here, so any solver's density will do.

Where no iterate serves, or the residuals stay too large, shift-and-project takes over: it needs
only the Fock matrix and the density, and more products.
"""

import logging
from dataclasses import replace
from math import sqrt
from typing import NamedTuple

import numpy as np

from distdm.algebra.matrix import Matrix
from distdm.density.defect import proven_gap
from distdm.density.problem import Problem
from distdm.density.sp2 import Edges, Purification, Step
from distdm.errors import ConvergenceError
from distdm.spectrum.eigenpairs import Pairs, Request, find_pairs, rayleigh_ritz, whole_levels
from distdm.spectrum.lanczos import Gap, estimate_gap
from distdm.spectrum.transformations import TRANSFORMATIONS, Ramp

_log = logging.getLogger(__name__)

PURIFIED = "purify-"
DEFAULT_METHODS = ("purify-shift-and-square", "shift-and-project")

# A level's error is about its residual squared over the spectral width.
_RESIDUAL_SHARE = 20.0  # × threshold × width
_FINEST_THRESHOLD = 1e-9  # levels are then exact to rounding
_FAINTEST = 0.03  # the last wanted level's distance from 0 or 1; nearer, truncation blurs it
_DOMINANCE = 0.5  # the other side's distance from its end, over the last wanted level's
_RETREAT = 0.75  # ½ would just balance the two sides
_CLEARANCE = 0.8  # keeps the centre inside the gap, although its edges are estimates
_PLAIN_CENTRE = 0.25  # of the gap, from the wanted edge
_DENSE_ROWS, _DENSE_ROWS_PER_PAIR = 48, 8  # with fewer, Lanczos would span the whole space


class Frontier(NamedTuple):
    occupied: Pairs
    virtual: Pairs
    applications: int  # of a matrix to a vector, by the transformed operators


def find_frontier(
    problem: Problem, density: Matrix, count: int | None, methods: tuple[str, ...] = DEFAULT_METHODS
) -> Frontier:
    """`count` pairs on each side, and more where that would cut through a degenerate level; or with
    None, just one HOMO and one LUMO. `methods` are tried in turn."""
    layout, bounds, occupied = problem.fock.layout, problem.bounds, problem.occupied
    problem = replace(problem, threshold=max(problem.threshold, _FINEST_THRESHOLD), pattern=None)
    degenerate = problem.threshold * bounds.width if count else None
    available = (occupied, layout.size - occupied)
    counts = [min(count or 1, levels) for levels in available]
    if layout.size <= _DENSE_ROWS + _DENSE_ROWS_PER_PAIR * max(counts):
        every = rayleigh_ritz(problem.fock, np.eye(layout.local_size, layout.size, layout.first))
        sides = every.take(np.arange(occupied)[::-1]), every.take(slice(occupied, None))
        below, above = (whole_levels(s, n, degenerate) for s, n in zip(sides, counts, strict=True))
        return Frontier(below, above, layout.size)

    gap = (
        estimate_gap(problem.fock, density, bounds.width) if all(available) else Gap(*bounds[::-1])
    )
    residual = _RESIDUAL_SHARE * problem.threshold * bounds.width
    # Levels thin out towards a band's edge: take their number to grow as the depth squared.
    requests = [
        Request(n, edge + (end - edge) * sqrt(n / (levels + 1)) / 2, end, residual, degenerate)
        for n, levels, edge, end in zip(counts, available, gap, bounds, strict=True)
    ]
    purified: list[Ramp | None] = [None, None]
    if all(available) and any(method.startswith(PURIFIED) for method in methods):
        purified = _Spreading(problem, density, gap, requests).ramps()
    found, applications = [], 0
    for side, request in enumerate(requests):
        pairs = (
            None
            if request.wanted
            else Pairs(np.empty(0), np.empty(0), np.empty((layout.local_size, 0)))
        )
        for method in methods:
            plain = _plain_ramp(problem, density, gap, side == 0)
            ramp = purified[side] if method.startswith(PURIFIED) else plain
            if pairs is None and ramp:
                operator = TRANSFORMATIONS[method.removeprefix(PURIFIED)](ramp)
                pairs = find_pairs(problem.fock, ramp, operator, request)
                applications += ramp.applications
                _log.debug(f"{method}: {ramp.applications} products, found: {bool(pairs)}")
        if pairs is None:
            raise ConvergenceError(
                f"the {('occupied', 'empty')[side]} levels have not converged. Ask for a "
                "tighter accuracy, or for none of them with --frontier 0."
            )
        found.append(pairs)
    return Frontier(found[0], found[1], applications)


def _plain_ramp(problem: Problem, density: Matrix, gap: Gap, occupied: bool) -> Ramp:
    low, high = problem.bounds
    scale, offset = np.array((1, -low) if occupied else (-1, high)) / (high - low)
    edge = scale * (gap.homo if occupied else gap.lumo) + offset
    centre = edge + _PLAIN_CENTRE * gap.width / (high - low)
    return Ramp(
        problem.fock, scale, offset, lambda f: scale * f + offset, edge, centre, density, occupied
    )


class _Spreading(Purification):
    """Plain steps, which keep the levels in order, until the gap is proven."""

    def __init__(
        self, problem: Problem, density: Matrix, gap: Gap, requests: list[Request]
    ) -> None:
        super().__init__(problem)
        self._density, self._gap, self._requests = density, gap, requests
        self._best: list[tuple[float, int, Ramp] | None] = [None, None]
        self.enough = 0.5

    def ramps(self) -> list[Ramp | None]:
        """For each side the best iterate, if its centre surely lies in the gap."""
        if self.run(None).failure:
            return [None, None]
        proven = Edges(*proven_gap(self.steps, self.seen))
        ramps: list[Ramp | None] = []
        for side, best in enumerate(self._best):
            if best:
                empty, filled = proven.after(*self.steps[: best[1]])
                own, other = (1 - filled, 1 - empty) if side == 0 else (empty, filled)
            ramps.append(best[2] if best and own < best[2].centre < other else None)
        return ramps

    def advance(self, x: Matrix, step: Step, assumed: Edges | None) -> Matrix:
        steps = (*self.steps, step)
        edges = self.edges_of(self._gap).after(*steps)
        x = super().advance(x, step, edges)
        for side, request in enumerate(self._requests):
            ramp = self._ramp(x, steps, side == 0)
            first, last = ramp.height(np.array([self._gap[side], request.deepest]))
            other = 1 - float(ramp.height(np.array(self._gap[1 - side])))
            # Where the other side's levels would be as near ½, the centre moves away from them.
            rivalry = max(other - _DOMINANCE * last, 0.0)
            centre = 0.5 - _RETREAT * rivalry
            if last >= _FAINTEST and first < _CLEARANCE * centre:
                # The wanted levels' spread, as a share of all that Lanczos must look through.
                merit = (first - last) / (first + rivalry)
                if merit > (self._best[side] or (0.0,))[0]:
                    self._best[side] = (merit, len(steps), replace(ramp, edge=first, centre=centre))
        return x

    def _ramp(self, x: Matrix, steps: tuple[Step, ...], occupied: bool) -> Ramp:
        scale, offset = (-1.0, 1.0) if occupied else (1.0, 0.0)
        bounds = self.problem.bounds

        def height(levels: np.ndarray) -> np.ndarray:
            values = (bounds.high - levels) / bounds.width
            for step in steps:
                values = step.forward(values)
            return scale * values + offset

        return Ramp(x, scale, offset, height, 0.0, 0.5, self._density, occupied)
