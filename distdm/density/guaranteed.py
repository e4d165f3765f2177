"""Purification with a bound on the forward error ‖D̃ − D‖₂ (Rubensson's thesis, 3.3.2).

The error is at most that of the eigenvalues, their distance from 0 and 1, plus that of the
occupied subspace. A step that is off by E turns the subspace by at most ‖E‖ / (ξ − ‖E‖), where ξ is
its gap (Davis and Kahan). So each step may drop in proportion to its gap, estimated beforehand.

The bound does not rest on that estimate. The gaps are proven afterwards, backwards from the last
iterates, whose spectrum is known from X − X², with Weyl's inequality at each step. E counts what is
truncated, what screening skips, and rounding. Spectral bounds are Gershgorin's, which are certain.

Another solver's density is bounded by its distance from such a one.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf, sqrt

from distdm.algebra.matrix import Matrix
from distdm.density import sp2
from distdm.density.problem import Problem, Solution
from distdm.density.sp2 import Edges, Purification, Step
from distdm.parallel import largest
from distdm.spectrum.bounds import Bounds, gershgorin
from distdm.spectrum.lanczos import Gap
from distdm.spectrum.truncation import truncate_within

# Shares of the allowed error. What they leave over goes to a last truncation of the density.
_SUBSPACE_SHARE = 0.5
_EIGENVALUE_SHARE = 0.1
_SCREENING_SHARE = 0.4  # of each step's
_LAST_SHARE = 0.95  # of what is left
_CERTIFICATE_SHARE = 0.1  # for the density that another solver's is compared with

_PLAIN_STEPS = 6  # that follow the folds, about
_ATTEMPTS = 4
_ROUGH_THRESHOLDS = (1e-4, 1e-7, 0.0)  # for estimating the gap; the next if one finds none
_THRESHOLD_PER_ERROR = 0.01  # another solver's first try; each further one is this much finer
_UNIT_ROUNDOFF = 2.0**-53


def solve(problem: Problem, allowed: float, norm: str) -> Solution:
    """With `error_bound` at most `allowed`, or a failure."""
    certain = gershgorin(problem.fock)
    margin = sqrt(_UNIT_ROUNDOFF) * max(certain.width, *map(abs, certain))
    problem = replace(
        problem, bounds=Bounds(certain.low - margin, certain.high + margin), pattern=None
    )
    spent, gap, scale, lowest = Solution(problem.fock, 0), problem.gap, 1.0, inf
    for _ in range(_ATTEMPTS):
        if not (gap and problem.bounds.low < gap.homo < gap.lumo < problem.bounds.high):
            rough, gap = _estimate_gap(problem)
            spent = rough.after(spent)
            if not gap:
                return spent
        run = _Accounted(replace(problem, threshold=0.0), gap, scale * allowed, norm)
        spent = run.run(gap).after(spent)
        bound = inf if spent.failure else run.error_bound(spent.density)
        if bound <= allowed:
            density, removed = truncate_within(spent.density, _LAST_SHARE * (allowed - bound), norm)
            return replace(spent, density=density, error_bound=bound + removed)
        lowest = min(lowest, bound)
        if bound == inf and gap is problem.gap:
            gap = None
        else:
            scale *= max(allowed / bound / 2, _THRESHOLD_PER_ERROR)
    return _unmet(spent, allowed, lowest)


def certify(
    solver: Callable[[Problem], Solution], problem: Problem, allowed: float, norm: str
) -> Solution:
    """Any solver's density, made finer until it is provably within `allowed`."""
    certificate = solve(problem, _CERTIFICATE_SHARE * allowed, norm)
    if certificate.error_bound is None or certificate.failure:
        return _unmet(certificate, allowed, inf) if certificate.is_final else certificate
    threshold, spent = problem.threshold, certificate
    for attempt in range(_ATTEMPTS):
        threshold = (
            _THRESHOLD_PER_ERROR * threshold
            if attempt
            else min(threshold, _THRESHOLD_PER_ERROR * allowed)
        )
        spent = solver(replace(problem, threshold=threshold)).after(spent)
        if spent.failure:
            return spent
        bound = certificate.error_bound + spent.density.distance(certificate.density).spectral_bound
        if bound <= allowed:
            return replace(spent, error_bound=bound)
    return _unmet(spent, allowed, bound)


def _unmet(last: Solution, allowed: float, lowest: float) -> Solution:
    best = f"the best bound is {lowest:.1e}" if lowest < inf else "no bound could be proven"
    failure = (
        f"--density-error {allowed:g} cannot be met: {best}. Rounding over a small gap, or a "
        "fixed pattern, sets a limit; allow a larger error"
    )
    return replace(last, failure=failure, is_final=True)


def _estimate_gap(problem: Problem) -> tuple[Solution, Gap | None]:
    spent = Solution(problem.fock, 0)
    for threshold in _ROUGH_THRESHOLDS:
        spent = sp2.Purification(replace(problem, threshold=threshold)).run(None).after(spent)
        if not spent.failure:
            return spent, spent.gap
    return spent, None


def _quadratic(x: Matrix, a: float, b: float, c: float, allowed: float) -> tuple[Matrix, float]:
    """a X² + b X + c I, and a bound on its error from screening and rounding."""
    result, skipped = x.quadratic_within(a, b, c, allowed)
    # Rounding errors of a sum grow as the root of its length (Higham and Mary 2019).
    reach = min(largest(x.layout.comm, x.local_row_sums().max(initial=0.0)), x.norm())
    terms = sqrt(x.nonzeros() / x.layout.size) + 2
    rounding = _UNIT_ROUNDOFF * (terms * abs(a) * reach**2 + 2 * (abs(b) * reach + abs(c)))
    return result, skipped + rounding


class _Accounted(Purification):
    """Knows, for every iterate, the norm of its difference from the exact step."""

    def __init__(self, problem: Problem, gap: Gap, allowed: float, norm: str) -> None:
        super().__init__(problem)
        self._norm = norm
        self._errors: list[float] = []
        self.enough = _EIGENVALUE_SHARE * allowed
        iterates = 1 + len(sp2.folds(self.edges_of(gap), self.most_steps)) + _PLAIN_STEPS
        self._turn = min(_SUBSPACE_SHARE * allowed / iterates, self.enough / 4)

    def begin(self, a: float, c: float, assumed: Edges | None) -> Matrix:
        x = self.problem.fock.affine(a, c)
        error = 4 * _UNIT_ROUNDOFF * (abs(c) + 1) + abs(a) * self.problem.uncertainty
        return self._truncated(x, error, assumed)

    def advance(self, x: Matrix, step: Step, assumed: Edges | None) -> Matrix:
        allowed = _SCREENING_SHARE * self._allowance(assumed)
        return self._truncated(*_quadratic(x, *step.coefficients, allowed), assumed)

    def _allowance(self, assumed: Edges | None) -> float:
        assert assumed
        return self._turn * (assumed.filled - assumed.empty)

    def _truncated(self, x: Matrix, error: float, assumed: Edges | None) -> Matrix:
        x, removed = truncate_within(x, self._allowance(assumed) - error, self._norm)
        self._errors.append(error + removed)
        return x

    def error_bound(self, last: Matrix) -> float:
        """Of the `last` iterate; infinite if nothing can be proven."""
        distances = self._distances_from_ends()
        spectra = self._spectra()
        edges, turned = Edges(distances[-1][0], 1 - distances[-1][1]), 0.0
        for index in range(len(self.steps), -1, -1):
            if max(distances[index]) < 0.5:
                low, high = distances[index]
                edges = Edges(min(edges.empty, low), max(edges.filled, 1 - high))
            error = self._errors[index]
            # The iterate before truncation has this gap, and after it one wider by `error`.
            edges = Edges(edges.empty + error, edges.filled - error)
            if not 0 <= edges.empty < edges.filled <= 1:
                return inf
            turned += error / (edges.filled - edges.empty + error)
            if index:
                step = self.steps[index - 1]
                # The branch that is folded back must not reach across the gap.
                folded = step.forward(spectra[index - 1][0 if step.down else 1])
                if folded >= edges.filled if step.down else folded <= edges.empty:
                    return inf
                edges = Edges(step.backward(edges.empty), step.backward(edges.filled))
        eigenvalues = max(distances[-1])
        if eigenvalues > turned:  # then it is worth one more product to measure them
            defect, error = _quadratic(last, 1.0, -1.0, 0.0, turned / 2)
            measured = defect.norms().spectral_bound + error
            eigenvalues = min(eigenvalues, measured / (1 - eigenvalues))
        return turned + eigenvalues

    def _distances_from_ends(self) -> list[tuple[float, float]]:
        """For each iterate, how far at most its empty levels are from 0, and its filled from 1."""
        measured = {
            defect.steps: defect._replace(bound=defect.bound + self._errors[defect.steps + 1]).error
            for defect in self.seen
        }
        distances, empty, filled = [], inf, inf
        for index, step in enumerate((*self.steps, None)):
            if (error := measured.get(index)) is not None:
                empty, filled = min(empty, error), min(filled, error)
            distances.append((empty, filled))
            if step:
                squared, doubled = (empty, filled) if step.down else (filled, empty)
                moved = (squared * squared, doubled * (2 + doubled))
                empty, filled = (
                    d + self._errors[index + 1] for d in moved[:: 1 if step.down else -1]
                )
        return distances

    def _spectra(self) -> list[tuple[float, float]]:
        """For each iterate, an interval that holds all its eigenvalues."""
        spectra = [(-self._errors[0], 1 + self._errors[0])]
        for step, error in zip(self.steps, self._errors[1:], strict=True):
            images = [*map(step.forward, spectra[-1]), 0.0 if step.down else 1.0]
            spectra.append((min(images) - error, max(images) + error))
        return spectra
