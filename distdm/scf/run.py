"""From a structure and settings to a result."""

import logging
import resource
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from distdm.accuracy import ACCURACIES
from distdm.algebra import ENGINES, aij
from distdm.algebra.buffers import reusing_buffers
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import Matrix
from distdm.density import sp2
from distdm.density.groups import check_group_count
from distdm.density.levels import report_levels
from distdm.density.problem import Problem
from distdm.errors import ConvergenceError
from distdm.hamiltonians.choice import Model, choose_model
from distdm.hamiltonians.electrons import net_charge, report_charge
from distdm.hamiltonians.model import EXPORT, Guess
from distdm.hamiltonians.nddo.guess import lewis_guess
from distdm.hamiltonians.nddo.hamiltonian import Nddo
from distdm.parallel import Comm, gather_all, on_root
from distdm.properties.charges import charges_and_dipole
from distdm.scf.balance import Balance, move
from distdm.scf.checkpoint import Checkpoints
from distdm.scf.keeper import Keeper
from distdm.scf.loop import Scf
from distdm.scf.patterns import fixed_pattern
from distdm.scf.point import Point, trace_scale
from distdm.scf.result import Iteration, ScfResult
from distdm.scf.stepper import Stepper
from distdm.settings import Settings
from distdm.spectrum.bounds import lanczos_bounds
from distdm.structure.atoms import Structure
from distdm.structure.lewis import lewis_structure
from distdm.threads import using_threads
from distdm.timing import Stopwatch

_log = logging.getLogger(__name__)

_KB_PER_MB = 1024  # Linux gives the peak resident size in kB


def run_scf(
    structure: Structure,
    settings: Settings | None = None,
    *,
    comm: Comm | None = None,
    on_iteration: Callable[[Iteration], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    keep_density: bool = True,
) -> ScfResult:
    """Converge the SCF on the ranks of `comm` (default: this process alone).

    Collective: every rank passes the same structure and settings, and gets the same numbers back.
    `should_stop` is asked between iterations, and a yes on any rank stops all.
    Without `keep_density` the result's density is an empty handle, which saves time and memory.
    Raises InputError, Stopped, or ConvergenceError, whose `result` is the last state.
    """
    settings = settings or Settings()
    comm = MPI.COMM_SELF if comm is None else comm
    stopwatch = Stopwatch()
    keeper = Keeper(settings, comm, stopwatch, should_stop or (lambda: False))
    with using_threads(settings.threads), reusing_buffers():
        job = Job(structure, settings, comm, stopwatch)
        job.converge(on_iteration or (lambda _: None), keeper)
        return job.result(keep_density)


class Job:
    """One structure's SCF. Every method is collective."""

    def __init__(
        self, structure: Structure, settings: Settings, comm: Comm, stopwatch: Stopwatch
    ) -> None:
        self.structure, self._settings, self._stopwatch = structure, settings, stopwatch
        settings.check_for_scf()
        check_group_count(settings.alpha_groups, comm)
        with stopwatch.phase("setup"):
            self._lewis = on_root(comm, lambda: lewis_structure(structure))
            self._charge = net_charge(
                structure, settings.charge, settings.multiplicity, self._lewis
            )
            report_charge(structure, settings, self._charge, self._lewis)
            self.algebra: type[Matrix] = resolve_name(ENGINES[settings.engine])
            self.algebra.compile_kernels(comm)
            self.model = choose_model(structure, settings, self._charge, self.algebra, comm)
        self._balance = Balance()

    def converge(self, report: Callable[[Iteration], None], keeper: Keeper) -> None:
        scf = self._new_scf(report)
        self._resumed_from = keeper.resume(scf, self._checkpoints())
        if self._resumed_from is None:
            with self._stopwatch.phase("setup"):
                scf.guess = self._guess()
        while scf.iterate():
            keeper.after_iteration(scf, self._checkpoints())
            if not isinstance(self.model, Nddo) or self._settings.solver == "ot":
                continue  # dense rows are all alike
            if (work := self._balance.take_work(self.model.layout)) is not None:
                with self._stopwatch.phase("balancing"):
                    saved, self.model = scf.save(), self.model.shared_by(work)
                    scf = self._new_scf(report)
                    move(saved, self.model.layout)
                    scf.restore(saved)
                    del saved
        keeper.at_the_end(scf, self._checkpoints())
        assert scf.point
        # Not `scf` itself: the mixer's history makes room for the results.
        self.point, self.failure = scf.point, scf.failure
        self._history, self._stepper = scf.history, scf.stepper

    def _guess(self) -> Guess | None:
        """None for the model's own, from its atoms."""
        if self._settings.guess_file:
            density = self._checkpoints().read_guess(self._settings.guess_file)
            return Guess(density, density, True)
        lewis = self._lewis if self._settings.guess == "lewis" else None
        if lewis and lewis.charge == self._charge and isinstance(self.model, Nddo):
            return lewis_guess(self.model, lewis, self.algebra)
        return None

    def _new_scf(self, report: Callable[[Iteration], None]) -> Scf:
        with self._stopwatch.phase("setup"):
            pattern = fixed_pattern(self.model, self._settings, self.algebra)
        stepper = Stepper(self.model, self._settings, pattern, self._stopwatch)
        return Scf(self.model, self._settings, stepper, self._stopwatch, report)

    def _checkpoints(self) -> Checkpoints:
        stored = self._settings.of_the_calculation(self._charge)
        return Checkpoints(self.structure, stored, self.model, self.algebra)

    def result(self, keep_density: bool) -> ScfResult:
        """Raises ConvergenceError, with the result, after a failure."""
        model, point, settings, stopwatch = self.model, self.point, self._settings, self._stopwatch
        comm, failure, levels = model.layout.comm, self.failure, {}
        try:
            with stopwatch.phase("frontier"):
                levels = {} if failure else _levels(model, point, settings)
        except ConvergenceError as unconverged:
            failure = str(unconverged)
        with stopwatch.phase("properties"):
            scale = trace_scale(model, point.density)
            charges, dipole = charges_and_dipole(model, point.density, scale)
            density = _in_users_order(model, point) if keep_density else PETSc.Mat()
        aij.collect_garbage(comm)
        memory = gather_all(comm, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _KB_PER_MB)
        seconds, timings = comm.bcast((stopwatch.elapsed, dict(stopwatch.seconds)))
        thermal = point.solution.thermal
        energy = point.energy + (2 * thermal.entropy if thermal else 0.0)
        result = ScfResult(
            converged=failure is None,
            iterations=len(self._history),
            method=settings.method,
            basis=settings.basis,
            accuracy=settings.accuracy,
            solver=settings.solver,
            engine=settings.engine,
            ranks=comm.size,
            atoms=model.atoms,
            orbitals=model.layout.size,
            electrons=2 * model.occupied,
            charge=self._charge,
            multiplicity=1,
            seconds=seconds,
            timings=timings,
            peak_memory_mb=float(memory.sum()),
            memory_by_rank_mb=memory,
            flops_by_rank=self._balance.flops_by_rank(model.layout),
            heat_of_formation_kcal_mol=model.heat_of_formation(energy)
            if isinstance(model, Nddo)
            else None,
            total_energy_ev=energy,
            free_energy_ev=point.energy if thermal else None,
            chemical_potential_ev=thermal.chemical_potential if thermal else None,
            dipole_debye=dipole,
            atomic_charges=charges,
            alpha_rounds=self._stepper.alpha_rounds or None,
            alpha_trials=self._stepper.alpha_trials or None,
            history=self._history,
            density=density,
            resumed_from_iteration=self._resumed_from,
            density_error_bound=point.solution.error_bound,
            **levels,
        )
        if failure:
            raise ConvergenceError(failure, result)
        return result


def _levels(hamiltonian: Model, point: Point, settings: Settings) -> dict[str, Any]:
    """Of the Fock matrix itself, which holds no level shift."""
    # It commutes with the density only as well as the SCF has converged, whatever the threshold.
    threshold = max(point.threshold, ACCURACIES[settings.accuracy].threshold)
    bounds, basis = lanczos_bounds(point.fock), hamiltonian.congruence
    problem = Problem(
        point.fock, hamiltonian.occupied, threshold, bounds, settings=settings, congruence=basis
    )
    solution = point.solution
    if solution.thermal and settings.frontier != 0:
        solution = sp2.solve(problem)
    if solution.failure:
        _log.info("there is no gap, and so no HOMO or LUMO")
        return {}
    levels = report_levels(problem, solution, "_ev")
    if levels:
        levels["frontier_orbitals"] = levels["frontier_orbitals"][
            np.argsort(hamiltonian.user_orbitals)
        ]
    return levels


def _in_users_order(hamiltonian: Model, point: Point) -> PETSc.Mat:
    is_guaranteed = point.solution.error_bound is not None  # and so must stay as it is
    source = hamiltonian.layout
    layout = RowLayout.even(source.comm, source.size)
    threshold = 0.0 if is_guaranteed else EXPORT * point.threshold
    density = point.density
    if hamiltonian.congruence:
        density, threshold = hamiltonian.congruence.of_density(density, 0.0), 0.0
    rows = aij.renumber(density.rows(threshold), source, hamiltonian.user_orbitals, layout)
    if not is_guaranteed:
        rows.value[:] *= trace_scale(hamiltonian, point.density)
    return aij.assemble(layout, rows)
