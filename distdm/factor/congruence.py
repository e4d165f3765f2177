"""The way between a basis with an overlap and an orthonormal one (Rubensson's thesis, 5.1)."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from math import inf
from pkgutil import resolve_name

from distdm.algebra.matrix import Matrix
from distdm.errors import InputError
from distdm.factor import FACTORS
from distdm.factor.refinement import NotDefinite, factor_error
from distdm.parallel import largest
from distdm.spectrum.lanczos import extreme_ritz_values

_THRESHOLD_SHARE = 2e-3  # of the tolerance: a row's bound adds up a hundred truncated tiles
_FINEST_THRESHOLD = 1e-15  # the rounding of an entry near 1
_FINER, _MARGIN = 1e-4, 0.2  # for another attempt: after a breakdown, and beyond what was missed
_MEASURING_SHARE = 0.1  # of the threshold
_MOST_CONDITION = 1e12  # rounding then leaves Zᵀ S Z four digits at most
_ADVICE = "Its basis is linearly dependent, or the matrix is no overlap."


@dataclass(frozen=True)
class Congruence:
    overlap: Matrix
    z: Matrix
    error: float  # a bound on ‖Zᵀ S Z − I‖₂

    @cached_property
    def transposed(self) -> Matrix:
        return self.z.transpose()

    @cached_property
    def inverse(self) -> Matrix:
        """Z⁻¹ = Zᵀ S, untruncated."""
        return self.transposed.product(self.overlap, 0.0)

    @cached_property
    def amplification(self) -> float:
        """A bound on ‖Z‖₂², which is ‖S⁻¹‖₂."""
        return self.z.product(self.transposed, 0.0).norms().spectral_bound

    def of_operator(self, matrix: Matrix, threshold: float) -> Matrix:
        """Zᵀ H Z, in the orthonormal basis."""
        return sandwich(self.transposed, matrix, self.z, threshold)

    def of_density(self, density: Matrix, threshold: float) -> Matrix:
        """Z D Zᵀ, in the given basis."""
        return sandwich(self.z, density, self.transposed, threshold)


def sandwich(left: Matrix, middle: Matrix, right: Matrix, threshold: float) -> Matrix:
    """For a symmetric `middle`, and `right` the transpose of `left`. Exactly symmetric."""
    half = middle.product(right, threshold / max(1.0, left.norms().spectral_bound))
    return left.product(half, threshold, symmetric=True)


def factorize(overlap: Matrix, method: str, tolerance: float, least: float = 0.0) -> Congruence:
    """With an error within `tolerance`; or where rounding forbids that, within `least`."""
    layout, diagonal = overlap.layout, overlap.local_diagonal()
    if largest(layout.comm, not (diagonal > 0).all()):
        raise InputError("the overlap is not positive definite: its diagonal is not all positive.")
    scale = overlap.trace() / layout.size
    scaled = overlap.affine(1 / scale, 0.0)
    low, high = extreme_ritz_values(scaled)
    if low < -high / _MOST_CONDITION:
        raise InputError(
            f"the overlap is not positive definite: an eigenvalue is {low * scale:.2g} or less. "
            + _ADVICE
        )
    threshold, best, error = _THRESHOLD_SHARE * tolerance, None, inf
    while low > high / _MOST_CONDITION:
        threshold, reached = max(threshold, _FINEST_THRESHOLD), inf
        with suppress(NotDefinite):
            z = resolve_name(FACTORS[method])(scaled, threshold)
            reached = _measured(scaled, z, threshold)
            if reached < error and high * z.norms().spectral_bound ** 2 < _MOST_CONDITION:
                best, error = z, reached
        if error <= tolerance or threshold == _FINEST_THRESHOLD:
            break
        threshold *= max(min(_MARGIN * tolerance / reached, _MARGIN), _FINER)
    if best is None or not error < 0.5:
        raise InputError(f"the overlap is singular, or not positive definite. {_ADVICE}")
    if error > max(tolerance, least):
        raise InputError(
            f"the overlap is nearly singular: rounding leaves an error of {error:.1e} in its "
            f"inverse factor, where {max(tolerance, least):.1e} is needed. Ask for less accuracy, "
            "or remove the basis functions that are nearly dependent."
        )
    return Congruence(overlap, best.affine(scale**-0.5, 0.0), error)


def _measured(overlap: Matrix, z: Matrix, threshold: float) -> float:
    """The measurement's own truncation is allowed for by twice the threshold."""
    error = factor_error(overlap, z, _MEASURING_SHARE * threshold)
    return error.norms().spectral_bound + 2 * threshold
