"""One step of the SCF: from a Fock matrix, through the solver, to the next point."""

from pkgutil import resolve_name
from typing import Protocol

from distdm.algebra import ENGINES, aij
from distdm.algebra.matrix import Matrix
from distdm.density.problem import Problem
from distdm.density.solve import solve
from distdm.hamiltonians.model import FOCK_EV, Guess, Hamiltonian
from distdm.scf.point import Point, evaluate
from distdm.scf.saved import Saved
from distdm.settings import Settings
from distdm.spectrum.bounds import Bounds, spectral_bounds
from distdm.spectrum.lanczos import Gap, estimate_gap
from distdm.timing import Stopwatch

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
        pattern: Matrix | None,
        stopwatch: Stopwatch,
    ) -> None:
        self._hamiltonian, self._settings, self._stopwatch = hamiltonian, settings, stopwatch
        self.algebra: type[Matrix] = resolve_name(ENGINES[settings.engine])
        self._pattern = pattern
        self.threshold, self.threshold_is_given = 0.0, settings.threshold is not None
        self.least_gap: float | None = None  # eV that the level shift keeps open; None for no shift
        self.products = self.alpha_rounds = self.alpha_trials = 0  # by the solver, so far
        self.gap: Gap | None = None  # as foretold for the last step, without the shift
        self.shift = 0.0  # eV, in the last step

    @property
    def levels_are_crossed(self) -> bool:
        """Whether, but for the level shift, an occupied level lies above an empty one."""
        return self.gap is not None and self.gap.width <= 0

    def start(self) -> Point:
        with self._stopwatch.phase("fock"):
            fock = self._hamiltonian.first_fock(self.algebra, self.threshold)
        return self._solve(fock, *self.foretell(fock, None), None)

    def start_from(self, guess: Guess, least_gap: float) -> Point:
        """If the guess has the right electrons, a level shift keeps them where they are."""
        with self._stopwatch.phase("fock"):
            fock = self._hamiltonian.build_fock(guess.density, self.threshold).fock
        fits = abs(guess.projector.trace() - self._hamiltonian.occupied) < 0.5
        bounds, self.gap = self.foretell(fock, guess.projector if fits else None)
        self.shift = max(least_gap - self.gap.width, 0.0) if self.gap else 0.0
        return self._solve_shifted(fock, bounds, guess.projector, False)

    def foretell(self, fock: Matrix, density: Matrix | None) -> tuple[Bounds, Gap | None]:
        with self._stopwatch.phase("spectrum"):
            bounds = spectral_bounds(fock, self._settings.bounds)
            is_full = self._hamiltonian.occupied == fock.layout.size
            if density is None or is_full or self._settings.temperature:
                return bounds, None
            return bounds, estimate_gap(fock, density, bounds.width)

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
            nudges = self.algebra.diagonal(layout, _NUDGE_EV * layout.random_vector(_NUDGE_SEED))
            fock = fock.add(1.0, nudges, 1.0, FOCK_EV * self.threshold)
        bounds, self.gap = self.foretell(fock, None if origin.failure else origin.density)
        is_full = self._hamiltonian.occupied == layout.size
        shift = least_shift
        if self.least_gap is not None and not is_full:
            overlap = -self.gap.width if self.gap else _OVERLAP_PER_RESIDUAL * origin.residual
            lacking = self.least_gap + overlap
            shift = max(shift, self._settings.level_shift, lacking)
        self.shift = shift
        return self._solve_shifted(fock, bounds, origin.density, not origin.failure)

    def _solve_shifted(self, fock: Matrix, bounds: Bounds, origin: Matrix, is_near: bool) -> Point:
        if shift := self.shift:
            fock = fock.add(1.0, origin, -shift, FOCK_EV * self.threshold)
        gap = Gap(self.gap.homo - shift, self.gap.lumo) if self.gap else None
        return self._solve(fock, Bounds(bounds.low - shift, bounds.high), gap, origin, is_near)

    def _solve(
        self,
        fock: Matrix,
        bounds: Bounds,
        gap: Gap | None,
        previous: Matrix | None,
        is_near: bool = False,
    ) -> Point:
        occupied, settings = self._hamiltonian.occupied, self._settings
        if settings.solver == "ot":  # which takes over from this first density
            settings = Settings()
        problem = Problem(
            fock,
            occupied,
            self.threshold,
            bounds,
            gap,
            previous,
            self._pattern,
            settings,
            previous_is_near=is_near,
        )
        with self._stopwatch.phase("density"):
            allowed = self._settings.density_error
            if allowed and self.threshold:  # --accuracy may need more than the guarantee does
                allowed = min(allowed, _BOUND_PER_THRESHOLD * self.threshold)
            solution = solve(problem, allowed)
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
