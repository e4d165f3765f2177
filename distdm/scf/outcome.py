"""From a job's last point to its result."""

import logging
from typing import Any

import numpy as np
from petsc4py import PETSc

from distdm.accuracy import ACCURACIES
from distdm.algebra import aij
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import Matrix
from distdm.density import sp2
from distdm.density.levels import report_levels
from distdm.density.problem import Problem, Solution
from distdm.errors import ConvergenceError
from distdm.hamiltonians.model import EXPORT, FOCK_EV
from distdm.hamiltonians.nddo.hamiltonian import Nddo
from distdm.parallel import gather_all, peak_memory
from distdm.properties.bonds import bond_orders
from distdm.properties.charges import charges_and_dipole, mulliken_charges
from distdm.properties.partition import energy_partition
from distdm.properties.spin import spin_properties
from distdm.scf.job import Job
from distdm.scf.result import ScfResult
from distdm.spectrum.bounds import lanczos_bounds
from distdm.units import BYTES_PER_MB, KCAL_MOL_PER_EV

_log = logging.getLogger(__name__)


def gradient_of(job: Job) -> np.ndarray:
    """In eV/Å and the input's order. At a temperature it is the free energy's."""
    assert isinstance(job.model, Nddo)
    with job.stopwatch.phase("gradient"):
        return job.model.gradient(*job.mean_and_spin(), job.point.threshold)


def result_of(job: Job, keep_density: bool) -> ScfResult:
    """Collective. Raises ConvergenceError, with the result, after a failure."""
    model, point, settings, stopwatch = job.model, job.point, job.settings, job.stopwatch
    comm, failure, thermal = model.layout.comm, job.failure, point.solution.thermal
    energy = point.energy + (2 * thermal.entropy if thermal else 0.0)
    more: dict[str, Any] = {}
    try:
        with stopwatch.phase("frontier"):
            more |= {} if failure else _levels(job)
    except ConvergenceError as unconverged:
        failure = str(unconverged)
    with stopwatch.phase("properties"):
        mean, spin = job.mean_and_spin()
        charges, dipole = charges_and_dipole(model, mean)
        more |= {} if failure else _asked_for(job, mean, spin, energy)
        density = _in_users_order(job, mean, 1.0) if keep_density else PETSc.Mat()
        if spin:
            more |= spin_properties(model, spin, job.multiplicity - 1)
            more["spin_density"] = _in_users_order(job, spin, 2.0) if keep_density else None
    aij.collect_garbage(comm)
    memory = gather_all(comm, peak_memory() / BYTES_PER_MB)
    seconds, timings = comm.bcast((stopwatch.elapsed, dict(stopwatch.seconds)))
    result = ScfResult(
        converged=failure is None,
        iterations=len(job.history),
        method=settings.method,
        basis=settings.basis,
        solvent=settings.solvent if settings.dielectric else None,
        accuracy=settings.accuracy,
        solver=settings.solver,
        engine=settings.engine,
        ranks=comm.size,
        atoms=model.atoms,
        orbitals=model.layout.size,
        electrons=job.hamiltonian.occupancy * job.hamiltonian.occupied,
        charge=job.charge,
        multiplicity=job.multiplicity,
        seconds=seconds,
        timings=timings,
        peak_memory_mb=float(memory.sum()),
        memory_by_rank_mb=memory,
        flops_by_rank=job.balance.flops_by_rank(model.layout),
        heat_of_formation_kcal_mol=model.heat_of_formation(energy),
        total_energy_ev=energy,
        free_energy_ev=point.energy if thermal else None,
        chemical_potential_ev=thermal.chemical_potential if thermal else None,
        dipole_debye=dipole,
        atomic_charges=charges,
        alpha_rounds=job.stepper.alpha_rounds or None,
        alpha_trials=job.stepper.alpha_trials or None,
        history=job.history,
        density=density,
        resumed_from_iteration=job.resumed_from,
        density_error_bound=point.solution.error_bound,
        **more,
    )
    if failure:
        raise ConvergenceError(failure, result)
    return result


def _asked_for(job: Job, mean: Matrix, spin: Matrix | None, energy: float) -> dict[str, Any]:
    model, settings = job.model, job.settings
    report: dict[str, Any] = {}
    if settings.bond_orders:
        report |= bond_orders(model, mean, spin)
    if isinstance(model, Nddo):
        if settings.gradient:
            report["gradient_kcal_mol_angstrom"] = KCAL_MOL_PER_EV * gradient_of(job)
        if settings.mulliken:
            report["mulliken_charges"] = mulliken_charges(model, mean)
        if settings.energy_partition:
            report |= energy_partition(model, mean, spin, energy, job.structure.labels)
    return report


def _levels(job: Job) -> dict[str, Any]:
    """Of the Fock matrix itself, which holds no level shift."""
    point, settings, hamiltonian = job.point, job.settings, job.hamiltonian
    # It commutes with the density only as well as the SCF has converged, whatever the threshold.
    threshold = max(point.threshold, ACCURACIES[settings.accuracy].threshold)
    focks = hamiltonian.split(point.fock, FOCK_EV * point.threshold)
    densities, reports = hamiltonian.split(point.density, point.threshold), []
    for fock, density, count in zip(focks, densities, hamiltonian.counts, strict=True):
        problem = Problem(
            fock,
            count,
            threshold,
            lanczos_bounds(fock),
            settings=settings,
            congruence=job.model.congruence,
        )
        solution = point.solution if len(focks) == 1 else Solution(density, 0)
        if solution.thermal and settings.frontier != 0 and 0 < count < fock.layout.size:
            solution = sp2.solve(problem)
        if solution.failure:
            _log.info("there is no gap, and so no HOMO or LUMO")
            return {}
        reports.append(report_levels(problem, solution, "_ev"))
    report = reports[0] if len(reports) == 1 or not reports[0] else _of_both_spins(*reports)
    if report:
        report["frontier_orbitals"] = report["frontier_orbitals"][
            np.argsort(job.model.user_orbitals)
        ]
    return report


def _of_both_spins(*reports: dict[str, Any]) -> dict[str, Any]:
    """The occupied levels, rising, and then the empty ones."""
    names = ("frontier_ev", "frontier_residuals_ev", "frontier_orbitals")
    merged = {name: np.concatenate([r[name] for r in reports], axis=-1) for name in names}
    sizes = [r["frontier_ev"].size for r in reports]
    merged["frontier_spins"] = np.repeat([1, -1], sizes)
    is_empty = np.concatenate(
        [np.arange(n) >= r["frontier_occupied"] for n, r in zip(sizes, reports, strict=True)]
    )
    order = np.lexsort((merged["frontier_ev"], is_empty))
    ends = {
        name: choose([r[name] for r in reports if name in r], default=None)
        for name, choose in (("homo_ev", max), ("lumo_ev", min))
    }
    return (
        {name: a[..., order] for name, a in merged.items()}
        | ends
        | {"frontier_occupied": int((~is_empty).sum())}
    )


def _in_users_order(job: Job, matrix: Matrix, factor: float) -> PETSc.Mat:
    model, point = job.model, job.point
    layout = RowLayout.even(model.layout.comm, model.layout.size)
    threshold = EXPORT * point.threshold if point.solution.error_bound is None else 0.0
    if model.congruence:
        matrix, threshold = model.congruence.of_density(matrix, 0.0), 0.0
    rows = aij.renumber(matrix.rows(threshold), model.layout, model.user_orbitals, layout)
    rows.value[:] *= factor
    return aij.assemble(layout, rows)
