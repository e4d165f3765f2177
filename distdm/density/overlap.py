"""A problem with an overlap, solved in an orthonormal basis (Rubensson's thesis, Algorithm 1).

A guarantee covers the whole way. With Zᵀ S Z = I + δ and η = ‖δ‖ / (1 − ‖δ‖), the matrix Zᵀ H Z is
within η times its norm of the one in a truly orthonormal basis, and the solver's bound ε takes that
in. Z D Zᵀ is then within ‖Z‖² (ε + η) of the exact density.
"""

from dataclasses import replace

from distdm.algebra.matrix import Matrix
from distdm.density.problem import Problem, Solution
from distdm.density.solve import solve
from distdm.factor.congruence import Congruence, factorize, sandwich
from distdm.factor.refinement import factor_error
from distdm.spectrum.bounds import gershgorin
from distdm.spectrum.truncation import truncate_within

# Over the density's threshold. With these the basis adds less error than the solver does.
_FACTOR_ERROR, _TRANSFORMS = 1.0, 0.01
_FINEST_FACTOR_ERROR, _LEAST_FACTOR_ERROR = 1e-12, 1e-7  # asked for, and put up with if need be
_ROUGH_FACTOR_ERROR = 1e-2
_GUARANTEED_FACTOR_ERROR = 1e-6  # of what is allowed: it counts times the norm of H over the gap
_SOLVER_SHARE = 0.8  # of the allowed error
_UNIT_ROUNDOFF = 2.0**-53


class Orthonormal:
    """Without an overlap it changes nothing."""

    def __init__(
        self,
        hamiltonian: Matrix,
        overlap: Matrix | None,
        method: str,
        threshold: float,
        allowed_error: float | None,
    ) -> None:
        self._given, self._allowed = hamiltonian, allowed_error
        self._threshold = 0.0 if allowed_error else _TRANSFORMS * threshold
        self.fock, self.congruence = hamiltonian, None
        if overlap is None:
            return
        wanted = _FACTOR_ERROR * threshold
        if allowed_error:
            rough = factorize(overlap, method, _ROUGH_FACTOR_ERROR)
            wanted = _GUARANTEED_FACTOR_ERROR * allowed_error / max(rough.amplification, 1.0)
        self.congruence = factorize(
            overlap, method, max(wanted, _FINEST_FACTOR_ERROR), _LEAST_FACTOR_ERROR
        )
        self._density_unit = overlap.layout.size / overlap.trace()
        level = max(map(abs, gershgorin(hamiltonian))) * self._density_unit
        self.fock = self.congruence.of_operator(hamiltonian, self._threshold * level)

    def solve(self, problem: Problem) -> tuple[Solution, Matrix]:
        """With the density in the given basis."""
        if not self.congruence:
            solution = solve(problem, self._allowed)
            return solution, solution.density
        problem = replace(problem, congruence=self.congruence)
        if self._allowed:
            return self._guaranteed(problem, self.congruence, self._allowed)
        solution = solve(problem, None)
        threshold = self._threshold * self._density_unit
        return solution, self.congruence.of_density(solution.density, threshold)

    def energy_weighted(self, problem: Problem, density: Matrix) -> Matrix:
        """D H D, from the density in the orthonormal basis."""
        threshold = _TRANSFORMS * problem.threshold * problem.bounds.width
        weighted = sandwich(density, problem.fock, density, threshold)
        if not self.congruence:
            return weighted
        return self.congruence.of_density(weighted, threshold * self._density_unit)

    def _guaranteed(
        self, problem: Problem, basis: Congruence, allowed: float
    ) -> tuple[Solution, Matrix]:
        def norm(matrix: Matrix) -> float:
            return matrix.norms().spectral_bound

        # Rounding errors have random signs, so their norm stays below that of the terms.
        rounding = 2 * _UNIT_ROUNDOFF * basis.amplification
        delta = norm(factor_error(basis.overlap, basis.z, 0.0)) + rounding * norm(basis.overlap)
        eta = delta / (1 - delta)
        # At least 1, so that the bound holds in the orthonormal basis as well.
        amplification = max(basis.amplification, 1.0)
        uncertainty = eta * norm(problem.fock) + rounding * norm(self._given)
        solution = solve(
            replace(problem, uncertainty=uncertainty), _SOLVER_SHARE * allowed / amplification
        )
        density = basis.of_density(solution.density, 0.0)
        bound = amplification * ((solution.error_bound or 0.0) + eta) + rounding
        if solution.is_final or not solution.failure and bound > allowed:
            failure = (
                f"--density-error {allowed:g} cannot be met: the overlap's inverse magnifies every "
                f"error up to {amplification:.0f} times. Allow a larger one"
            )
            return replace(solution, failure=failure, is_final=True, error_bound=None), density
        if solution.failure:
            return solution, density
        spare = (allowed - bound) / max(norm(basis.overlap), 1.0) / 2
        density, removed = truncate_within(density, spare, problem.settings.error_norm or "mixed")
        return replace(
            solution, error_bound=bound + removed * max(norm(basis.overlap), 1.0)
        ), density
