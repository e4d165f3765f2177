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

from math import inf, log, sqrt
from typing import NamedTuple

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

    def forward(self, x: float) -> float:
        a, b, c = self.coefficients
        return (a * x + b) * x + c

    def backward(self, y: float) -> float:
        """The inverse on the rising branch, where the gap lies."""
        y = min(max(y, 0.0), 1.0)
        return (sqrt(y) + self.stretch - 1 if self.down else 1 - sqrt(1 - y)) / self.stretch


class _Edges(NamedTuple):
    """Where the gap begins and ends in the spectrum of X."""

    empty: float
    filled: float

    def after(self, step: Step) -> "_Edges":
        return _Edges(step.forward(self.empty), step.forward(self.filled))

    @property
    def error(self) -> float:
        return max(self.empty, 1 - self.filled)

    @property
    def empty_is_worse(self) -> bool:
        return self.empty > 1 - self.filled


def solve(problem: Problem) -> Solution:
    bounds, gap = problem.bounds, problem.gap
    if not (gap and bounds.low < gap.homo < gap.lumo < bounds.high):
        return _purify(problem, None)
    folded = _purify(problem, gap)
    return _purify(problem, None).after(folded) if folded.failure else folded


def _purify(problem: Problem, gap: Gap | None) -> Solution:
    threshold, occupied, bounds = problem.threshold, problem.occupied, problem.bounds
    most_steps = _LAST_STEPS - round(_STEPS_PER_E_FOLD * log(resolution(threshold)))
    steps: list[Step] = []
    assumed = None
    if gap:
        assumed = _Edges(*((bounds.high - level) / bounds.width for level in (gap.lumo, gap.homo)))
    x = problem.fock.affine(
        -1 / bounds.width, bounds.high / bounds.width, _scaled(threshold, assumed)
    )

    while assumed and assumed.error > _FOLD_UNTIL and len(steps) < most_steps:
        steps.append(Step(assumed.empty_is_worse, 2 / (2 - assumed.error)))
        assumed = assumed.after(steps[-1])
        x = x.quadratic(*steps[-1].coefficients, _scaled(threshold, assumed))

    seen: list[Defect] = []
    known: _Edges | None = None  # bounds, from when exactly N eigenvalues are known to be near 1
    excess = x.trace() - occupied
    smeared, smeared_excess = x, inf
    while len(steps) < most_steps:
        if known and known.error <= finest_error(threshold):
            # Truncation splits a degenerate level at random, and the iteration then converges.
            if proven_gap(steps, seen) > resolution(threshold):
                return Solution(x, len(steps))
            break
        if not gap and len(steps) in _SMEARED_STEPS and abs(excess) <= smeared_excess:
            smeared, smeared_excess = x, abs(excess)
        step = Step(known.empty_is_worse if known else excess > 0)
        previous, x = x, x.quadratic(*step.coefficients, threshold)
        change = x.trace() - occupied - excess
        seen.append(Defect(len(steps), excess, abs(change), previous.distance(x).spectral_bound))
        del previous
        steps.append(step)
        excess += change
        if (error := seen[-1].error) is not None:
            known = known or _Edges(error, 1 - error)
            known = _Edges(min(known.empty, error), max(known.filled, 1 - error))
        known = known and known.after(step)
        assumed = assumed and assumed.after(step)
        # Folding has scrambled the order of the levels outside the assumed gap.
        if not seen[-1].can_reach_count or assumed and assumed.error > 0.5:
            break
    return Solution(smeared, len(steps), NO_GAP)


def _scaled(threshold: float, edges: _Edges | None) -> float:
    """Truncation turns the subspace the more, the narrower the gap still is, so begin finely.
    The square root gives the least error for the time."""
    return threshold * sqrt(edges.filled - edges.empty if edges else _TYPICAL_GAP)
