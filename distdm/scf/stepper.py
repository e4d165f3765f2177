"""One step of the SCF: from a Fock matrix, through the solver, to the next point."""

from pkgutil import resolve_name
from typing import Protocol

from petsc4py import PETSc

from distdm.algebra import ENGINES, aij
from distdm.algebra.matrix import Matrix
from distdm.density.problem import Problem
from distdm.density.solve import solve
from distdm.hamiltonians.model import Hamiltonian
from distdm.scf.point import FOCK_EV, Point, build_fock, evaluate
from distdm.scf.saved import Saved
from distdm.settings import Settings
from distdm.spectrum.bounds import Bounds, lanczos_bounds
from distdm.spectrum.lanczos import Gap, estimate_gap
from distdm.timing import Stopwatch

# A diagonal density has no exchange between atoms, which in the end nearly doubles a bond's
# splitting. Scaling the first Fock matrix's couplings stands in for it, and opens the first gap.
_BOND_BOOST = 1.7
_NUDGE_EV = 0.3  # random shifts of the orbitals' energies, enough to split a degenerate level
_NUDGE_SEED = 2
_BOUND_PER_THRESHOLD = 40.0  # an error bound that leaves about the same residual as a threshold
_OVERLAP_PER_RESIDUAL = 10.0  # how far levels may cross after a smeared density; 7 in DNA


class Stepper:
    """The loop sets `threshold`, recovery sets `least_gap`, and a mixer calls `advance`."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        settings: Settings,
        pattern: PETSc.Mat | None,
        stopwatch: Stopwatch,
    ) -> None:
        self._hamiltonian, self._settings, self._stopwatch = hamiltonian, settings, stopwatch
        self.algebra: type[Matrix] = resolve_name(ENGINES[settings.engine])
        self.algebra.compile_kernels(hamiltonian.layout.comm)
        self._pattern = None if pattern is None else self.algebra.from_petsc(pattern).support()
        self.threshold, self.threshold_is_given = 0.0, settings.threshold is not None
        self.least_gap: float | None = None  # eV that the level shift keeps open; None for no shift
        self.products = self.alpha_rounds = self.alpha_trials = 0  # by the solver, so far
        self.gap: Gap | None = None  # as foretold for the last step, without the shift
        self.shift = 0.0  # eV, in the last step

    def start(self) -> Point:
        guess = self.algebra.from_petsc(self._hamiltonian.diagonal_guess())
        fock, _ = build_fock(self._hamiltonian, guess, self.threshold, self._stopwatch, 1.0)
        levels = self.algebra.from_petsc(aij.diagonal_matrix(fock.layout, fock.local_diagonal()))
        fock = fock.add(_BOND_BOOST, levels, 1 - _BOND_BOOST, FOCK_EV * self.threshold)
        with self._stopwatch.phase("spectrum"):
            bounds = lanczos_bounds(fock)
        return self._solve(fock, bounds, None, None)

    def start_from(self, guess: Matrix) -> Point:
        """From the density of another geometry, charge or method."""
        fock, _ = build_fock(self._hamiltonian, guess, self.threshold, self._stopwatch, 1.0)
        occupied = self._hamiltonian.occupied
        with self._stopwatch.phase("spectrum"):
            bounds, gap = lanczos_bounds(fock), None
            if abs(guess.trace() - occupied) < 0.5 and occupied < fock.layout.size:
                gap = estimate_gap(fock, guess, bounds.width)
        return self._solve(fock, bounds, gap, guess)

    def save(self, saved: Saved) -> None:
        """α is the middle of the gap."""
        counts = {"alpha_rounds": self.alpha_rounds, "alpha_trials": self.alpha_trials}
        alpha = sum(self.gap) / 2 if self.gap else None
        saved.values |= {"gap": self.gap, "alpha": alpha, "shift": self.shift, **counts}

    def restore(self, saved: Saved) -> None:
        values = saved.values
        self.gap, self.shift = values["gap"] and Gap(*values["gap"]), values["shift"]
        self.alpha_rounds, self.alpha_trials = values["alpha_rounds"], values["alpha_trials"]

    def advance(self, fock: Matrix, origin: Point, least_shift: float = 0.0) -> Point:
        """Fill the lowest levels of `fock`, after lowering those that `origin` occupies."""
        layout = fock.layout
        if origin.failure:  # by symmetry a half-filled level would stay so for ever
            nudges = aij.diagonal_matrix(layout, _NUDGE_EV * layout.random_vector(_NUDGE_SEED))
            fock = fock.add(1.0, self.algebra.from_petsc(nudges), 1.0, FOCK_EV * self.threshold)
        with self._stopwatch.phase("spectrum"):
            bounds = lanczos_bounds(fock)
            is_full = self._hamiltonian.occupied == layout.size
            self.gap = None
            if not origin.failure and not is_full:
                self.gap = estimate_gap(fock, origin.density, bounds.width)
        shift = least_shift
        if self.least_gap is not None and not is_full:
            overlap = -self.gap.width if self.gap else _OVERLAP_PER_RESIDUAL * origin.residual
            lacking = self.least_gap + overlap
            shift = max(shift, self._settings.level_shift, lacking)
        self.shift = shift
        if shift:
            fock = fock.add(1.0, origin.density, -shift, FOCK_EV * self.threshold)
        gap = Gap(self.gap.homo - shift, self.gap.lumo) if self.gap else None
        return self._solve(fock, Bounds(bounds.low - shift, bounds.high), gap, origin.density)

    def _solve(
        self, fock: Matrix, bounds: Bounds, gap: Gap | None, previous: Matrix | None
    ) -> Point:
        occupied, groups = self._hamiltonian.occupied, self._settings.alpha_groups
        problem = Problem(
            fock, occupied, self.threshold, bounds, gap, previous, self._pattern, groups
        )
        with self._stopwatch.phase("density"):
            allowed = self._settings.density_error
            if allowed and self.threshold:  # --accuracy may need more than the guarantee does
                allowed = min(allowed, _BOUND_PER_THRESHOLD * self.threshold)
            solution = solve(self._settings, problem, allowed)
        self.products += solution.products
        self.alpha_rounds += solution.alpha_rounds
        self.alpha_trials += solution.alpha_trials
        aij.collect_garbage(fock.layout.comm)
        return evaluate(self._hamiltonian, problem, solution, self.shift, self._stopwatch)


class Mixer(Protocol):
    def step(self, point: Point, stepper: Stepper) -> Point:
        """The next point, from this one and those that the mixer remembers."""

    def save(self, point: Point, saved: Saved) -> None:
        """Add what the mixer remembers before its step from `point`."""

    def restore(self, point: Point, saved: Saved) -> None: ...
