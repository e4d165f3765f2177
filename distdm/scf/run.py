"""From a structure and settings to a result."""

import resource
from collections.abc import Callable

from mpi4py import MPI

from distdm.accuracy import ACCURACIES
from distdm.algebra import aij
from distdm.algebra.layout import RowLayout
from distdm.density.groups import check_group_count
from distdm.errors import ConvergenceError
from distdm.hamiltonians.nddo.electrons import net_charge
from distdm.hamiltonians.nddo.hamiltonian import Nddo
from distdm.parallel import Comm, one_blas_thread, total
from distdm.properties.charges import charges_and_dipole
from distdm.scf.loop import iterate
from distdm.scf.patterns import fixed_pattern
from distdm.scf.result import Iteration, ScfResult
from distdm.scf.stepper import Stepper
from distdm.settings import Settings
from distdm.structure.atoms import Structure
from distdm.timing import Stopwatch

_KB_PER_MB = 1024  # Linux gives the peak resident size in kB


def run_scf(
    structure: Structure,
    settings: Settings | None = None,
    *,
    comm: Comm | None = None,
    on_iteration: Callable[[Iteration], None] | None = None,
) -> ScfResult:
    """Converge the SCF on the ranks of `comm` (default: this process alone).

    Collective: every rank passes the same structure and settings, and gets the same numbers back.
    Raises InputError, or ConvergenceError, whose `result` is the last state.
    """
    settings = settings or Settings()
    comm = MPI.COMM_SELF if comm is None else comm
    stopwatch = Stopwatch()
    charge = net_charge(structure, settings.charge, settings.multiplicity)
    check_group_count(settings.alpha_groups, comm)
    with one_blas_thread():
        with stopwatch.phase("setup"):
            error = ACCURACIES[settings.accuracy].error_ev_per_atom
            hamiltonian = Nddo(structure, settings.method, charge, error, comm)
            stepper = Stepper(
                hamiltonian, settings, fixed_pattern(hamiltonian, settings), stopwatch
            )
        outcome = iterate(
            hamiltonian, settings, stepper, stopwatch, on_iteration or (lambda _: None)
        )
        with stopwatch.phase("properties"):
            point, orbitals = outcome.point, hamiltonian.layout.size
            internal = point.density.to_petsc(point.threshold / 2)
            internal.scale(hamiltonian.occupied / point.density.trace())
            charges, dipole = charges_and_dipole(hamiltonian, internal)
            density = aij.renumber(
                internal, hamiltonian.user_orbitals, RowLayout.even(comm, orbitals)
            )
            internal.destroy()
    aij.collect_garbage(comm)
    peak_memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _KB_PER_MB
    seconds, timings = comm.bcast((stopwatch.elapsed, dict(stopwatch.seconds)))
    result = ScfResult(
        converged=outcome.failure is None,
        iterations=len(outcome.history),
        method=settings.method,
        accuracy=settings.accuracy,
        solver=settings.solver,
        engine=settings.engine,
        ranks=comm.size,
        atoms=len(structure),
        orbitals=orbitals,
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
        history=outcome.history,
        density=density,
    )
    if outcome.failure:
        raise ConvergenceError(outcome.failure, result)
    return result
