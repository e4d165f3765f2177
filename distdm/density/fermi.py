"""The Fermi function at a temperature, as a Chebyshev series, for systems without a gap.

A series in F itself would need a degree of some thousands at room temperature. So plain steps of
`sp2` first magnify the levels near the chemical potential, X = q(F), and the series is that of
f(q⁻¹(x)), of a degree near a hundred. The traces of its polynomials give μ and the entropy.
If those steps find a gap far wider than kT, `sp2` has the answer.

An error in a deep level's occupation would enter the free energy to first order. So the last step
is McWeeny's, which squares it, and the series is that of what must go into that step.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import entr, expit

from distdm.algebra.chebyshev import Series, coefficients_of, degree_for
from distdm.density import sp2
from distdm.density.cubic import CubicStep
from distdm.density.defect import Defect
from distdm.density.problem import Problem, Solution, Thermal
from distdm.density.sp2 import Step
from distdm.units import EV_PER_KELVIN

_MAGNIFIED = 0.04  # kT in the spectrum of X; beyond it the tails of q⁻¹ raise the degree again
_FROZEN = 0.02  # every level this near to 0 or 1 before then lies 20 kT or more from μ
_THRESHOLD_SHARE = 0.1
_SERIES_SHARE = 3e-3  # of the threshold: most levels lie at the ends, where its error adds up
_LAST_SHARE = 0.01  # of the threshold: double precision
_FINEST = 1e-12  # the series' error where nothing is truncated
_COUNT_TOLERANCE = 20.0  # over the threshold: what truncation puts on a trace
_MOST_STEPS, _MOST_DEGREE = 200, 2048


def occupations(levels: np.ndarray, potential: float, kt: float) -> np.ndarray:
    return expit((potential - levels) / kt)


def entropies(levels: np.ndarray, potential: float, kt: float) -> np.ndarray:
    """Of one orbital of one spin, over Boltzmann's constant."""
    return entr(occupations(levels, potential, kt)) + entr(occupations(-levels, -potential, kt))


def _before_mcweeny(levels: np.ndarray, potential: float, kt: float) -> np.ndarray:
    """The g whose 3g² − 2g³ is the occupation, in a form that is exact near 0 and 1."""
    angle = np.arctan(np.exp(-np.abs(levels - potential) / (2 * kt))) * 2 / 3
    minority = 2 * np.sin(angle / 2) * np.cos(np.pi / 6 - angle / 2)
    return np.where(levels > potential, minority, 1 - minority)


def chemical_potential(
    excess: Callable[[float], float], start: float, kt: float, tolerance: float
) -> float:
    """The nearest to `start` whose count is right. In a gap, all of it is."""
    from scipy.optimize import brentq

    sign = np.sign(excess(start))
    if abs(excess(start)) <= tolerance:
        return start
    for reach in kt * 2.0 ** np.arange(60):
        if sign * excess(start - sign * reach) <= tolerance:
            return brentq(lambda mu: sign * excess(mu) - tolerance, start, start - sign * reach)
    return start


def solve(problem: Problem) -> Solution:
    kt, (low, high) = EV_PER_KELVIN * (problem.settings.temperature or 0.0), problem.bounds
    threshold, steps = _THRESHOLD_SHARE * problem.threshold, list[Step]()

    def levels(values: np.ndarray) -> np.ndarray:
        for step in reversed(steps):
            values = step.backward(values)
        return high - values * (high - low)

    def magnified() -> float:
        return float(0.2 * kt / -np.diff(levels(np.array([0.4, 0.6])))[0])

    def of_series(function: Callable[..., np.ndarray], potential: float) -> Callable:
        return lambda x: function(levels((x + 1) / 2), potential, kt)

    # An error in X weighs the more in f, the less kT has been magnified.
    x = problem.fock.affine(-1 / (high - low), high / (high - low), problem.threshold * magnified())
    while magnified() < _MAGNIFIED and len(steps) < _MOST_STEPS:
        before, excess = x, x.trace() - problem.occupied
        steps.append(Step(excess > 0))
        x = x.quadratic(*steps[-1].coefficients, problem.threshold * magnified(), problem.pattern)
        change = abs(x.trace() - problem.occupied - excess)
        defect = Defect(len(steps), excess, change, before.distance(x).spectral_bound)
        del before
        if defect.error is not None and defect.error < _FROZEN:
            cold = sp2.solve(replace(problem, threshold=threshold)).after(Solution(x, len(steps)))
            return _finished(problem, cold, Thermal(float(levels(np.array(0.5))), 0.0))

    error, potential = max(_SERIES_SHARE * threshold, _FINEST), float(levels(np.array(0.5)))
    needed, degree = degree_for(of_series(occupations, potential), error, _MOST_DEGREE), 0
    series = Series(x.affine(2.0, -1.0), needed, threshold, problem.pattern)
    while degree < min(needed, _MOST_DEGREE):
        degree = min(needed + needed // 4, _MOST_DEGREE)
        traces = series.traces(degree)

        def trace_of(function: Callable, mu: float, traces: np.ndarray = traces) -> float:
            return float(coefficients_of(of_series(function, mu), traces.size - 1) @ traces)

        count = partial(trace_of, occupations)
        potential = x.layout.comm.bcast(
            chemical_potential(
                lambda mu, count=count: count(mu) - problem.occupied,  # type: ignore[misc]
                potential,
                kt,
                _COUNT_TOLERANCE * threshold + error * x.layout.size,
            )
        )
        needed = degree_for(of_series(occupations, potential), error, _MOST_DEGREE)
    rough = of_series(_before_mcweeny, potential)
    degree = degree_for(rough, max(threshold, _FINEST), _MOST_DEGREE)
    x = series.sum(coefficients_of(rough, degree))
    failure = None if needed <= _MOST_DEGREE else "the Fermi function's series has not converged"
    thermal = Thermal(potential, kt * trace_of(entropies, potential))
    return _finished(problem, Solution(x, len(steps) + series.products, failure), thermal)


def _finished(problem: Problem, rough: Solution, thermal: Thermal) -> Solution:
    x, fine, pattern = rough.density, _LAST_SHARE * problem.threshold, problem.pattern
    density = CubicStep().apply(x, x.quadratic(1.0, -1.0, 0.0, fine, pattern), fine, pattern)
    return Solution(density, rough.products + 2, rough.failure, thermal=thermal)
