"""Second-order spectral projection: the default solver, and the fastest wherever there is a gap.

X₀ is the Fock matrix with its spectrum reversed and mapped into [0, 1]. Each step takes

    X² (down)    or    2X − X² (up),

whichever moves the trace towards N (Niklasson, Phys. Rev. B 66, 155115 (2002)).

With an estimate of the gap, the first steps stretch the spectrum past 0 or 1 and fold it back,
which halves their number (Rubensson, J. Chem. Theory Comput. 7, 1233 (2011)). Here the estimate
need not be a bound: the result is checked, and plain steps start again if it was too far off.

The iteration needs no tolerance. A plain step changes X by exactly X − X², whose norm bounds every
eigenvalue's distance from 0 or 1. Later steps square that bound, and the last is the one that takes
it below what truncation or rounding has already done to the subspace (Rubensson's thesis, 3.3.2).
"""

from math import ceil, inf, log, log2, sqrt
from typing import Any, NamedTuple

import numpy as np

from distdm import progress
from distdm.algebra.matrix import Matrix
from distdm.density.defect import NO_GAP, Defect, finest_error, proven_gap, resolution
from distdm.density.problem import Problem, Solution
from distdm.spectrum.lanczos import Gap

_FOLD_UNTIL = 0.02  # of the gap's edges from 0 and 1; from here on folding saves no step
_SMEARED_STEPS = range(10, 20)  # without a gap, one of these is a fair density, smeared by 1 eV
_STEPS_PER_E_FOLD, _LAST_STEPS = 4.1, 20  # steps grow as 4.1 ln(width / gap) (Niklasson)
_TYPICAL_GAP = 0.1  # of the spectral width, where there is no estimate


class Step(NamedTuple):
    """(s x + 1 − s)² if `down`, else 1 − (1 − s x)², for the stretch s ≥ 1."""

    down: bool
    stretch: float = 1.0

    @property
    def coefficients(self) -> tuple[float, float, float]:
        s = self.stretch
        return (s * s, 2 * s * (1 - s), (1 - s) ** 2) if self.down else (-s * s, 2 * s, 0.0)

    def forward(self, x: Any) -> Any:
        a, b, c = self.coefficients
        return (a * x + b) * x + c

    def backward(self, y: Any) -> Any:
        """The inverse on the rising branch, where the gap lies."""
        y = np.clip(y, 0.0, 1.0)
        return (np.sqrt(y) + self.stretch - 1 if self.down else 1 - np.sqrt(1 - y)) / self.stretch


class Edges(NamedTuple):
    """Where the gap begins and ends in the spectrum of X."""

    empty: float
    filled: float

    def after(self, *steps: Step) -> "Edges":
        empty, filled = self
        for step in steps:
            empty, filled = step.forward(empty), step.forward(filled)
        return Edges(empty, filled)

    @property
    def error(self) -> float:
        return max(self.empty, 1 - self.filled)

    @property
    def empty_is_worse(self) -> bool:
        return self.empty > 1 - self.filled


def solve(problem: Problem) -> Solution:
    bounds, gap = problem.bounds, problem.gap
    if not (gap and bounds.low < gap.homo < gap.lumo < bounds.high):
        return Purification(problem).run(None)
    folded = Purification(problem).run(gap)
    return Purification(problem).run(None).after(folded) if folded.failure else folded


def folds(edges: Edges, most: int) -> list[Step]:
    """The accelerated steps for a gap."""
    steps: list[Step] = []
    while edges.error > _FOLD_UNTIL and len(steps) < most:
        steps.append(Step(edges.empty_is_worse, 2 / (2 - edges.error)))
        edges = edges.after(steps[-1])
    return steps


def _steps_to(error: float, known: Edges | None, done: int) -> int:
    """About how many are left. Once the gap is known, every two square the error."""
    if known and 0 < error < known.error < 1:
        return ceil(2 * log2(log(error) / log(known.error)))
    return max(_LAST_STEPS - done, _LAST_STEPS // 2) if known is None else 0


class Purification:
    """One run. A subclass may truncate in another way, or look at the iterates as they pass."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.steps: list[Step] = []
        self.seen: list[Defect] = []
        self.enough = finest_error(problem.threshold)  # the eigenvalues' error at which to stop
        self.most_steps = _LAST_STEPS - round(
            _STEPS_PER_E_FOLD * log(resolution(problem.threshold))
        )

    def edges_of(self, gap: Gap) -> Edges:
        bounds = self.problem.bounds
        return Edges(*((bounds.high - level) / bounds.width for level in (gap.lumo, gap.homo)))

    def begin(self, a: float, c: float, assumed: Edges | None) -> Matrix:
        """X₀ = a F + c I. `assumed` is the result's gap, here and in `advance`."""
        return self.problem.fock.affine(a, c, self._threshold(assumed or Edges(0.0, _TYPICAL_GAP)))

    def advance(self, x: Matrix, step: Step, assumed: Edges | None) -> Matrix:
        return x.quadratic(
            *step.coefficients, self._threshold(assumed or Edges(0.0, 1.0)), self.problem.pattern
        )

    def _threshold(self, edges: Edges) -> float:
        """Truncation turns the subspace the more, the narrower the gap still is, so begin finely.
        The square root gives the least error for the time."""
        return self.problem.threshold * sqrt(max(edges.filled - edges.empty, 0.0))

    def run(self, gap: Gap | None) -> Solution:
        with progress.task("purification") as advance:
            return self._run(gap, advance)

    def _run(self, gap: Gap | None, advance: progress.Advance) -> Solution:
        occupied, bounds, steps = self.problem.occupied, self.problem.bounds, self.steps
        assumed = self.edges_of(gap) if gap else None
        x = self.begin(-1 / bounds.width, bounds.high / bounds.width, assumed)
        for step in folds(assumed, self.most_steps) if assumed else ():
            assumed = assumed and assumed.after(step)
            x = self.advance(x, step, assumed)
            steps.append(step)

        known: Edges | None = None  # bounds, from when exactly N eigenvalues are surely near 1
        excess = x.trace() - occupied
        smeared, smeared_excess = x, inf
        while len(steps) < self.most_steps:
            if known and known.error <= self.enough:
                empty, filled = proven_gap(steps, self.seen)
                if filled - empty > resolution(self.problem.threshold):
                    levels = (bounds.high - edge * bounds.width for edge in (filled, empty))
                    return Solution(x, len(steps), gap=Gap(*levels))
                break
            if not gap and len(steps) in _SMEARED_STEPS and abs(excess) <= smeared_excess:
                smeared, smeared_excess = x, abs(excess)
            step = Step(known.empty_is_worse if known else excess > 0)
            assumed = assumed and assumed.after(step)
            previous, x = x, self.advance(x, step, assumed)
            change = x.trace() - occupied - excess
            defect = Defect(len(steps), excess, abs(change), previous.distance(x).spectral_bound)
            del previous
            steps.append(step)
            self.seen.append(defect)
            excess += change
            if (error := defect.error) is not None:
                known = known or Edges(error, 1 - error)
                known = Edges(min(known.empty, error), max(known.filled, 1 - error))
            known = known and known.after(step)
            advance(len(steps), _steps_to(self.enough, known, len(steps)))
            # Folding has scrambled the order of the levels outside the assumed gap.
            if not defect.can_reach_count or assumed and assumed.error > 0.5:
                break
        return Solution(smeared, len(steps), NO_GAP)
