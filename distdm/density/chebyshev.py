"""A Chebyshev series of the Fermi function, and then purification.

At the default order this is AMPAC's CEM (Bates, Daniels and Scuseria, J. Chem. Phys. 109, 3308
(1998)). At a high one it is the full expansion of Rubensson's thesis, 3.2.1, and leaves little to
purify. The traces of the polynomials give the chemical potential, with no further product.

Jackson's damping is applied at every order: Gibbs's oscillations would mix up the levels' order.
With a temperature, `fermi.py` takes over.
"""

from math import pi, tan

import numpy as np
from numpy.polynomial.chebyshev import chebval
from scipy.special import expit

from distdm.algebra.chebyshev import Series, coefficients_of
from distdm.density import canonical, fermi
from distdm.density.cubic import THRESHOLD_SHARE, inverse_of
from distdm.density.problem import Problem, Solution
from distdm.density.purifiers import purify_as_chosen

DEFAULT_ORDER, _BETA = 5, 100.0  # AMPAC's; β is per half of the spectral width
_LEAST_NODES = 1024  # resolve that β
_GRID = np.linspace(-1, 1, 4001)


def solve(problem: Problem) -> Solution:
    if problem.settings.temperature:
        return fermi.solve(problem)
    order, (low, high) = problem.settings.chebyshev_order or DEFAULT_ORDER, problem.bounds
    middle, half = (high + low) / 2, (high - low) / 2
    threshold = THRESHOLD_SHARE * problem.threshold / order
    scaled = problem.fock.affine(1 / half, -middle / half, threshold)
    series = Series(scaled, order, threshold, problem.pattern)
    traces, beta = series.traces(order), max(_BETA, 2.0 * order)

    def coefficients(share: float) -> np.ndarray:
        """With the chemical potential at that share of the spectrum."""
        nodes = max(order, _LEAST_NODES)
        plain = coefficients_of(lambda x: expit(beta * (2 * share - 1 - x)), nodes)
        return plain[: order + 1] * _jackson(order)

    chosen = coefficients(inverse_of(lambda s: coefficients(s) @ traces, problem.occupied))

    def level(value: float) -> float:
        return low + 2 * half * inverse_of(lambda s: -chebval(2 * s - 1, chosen), -value)

    solution = purify_as_chosen(problem, series.sum(chosen), level)
    solution = solution.after(Solution(scaled, series.products))
    # The damped series still ripples near 0 and 1, where the gap is if hardly any level is filled.
    if solution.gap:
        values = chebval(_GRID, chosen)
        border = chebval((sum(solution.gap) / 2 - middle) / half, chosen)
        if np.count_nonzero(np.diff(values > border)) > 1:
            return canonical.solve(problem).after(solution)
    return solution


def _jackson(order: int) -> np.ndarray:
    """Weiße et al., Rev. Mod. Phys. 78, 275 (2006), equation 71."""
    n, angle = np.arange(order + 1), pi / (order + 2)
    return ((order + 2 - n) * np.cos(n * angle) + np.sin(n * angle) / tan(angle)) / (order + 2)
