"""The density matrix of a given Hamiltonian: the door for other programs."""

from dataclasses import dataclass, field
from pkgutil import resolve_name
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from distdm.algebra import ENGINES, aij
from distdm.algebra.foreign import as_pattern, as_symmetric_mpiaij
from distdm.density import SOLVERS
from distdm.density.groups import check_group_count
from distdm.density.problem import Problem, Solution
from distdm.errors import ConvergenceError, InputError
from distdm.parallel import Comm, one_blas_thread
from distdm.settings import Settings
from distdm.spectrum.bounds import lanczos_bounds
from distdm.spectrum.lanczos import Gap
from distdm.values import real_number, whole_number

# With no stationary energy to lean on, these give the band energy to 1e-7, 1e-5 and 1e-8 of itself.
_THRESHOLDS = {"normal": 4e-7, "loose": 1e-5, "tight": 1e-8}


@dataclass(frozen=True, kw_only=True)
class DensityResult:
    density: PETSc.Mat = field(repr=False, metadata={"json": False})  # without the spin factor
    converged: bool
    iterations: int  # matrix products
    seconds: float
    trace: float
    band_energy: float  # 2 Tr(D H), in the unit of H
    alpha_rounds: int | None = None  # of solvers that search for a chemical potential
    alpha_trials: int | None = None


def solve(solver: str, problem: Problem) -> Solution:
    """Settle the cases without a choice to make, so that no solver needs to."""
    size = problem.fock.layout.size
    if problem.occupied in (0, size) or not problem.bounds.width > 0:
        failure = None if problem.occupied in (0, size) else "there is no gap: all levels are equal"
        return Solution(problem.fock.affine(0.0, problem.occupied / size), 0, failure)
    solution: Solution = resolve_name(SOLVERS[solver])(problem)
    return solution


def solve_density(
    hamiltonian: Any,
    occupied: int,
    *,
    solver: str = "sp2",
    engine: str = "tiled",
    accuracy: str | None = None,
    threshold: float | None = None,
    gap: tuple[float, float] | None = None,
    pattern: Any = None,
    alpha_groups: int | None = None,
    comm: Comm | None = None,
) -> DensityResult:
    """The projector on the `occupied` lowest eigenvectors of a real symmetric matrix.

    `hamiltonian` is a PETSc.Mat, whose communicator and row layout the density takes over; or a
    SciPy or NumPy matrix, the same on every rank of `comm` (default: this process alone).
    `gap` is an estimate of (HOMO, LUMO). It saves time, and a wrong one does no other harm.
    Bisalfa's `pattern` is 'adaptive', 'fock' (the Hamiltonian's own) or a matrix.

    Collective. Raises InputError, or ConvergenceError where there is no gap.
    """
    if accuracy is not None and threshold is not None:
        raise InputError("a threshold takes the place of an accuracy. Give only one of them.")
    is_named = pattern is None or isinstance(pattern, str)
    settings = Settings(
        solver=solver,
        engine=engine,
        accuracy=accuracy or "normal",
        threshold=threshold,
        pattern=pattern if is_named else "fock",
        alpha_groups=alpha_groups,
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
    with one_blas_thread():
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
        solution = solve(settings.solver, problem)
        result = DensityResult(
            density=solution.density.to_petsc(),
            converged=solution.failure is None,
            iterations=solution.products,
            seconds=layout.comm.bcast(perf_counter() - began),
            trace=solution.density.trace(),
            band_energy=2 * solution.density.inner(fock),
            alpha_rounds=solution.alpha_rounds or None,
            alpha_trials=solution.alpha_trials or None,
        )
    aij.collect_garbage(layout.comm)
    if solution.is_final:
        raise ConvergenceError(f"{solution.failure}. Widen it, or leave it out.", result)
    if solution.failure:
        raise ConvergenceError(
            f"{solution.failure}. Check the number of occupied orbitals ({occupied}); for a very "
            "small gap, lower the threshold.",
            result,
        )
    return result
