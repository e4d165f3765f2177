"""From a structure and settings to a result."""

import resource
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from distdm.accuracy import ACCURACIES
from distdm.algebra import aij
from distdm.algebra.layout import RowLayout
from distdm.density.groups import check_group_count
from distdm.density.levels import report_levels
from distdm.density.problem import Problem
from distdm.errors import ConvergenceError
from distdm.hamiltonians.nddo.electrons import net_charge
from distdm.hamiltonians.nddo.hamiltonian import Nddo
from distdm.parallel import Comm, one_blas_thread, total
from distdm.properties.charges import charges_and_dipole
from distdm.scf.checkpoint import Checkpoints
from distdm.scf.keeper import Keeper
from distdm.scf.loop import Scf
from distdm.scf.patterns import fixed_pattern
from distdm.scf.point import Point
from distdm.scf.result import Iteration, ScfResult
from distdm.scf.stepper import Stepper
from distdm.settings import Settings
from distdm.spectrum.bounds import lanczos_bounds
from distdm.structure.atoms import Structure
from distdm.timing import Stopwatch

_KB_PER_MB = 1024  # Linux gives the peak resident size in kB


def run_scf(
    structure: Structure,
    settings: Settings | None = None,
    *,
    comm: Comm | None = None,
    on_iteration: Callable[[Iteration], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> ScfResult:
    """Converge the SCF on the ranks of `comm` (default: this process alone).

    Collective: every rank passes the same structure and settings, and gets the same numbers back.
    `should_stop` is asked between iterations, and a yes on any rank stops all.
    Raises InputError, Stopped, or ConvergenceError, whose `result` is the last state.
    """
    settings = settings or Settings()
    comm = MPI.COMM_SELF if comm is None else comm
    stopwatch = Stopwatch()
    charge = net_charge(structure, settings.charge, settings.multiplicity)
    check_group_count(settings.alpha_groups, comm)
    keeper = Keeper(settings, comm, stopwatch, should_stop or (lambda: False))
    with one_blas_thread():
        with stopwatch.phase("setup"):
            error = ACCURACIES[settings.accuracy].error_ev_per_atom
            hamiltonian = Nddo(structure, settings.method, charge, error, comm)
            stepper = Stepper(
                hamiltonian, settings, fixed_pattern(hamiltonian, settings), stopwatch
            )
        scf = Scf(hamiltonian, settings, stepper, stopwatch)
        stored = settings.of_the_calculation(charge)
        checkpoints = Checkpoints(structure, stored, hamiltonian, stepper.algebra)
        resumed_from = keeper.resume(scf, checkpoints)
        if settings.guess_file and resumed_from is None:
            scf.guess = checkpoints.read_guess(settings.guess_file)
        report = on_iteration or (lambda _: None)
        point = scf.run(report, partial(keeper.after_iteration, scf, checkpoints))
        keeper.at_the_end(scf, checkpoints)
        history, failure, levels = scf.history, scf.failure, {}
        del scf  # the mixer's history makes room for the results
        try:
            with stopwatch.phase("frontier"):
                levels = {} if failure else _levels(hamiltonian, point, settings)
        except ConvergenceError as unconverged:
            failure = str(unconverged)
        with stopwatch.phase("properties"):
            charges, dipole, density = _properties(hamiltonian, point)
    aij.collect_garbage(comm)
    peak_memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _KB_PER_MB
    seconds, timings = comm.bcast((stopwatch.elapsed, dict(stopwatch.seconds)))
    result = ScfResult(
        converged=failure is None,
        iterations=len(history),
        method=settings.method,
        accuracy=settings.accuracy,
        solver=settings.solver,
        engine=settings.engine,
        ranks=comm.size,
        atoms=len(structure),
        orbitals=hamiltonian.layout.size,
        electrons=2 * hamiltonian.occupied,
        charge=charge,
        multiplicity=1,
        seconds=seconds,
        timings=timings,
        peak_memory_mb=total(comm, peak_memory),
        heat_of_formation_kcal_mol=hamiltonian.heat_of_formation(point.energy),
        total_energy_ev=point.energy,
        dipole_debye=dipole,
        atomic_charges=charges,
        alpha_rounds=stepper.alpha_rounds or None,
        alpha_trials=stepper.alpha_trials or None,
        history=history,
        density=density,
        resumed_from_iteration=resumed_from,
        density_error_bound=point.solution.error_bound,
        **levels,
    )
    if failure:
        raise ConvergenceError(failure, result)
    return result


def _levels(hamiltonian: Nddo, point: Point, settings: Settings) -> dict[str, Any]:
    """Of the Fock matrix itself, which holds no level shift."""
    # It commutes with the density only as well as the SCF has converged, whatever the threshold.
    threshold = max(point.threshold, ACCURACIES[settings.accuracy].threshold)
    problem = Problem(point.fock, hamiltonian.occupied, threshold, lanczos_bounds(point.fock))
    levels = report_levels(problem, point.solution, settings.frontier, "_ev")
    if levels:
        levels["frontier_orbitals"] = levels["frontier_orbitals"][
            np.argsort(hamiltonian.user_orbitals)
        ]
    return levels


def _properties(hamiltonian: Nddo, point: Point) -> tuple[np.ndarray, np.ndarray, PETSc.Mat]:
    """Charges, dipole and density, in the user's order."""
    is_guaranteed = point.solution.error_bound is not None  # and so must stay as it is
    internal = point.density.to_petsc(0.0 if is_guaranteed else point.threshold / 2)
    if not is_guaranteed:
        internal.scale(hamiltonian.occupied / point.density.trace())
    charges, dipole = charges_and_dipole(hamiltonian, internal)
    layout = RowLayout.even(hamiltonian.layout.comm, hamiltonian.layout.size)
    density = aij.renumber(internal, hamiltonian.user_orbitals, layout)
    internal.destroy()
    return charges, dipole, density
