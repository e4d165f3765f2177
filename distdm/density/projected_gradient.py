"""Idempotency on a fixed sparsity pattern: Algorithm 2.1 of Birgin, Martínez, Martínez and Rocha,
J. Chem. Theory Comput. 9, 1043 (2013).

Minimize Φ(P) = ½‖P² − P‖² over the symmetric matrices of the pattern, by steps P − tΓ along the
projected gradient Γ = Π(2P³ − 3P² + P). Φ counts what P² has outside the pattern, and so does Γ.
The full step t = 1 is McWeeny's; it is shortened until Φ falls as Armijo's test demands.

With threshold 0 both are exact. Otherwise they omit only what lies below it.
"""

from collections.abc import Iterator
from typing import NamedTuple

from distdm.algebra.matrix import Matrix

_SUFFICIENT_DECREASE = 1e-6  # the paper's equation 8
_SHORTEST, _LONGEST = 0.1, 0.5  # a new step over the one that failed; the paper's step 4
_MOST_SHORTENINGS = 4  # Φ's curvature is at most 1 on [0, 1], so only noise refuses more


class Iterate(NamedTuple):
    p: Matrix
    defect: Matrix  # P² − P, also outside the pattern
    phi: float
    gradient_norm: float  # of the step that led here
    products: int  # so far


def objective(p: Matrix, threshold: float) -> tuple[Matrix, float]:
    defect = p.quadratic(1.0, -1.0, 0.0, threshold)
    return defect, (defect.norm() ** 2 + defect.dropped() ** 2) / 2


def gradient(p: Matrix, defect: Matrix, pattern: Matrix, threshold: float) -> Matrix:
    """Π((2P − 1)(P² − P)). The product computes only what the pattern holds."""
    return defect.product(p, threshold, pattern, a=2.0, b=-1.0, symmetric=True)


def descend(start: Matrix, pattern: Matrix, threshold: float) -> Iterator[Iterate]:
    """The projection of `start`, and then each iterate, for as long as Φ can be lowered."""
    p = start.restrict(pattern)
    del start
    defect, phi = objective(p, threshold)
    products, norm = 1, float("inf")
    while True:
        yield Iterate(p, defect, phi, norm, products)
        direction = gradient(p, defect, pattern, threshold)
        products, norm, t = products + 1, direction.norm(), 1.0
        for _ in range(_MOST_SHORTENINGS):
            candidate = p.add(1.0, direction, -t, threshold)
            defect, candidate_phi = objective(candidate, threshold)
            products += 1
            if candidate_phi < phi - _SUFFICIENT_DECREASE * t * norm**2:
                break
            # The minimum of the parabola through Φ(0), Φ′(0) = −‖Γ‖² and Φ(t).
            bend = candidate_phi - phi + t * norm**2
            if not bend > 0:
                return
            t *= min(max(t * norm**2 / (2 * bend), _SHORTEST), _LONGEST)
        else:
            return
        p, phi = candidate, candidate_phi
