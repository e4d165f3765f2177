"""The density matrix of a given Hamiltonian: the door for other programs."""

from dataclasses import dataclass, field, replace
from pkgutil import resolve_name
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from distdm.algebra import ENGINES, aij
from distdm.algebra.buffers import reusing_buffers
from distdm.algebra.foreign import Reordering, as_pattern, as_symmetric_mpiaij
from distdm.algebra.matrix import Matrix
from distdm.density.groups import check_group_count
from distdm.density.levels import report_levels
from distdm.density.overlap import Orthonormal
from distdm.density.problem import Problem, Solution
from distdm.errors import ConvergenceError, InputError
from distdm.factor import FACTORS
from distdm.factor.congruence import factorize
from distdm.parallel import Comm
from distdm.settings import DENSITY_SETTINGS, PATTERNS, Settings
from distdm.spectrum.bounds import spectral_bounds
from distdm.spectrum.lanczos import Gap
from distdm.threads import using_threads
from distdm.values import one_of, real_number, whole_number

# With no stationary energy to lean on, these give the band energy to 1e-7, 1e-5 and 1e-8 of itself.
_THRESHOLDS = {"normal": 4e-7, "loose": 1e-5, "tight": 1e-8}
_NOT_IN_JSON = {"json": False}


@dataclass(frozen=True, kw_only=True, eq=False)
class DensityResult:
    density: PETSc.Mat = field(repr=False, metadata=_NOT_IN_JSON)  # without the spin factor
    converged: bool
    iterations: int  # matrix products; for `ot`, line searches
    seconds: float
    trace: float  # Tr(D S)
    band_energy: float  # 2 Tr(D H), in the unit of H
    homo: float | None = None
    lumo: float | None = None
    frontier: np.ndarray | None = None  # levels at the gap, rising
    frontier_residuals: np.ndarray | None = None
    frontier_occupied: int | None = None  # how many of them are
    frontier_orbitals: np.ndarray | None = field(default=None, repr=False, metadata=_NOT_IN_JSON)
    density_error_bound: float | None = None
    pattern_error_estimate: float | None = None
    alpha_rounds: int | None = None  # of solvers that search for a chemical potential
    alpha_trials: int | None = None
    factor_error: float | None = None  # ‖Zᵀ S Z − I‖₂ at most
    energy_weighted_density: PETSc.Mat | None = field(
        default=None, repr=False, metadata=_NOT_IN_JSON
    )  # D H D


def solve_density(
    hamiltonian: Any,
    occupied: int,
    *,
    overlap: Any = None,
    inverse_factor: str | None = None,
    energy_weighted: bool = False,
    gap: tuple[float, float] | None = None,
    pattern: Any = None,
    comm: Comm | None = None,
    **settings: Any,
) -> DensityResult:
    """The projector on the `occupied` lowest eigenvectors of H c = ε S c, real and symmetric.

    `hamiltonian` is a PETSc.Mat, whose communicator and row layout the density takes over; or a
    SciPy or NumPy matrix, the same on every rank of `comm` (default: this process alone).
    `gap` is an estimate of (HOMO, LUMO). It saves time, and a wrong one does no other harm.
    `pattern` is a name or a matrix. `settings` are the flags of `distdm density`, such as `solver`.

    Collective. Raises InputError, or ConvergenceError where there is no gap.
    """
    is_named = pattern is None or isinstance(pattern, str)
    chosen = _checked_settings(settings | {"pattern": pattern if is_named else "fock"})
    if overlap is None and inverse_factor is not None:
        raise InputError("an inverse factor takes effect only with an overlap.")
    method = one_of(inverse_factor or next(iter(FACTORS)), FACTORS, "the inverse factor")
    matrix = _imported(hamiltonian, comm, "the matrix")
    layout = aij.layout_of(matrix)
    check_group_count(chosen.alpha_groups, layout.comm)
    occupied, gap = _checked_count(occupied, layout.size), _checked_gap(gap)
    if overlap is not None:
        overlap = as_symmetric_mpiaij(overlap, layout.comm, "the overlap", layout)
    threshold = _THRESHOLDS[chosen.accuracy] if chosen.threshold is None else chosen.threshold
    threshold = 0.0 if chosen.solver == "diagonalize" else threshold

    algebra = resolve_name(ENGINES[chosen.engine])
    algebra.compile_kernels(layout.comm)
    with using_threads(chosen.threads), reusing_buffers():
        began = perf_counter()
        order = Reordering(algebra, matrix)
        allowed = None
        if chosen.pattern == "fock":
            allowed = order.inward(as_pattern(matrix if is_named else pattern, layout)).support()
        given = order.inward(matrix)
        overlap = None if overlap is None else order.inward(overlap)
        basis = Orthonormal(given, overlap, method, threshold, chosen.density_error)
        problem = Problem(
            basis.fock,
            occupied,
            threshold,
            spectral_bounds(basis.fock, chosen.bounds),
            gap,
            None,
            allowed,
            chosen,
        )
        solution, density = basis.solve(problem)
        result = DensityResult(
            density=order.outward(density),
            converged=not solution.failure,
            iterations=solution.products,
            seconds=layout.comm.bcast(perf_counter() - began),
            trace=density.inner(overlap) if overlap else density.trace(),
            band_energy=2 * density.inner(given),
            density_error_bound=solution.error_bound,
            alpha_rounds=solution.alpha_rounds or None,
            alpha_trials=solution.alpha_trials or None,
            factor_error=basis.congruence.error if basis.congruence else None,
        )
        if energy_weighted and not solution.failure:
            weighted = order.outward(basis.energy_weighted(problem, solution.density))
            result = replace(result, energy_weighted_density=weighted)
        try:
            return _with_levels(
                result, replace(problem, congruence=basis.congruence), solution, order
            )
        except ConvergenceError as error:
            raise ConvergenceError(str(error), replace(result, converged=False)) from None
        finally:
            aij.collect_garbage(layout.comm)


def inverse_factor(
    overlap: Any, *, method: str = "lowdin", tolerance: float = 1e-8, comm: Comm | None = None
) -> PETSc.Mat:
    """A sparse Z with ‖Zᵀ S Z − I‖₂ ≤ tolerance. `overlap` is taken like `solve_density`'s matrix,
    but in its own order. Collective. Raises InputError."""
    method = one_of(method, FACTORS, "the inverse factor")
    if not 0 < (tolerance := real_number(tolerance, "the tolerance")) < 0.5:
        raise InputError(f"the tolerance must be above 0 and below 0.5, not {tolerance:g}.")
    matrix = _imported(overlap, comm, "the overlap")
    algebra: type[Matrix] = resolve_name(ENGINES[Settings().engine])
    algebra.compile_kernels(aij.layout_of(matrix).comm)
    with using_threads(), reusing_buffers():
        return factorize(algebra.from_petsc(matrix), method, tolerance).z.to_petsc()


def _with_levels(
    result: DensityResult, problem: Problem, solution: Solution, order: Reordering
) -> DensityResult:
    if solution.failure:
        advice = (
            f" Check the number of occupied orbitals ({problem.occupied}); for a very small gap, "
            "lower the threshold."
        )
        raise ConvergenceError(f"{solution.failure}.{'' if solution.is_final else advice}")
    levels = report_levels(problem, solution, "")
    if levels:
        levels["frontier_orbitals"] = order.rows_back(levels["frontier_orbitals"])
    return replace(result, **levels)


def _checked_settings(given: dict[str, Any]) -> Settings:
    for name in given:
        one_of(name, DENSITY_SETTINGS, "an argument of solve_density")
    replacements = given.get("threshold"), given.get("density_error")
    if given.get("accuracy") is not None and replacements != (None, None):
        raise InputError("a threshold or density error replaces the accuracy. Give only one.")
    settings = Settings(**given)
    if settings.pattern_file:
        raise InputError(
            f"the pattern must be {', '.join(PATTERNS)} or a matrix, not '{settings.pattern}'."
        )
    if settings.ot_preconditioner == "atom-block":
        raise InputError("a given matrix has no atoms. Choose another --ot-preconditioner.")
    return settings


def _imported(matrix: Any, comm: Comm | None, name: str) -> PETSc.Mat:
    checked = as_symmetric_mpiaij(matrix, MPI.COMM_SELF if comm is None else comm, name)
    own = aij.layout_of(checked).comm
    if comm is not None and MPI.Comm.Compare(comm, own) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError(f"{name} lives on another communicator than `comm`. Leave `comm` out.")
    return checked


def _checked_count(occupied: Any, size: int) -> int:
    count = whole_number(occupied, "the number of occupied orbitals")
    if not 0 <= count <= size:
        raise InputError(
            f"{count} orbitals cannot be occupied in a matrix of order {size}. "
            "Count orbitals, not electrons."
        )
    return count


def _checked_gap(gap: Any) -> Gap | None:
    if gap is not None and np.shape(gap) != (2,):
        raise InputError(f"`gap` must be a pair (HOMO, LUMO), not {gap}.")
    return None if gap is None else Gap(*(real_number(level, "a level of `gap`") for level in gap))
