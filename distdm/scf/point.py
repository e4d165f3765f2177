"""A density, with its Fock matrix, its energy and its distance from self-consistency."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from distdm.algebra.matrix import Matrix, commutator_of
from distdm.density.problem import Problem, Solution, Thermal
from distdm.hamiltonians.model import EXPORT, FockBuild, Hamiltonian
from distdm.parallel import largest
from distdm.scf.saved import Saved, SavedMatrix
from distdm.timing import Stopwatch

# Thresholds of other matrices, over that of the density. Lowering any of them changes the energy
# of a protein by less than a hundredth of what the density's own truncation does.
_CHANGE_EV = 2.0  # of the difference of two Fock matrices: lets it be single precision
_COMMUTATOR_EV = 10.0  # truncating D leaves some 20 eV times as much in the commutator
_WEIGHT_EV = 1000.0  # the energy's correction needs D² − D only where its weight is large,
_DEFECT = 0.004  # but there precisely: in double precision, once the threshold is final

_ERROR_DIGITS = 0.03  # truncation of `error`, over the change of the Fock matrix per √atom


@dataclass(frozen=True)
class Point:
    solution: Solution
    fock: Matrix
    energy: float  # eV; at a temperature the free energy
    residual: float  # ‖F D − D F‖ per √atom, eV: lack of self-consistency, and truncation
    error: Matrix  # that commutator without the part that truncation causes
    imbalance: float  # the largest row sum of `error`, eV
    threshold: float  # that the density was truncated at

    @property
    def density(self) -> Matrix:
        return self.solution.density

    @property
    def failure(self) -> str | None:
        return self.solution.failure


def save_point(point: Point, saved: Saved) -> None:
    """All but the Fock matrix, which is cheaper to build than to store."""
    numbers = ("energy", "residual", "imbalance", "threshold", "failure")
    saved.values["point"] = {name: getattr(point, name) for name in numbers}
    saved.values["thermal"] = point.solution.thermal
    saved.matrices["density"] = SavedMatrix(point.density, EXPORT * point.threshold)
    saved.matrices["error"] = saved_error(point.error, point)


def saved_error(error: Matrix, point: Point) -> SavedMatrix:
    if point.solution.thermal:
        return SavedMatrix(error, point.threshold)
    return SavedMatrix(error, _ERROR_DIGITS * error.norm() / sqrt(error.layout.size), True)


def restore_point(hamiltonian: Hamiltonian, saved: Saved, stopwatch: Stopwatch) -> Point:
    numbers, thermal = dict(saved.values["point"]), saved.values.get("thermal")
    density = saved.matrices["density"].matrix
    with stopwatch.phase("fock"):
        scale = trace_scale(hamiltonian, density)
        fock, _ = hamiltonian.build_fock(density, numbers["threshold"], scale)
    solution = Solution(density, 0, numbers.pop("failure"), thermal=thermal and Thermal(*thermal))
    return Point(solution, fock, error=saved.matrices["error"].matrix, **numbers)


def trace_scale(hamiltonian: Hamiltonian, density: Matrix) -> float:
    """The factor that makes the trace exact. A stray thousandth of an electron would shift all the
    levels of a large molecule."""
    return hamiltonian.occupied / density.trace() if hamiltonian.occupied else 1.0


def evaluate(
    hamiltonian: Hamiltonian,
    problem: Problem,
    solution: Solution,
    shift: float,
    stopwatch: Stopwatch,
) -> Point:
    """`shift` is the level shift that the problem's matrix holds."""
    density, threshold = solution.density, problem.threshold
    if solution.thermal:
        with stopwatch.phase("fock"):
            return _at_a_temperature(hamiltonian, problem, solution, solution.thermal)
    with stopwatch.phase("fock"):
        built = hamiltonian.build_fock(density, threshold, trace_scale(hamiltonian, density))
    with stopwatch.phase("residual"):
        # D commutes with the matrix that it came from but for truncation, whose noise would stall
        # the mixer. What is left of F is small, and so is the work.
        change = built.fock.add(1.0, problem.fock, -1.0, _CHANGE_EV * threshold)
        if shift:
            change = change.add(1.0, density, -shift, _CHANGE_EV * threshold)
        error = _commutator(change, density, hamiltonian.atoms, threshold)
        error = error.add(1.0, solution.leftover, 1.0) if solution.leftover else error
        del change
    return assess(hamiltonian, solution, built, error, threshold, stopwatch)


def _at_a_temperature(
    hamiltonian: Hamiltonian, problem: Problem, solution: Solution, thermal: Thermal
) -> Point:
    """The energy is the free energy, corrected to the exact number of electrons, and so is
    stationary. The error is the change of the Fock matrix itself."""
    density, threshold = solution.density, problem.threshold
    fock, energy = hamiltonian.build_fock(density, threshold)
    missing = hamiltonian.occupied - density.trace()
    energy += 2 * (thermal.chemical_potential * missing - thermal.entropy)
    error = fock.add(1.0, problem.fock, -1.0, _CHANGE_EV * threshold)
    imbalance = largest(fock.layout.comm, np.abs(error.local_diagonal()).max(initial=0.0))
    residual = error.norm() / sqrt(hamiltonian.atoms)
    return Point(solution, fock, energy, residual, error, imbalance, threshold)


def _commutator(change: Matrix, density: Matrix, atoms: int, threshold: float) -> Matrix:
    fine = _ERROR_DIGITS * change.norm() / sqrt(atoms) if threshold else 0.0
    return commutator_of(change.truncate(fine), density, fine)


def assess(
    hamiltonian: Hamiltonian,
    solution: Solution,
    built: FockBuild,
    error: Matrix,
    threshold: float,
    stopwatch: Stopwatch,
) -> Point:
    """The energy is that of the purified density 3D² − 2D³, to first order in their difference. It
    is therefore stationary: truncation, rounding and a lack of idempotency all enter it squared."""
    density, (fock, energy) = solution.density, built
    scale, root_atoms = trace_scale(hamiltonian, density), sqrt(hamiltonian.atoms)
    with stopwatch.phase("residual"):
        imbalance = largest(density.layout.comm, error.local_row_sums().max(initial=0.0))
        fd = fock.product(density, _COMMUTATOR_EV * threshold)
        df = fd.transpose()
        residual = fd.distance(df).frobenius / root_atoms
    with stopwatch.phase("energy"):
        # Tr F (3D² − 2D³ − D) = Tr (F − FD − DF)(D² − D)
        cutoff = _WEIGHT_EV * threshold
        weight = fock.add(1.0, fd.add(1.0, df, 1.0, cutoff), -1.0, cutoff)
        del fd, df
        defect = density.quadratic(1.0, -1.0, 0.0, _DEFECT * threshold, pattern=weight)
        energy += hamiltonian.occupancy * (weight.inner(defect) + (1 - scale) * fock.inner(density))
    return Point(solution, fock, energy, residual, error, imbalance, threshold)
