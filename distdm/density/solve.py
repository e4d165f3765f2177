"""The density matrix of a given Hamiltonian: the door for other programs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pkgutil import resolve_name
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from distdm.algebra import ENGINES, aij
from distdm.algebra.buffers import reusing_buffers
from distdm.algebra.foreign import as_pattern, as_symmetric_mpiaij
from distdm.density import SOLVERS, guaranteed
from distdm.density.defect import NO_GAP
from distdm.density.groups import check_group_count
from distdm.density.levels import report_levels
from distdm.density.problem import Problem, Solution
from distdm.errors import ConvergenceError, InputError
from distdm.parallel import Comm
from distdm.settings import Settings
from distdm.spectrum.bounds import lanczos_bounds
from distdm.spectrum.lanczos import Gap
from distdm.threads import using_threads
from distdm.values import real_number, whole_number

# With no stationary energy to lean on, these give the band energy to 1e-7, 1e-5 and 1e-8 of itself.
_THRESHOLDS = {"normal": 4e-7, "loose": 1e-5, "tight": 1e-8}


@dataclass(frozen=True, kw_only=True, eq=False)
class DensityResult:
    density: PETSc.Mat = field(repr=False, metadata={"json": False})  # without the spin factor
    converged: bool
    iterations: int  # matrix products
    seconds: float
    trace: float
    band_energy: float  # 2 Tr(D H), in the unit of H
    homo: float | None = None
    lumo: float | None = None
    frontier: np.ndarray | None = None  # levels at the gap, rising
    frontier_residuals: np.ndarray | None = None
    frontier_occupied: int | None = None  # how many of them are
    frontier_orbitals: np.ndarray | None = field(default=None, repr=False, metadata={"json": False})
    density_error_bound: float | None = None
    pattern_error_estimate: float | None = None
    alpha_rounds: int | None = None  # of solvers that search for a chemical potential
    alpha_trials: int | None = None


def solve(settings: Settings, problem: Problem, allowed_error: float | None) -> Solution:
    """Settles the cases without a choice to make, so that no solver needs to."""
    size = problem.fock.layout.size
    if problem.occupied in (0, size):
        exact = problem.fock.affine(0.0, problem.occupied / size)
        return Solution(exact, 0, error_bound=0.0 if allowed_error else None)
    if not problem.bounds.width > 0:
        return Solution(problem.fock.affine(0.0, problem.occupied / size), 0, NO_GAP)
    solver: Callable[[Problem], Solution] = resolve_name(SOLVERS[settings.solver])
    if allowed_error is None:
        return solver(problem)
    norm = settings.error_norm or "mixed"
    if settings.solver == "sp2":
        return guaranteed.solve(problem, allowed_error, norm)
    return guaranteed.certify(solver, problem, allowed_error, norm)


def solve_density(
    hamiltonian: Any,
    occupied: int,
    *,
    solver: str = "sp2",
    engine: str = "tiled",
    accuracy: str | None = None,
    threshold: float | None = None,
    gap: tuple[float, float] | None = None,
    density_error: float | None = None,
    error_norm: str | None = None,
    frontier: int | None = None,
    pattern: Any = None,
    alpha_groups: int | None = None,
    threads: int | None = None,
    comm: Comm | None = None,
) -> DensityResult:
    """The projector on the `occupied` lowest eigenvectors of a real symmetric matrix.

    `hamiltonian` is a PETSc.Mat, whose communicator and row layout the density takes over; or a
    SciPy or NumPy matrix, the same on every rank of `comm` (default: this process alone).
    `gap` is an estimate of (HOMO, LUMO). It saves time, and a wrong one does no other harm.
    Bisalfa's `pattern` is 'adaptive', 'fock' (the Hamiltonian's own) or a matrix.

    Collective. Raises InputError, or ConvergenceError where there is no gap.
    """
    if accuracy is not None and (threshold, density_error) != (None, None):
        raise InputError("a threshold or density error replaces the accuracy. Give only one.")
    is_named = pattern is None or isinstance(pattern, str)
    settings = Settings(
        solver=solver,
        engine=engine,
        accuracy=accuracy or "normal",
        threshold=threshold,
        pattern=pattern if is_named else "fock",
        alpha_groups=alpha_groups,
        density_error=density_error,
        error_norm=error_norm,
        frontier=frontier,
        threads=threads,
    )
    if settings.pattern_file:
        raise InputError(f"the pattern must be 'adaptive', 'fock' or a matrix, not '{pattern}'.")
    matrix = as_symmetric_mpiaij(hamiltonian, MPI.COMM_SELF if comm is None else comm)
    layout = aij.layout_of(matrix)
    if comm is not None and MPI.Comm.Compare(comm, layout.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("the matrix lives on another communicator than `comm`. Leave `comm` out.")
    check_group_count(settings.alpha_groups, layout.comm)
    occupied = whole_number(occupied, "the number of occupied orbitals")
    if not 0 <= occupied <= layout.size:
        raise InputError(
            f"{occupied} orbitals cannot be occupied in a matrix of order {layout.size}. "
            "Count orbitals, not electrons."
        )
    if gap is not None:
        if np.shape(gap) != (2,):
            raise InputError(f"`gap` must be a pair (HOMO, LUMO), not {gap}.")
        gap = Gap(*(real_number(level, "a level of `gap`") for level in gap))
    if settings.solver == "diagonalize":
        threshold = 0.0
    else:
        threshold = _THRESHOLDS[settings.accuracy] if threshold is None else settings.threshold
    assert threshold is not None

    algebra = resolve_name(ENGINES[settings.engine])
    algebra.compile_kernels(layout.comm)
    with using_threads(settings.threads), reusing_buffers():
        began = perf_counter()
        fock = algebra.from_petsc(matrix)
        allowed = None
        if settings.pattern == "fock":
            allowed = algebra.from_petsc(
                as_pattern(matrix if is_named else pattern, layout)
            ).support()
        matrix.destroy()
        bounds = lanczos_bounds(fock)
        problem = Problem(
            fock, occupied, threshold, bounds, gap, None, allowed, settings.alpha_groups
        )
        solution = solve(settings, problem, settings.density_error)
        density = solution.density.to_petsc()
        seconds, levels = layout.comm.bcast(perf_counter() - began), {}
        failure = solution.failure and f"{solution.failure}."
        if not solution.failure:
            try:
                levels = report_levels(problem, solution, settings.frontier, "")
            except ConvergenceError as error:
                failure = str(error)
        elif not solution.is_final:
            failure = (
                f"{failure} Check the number of occupied orbitals ({occupied}); for a very small "
                "gap, lower the threshold."
            )
        result = DensityResult(
            density=density,
            converged=failure is None,
            iterations=solution.products,
            seconds=seconds,
            trace=solution.density.trace(),
            band_energy=2 * solution.density.inner(fock),
            density_error_bound=solution.error_bound,
            alpha_rounds=solution.alpha_rounds or None,
            alpha_trials=solution.alpha_trials or None,
            **levels,
        )
    aij.collect_garbage(layout.comm)
    if failure:
        raise ConvergenceError(failure, result)
    return result
