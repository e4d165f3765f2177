"""One step of the SCF: from a Fock matrix, through the solver, to the next point."""

from dataclasses import replace
from pkgutil import resolve_name
from typing import Protocol

from distdm.algebra import ENGINES, aij
from distdm.algebra.matrix import Matrix
from distdm.density.problem import Problem, Solution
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
        self._pattern, self.occupancy = pattern, hamiltonian.occupancy
        self.threshold, self.threshold_is_given = 0.0, settings.threshold is not None
        self.least_gap: float | None = None  # eV that the level shift keeps open; None for no shift
        self.products = self.alpha_rounds = self.alpha_trials = 0  # by the solver, so far
        self.gap: Gap | None = None  # the narrowest foretold for the last step, without the shift
        self.shift = 0.0  # eV, in the last step

    @property
    def levels_are_crossed(self) -> bool:
        """Whether, but for the level shift, an occupied level lies above an empty one."""
        return self.gap is not None and self.gap.width <= 0

    def start(self) -> Point:
        with self._stopwatch.phase("fock"):
            fock = self._hamiltonian.first_fock(self.algebra, self.threshold)
        self.shift = 0.0
        return self._solve(fock, self.foretell(fock, None), None)

    def start_from(self, guess: Guess, least_gap: float) -> Point:
        """If the guess has the right electrons, a level shift keeps them where they are."""
        with self._stopwatch.phase("fock"):
            fock = self._hamiltonian.build_fock(guess.density, self.threshold).fock
        spins = zip(
            self._hamiltonian.split(guess.projector, self.threshold),
            self._hamiltonian.counts,
            strict=True,
        )
        fits = all(abs(density.trace() - count) < 0.5 for density, count in spins)
        problems = self.foretell(fock, guess.projector if fits else None)
        self.shift = max(least_gap - self.gap.width, 0.0) if self.gap else 0.0
        return self._solve(fock, problems, guess.projector)

    def foretell(self, fock: Matrix, density: Matrix | None) -> list[Problem]:
        """Each spin's problem, with the gap that the density foretells. Sets `gap`."""
        hamiltonian, settings, problems = self._hamiltonian, self._settings, []
        if settings.solver == "ot":  # which takes over from this first density
            settings = Settings()
        with self._stopwatch.phase("spectrum"):
            focks = hamiltonian.split(fock, FOCK_EV * self.threshold)
            densities = (
                hamiltonian.split(density, self.threshold) if density else [None] * len(focks)
            )
            for block, previous, count in zip(focks, densities, hamiltonian.counts, strict=True):
                bounds, gap = spectral_bounds(block, settings.bounds), None
                if previous and 0 < count < block.layout.size and not settings.temperature:
                    gap = estimate_gap(block, previous, bounds.width)
                problems.append(
                    Problem(
                        block, count, self.threshold, bounds, gap, previous, self._pattern, settings
                    )
                )
        self.gap = min((p.gap for p in problems if p.gap), key=lambda gap: gap.width, default=None)
        return problems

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
        problems = self.foretell(fock, None if origin.failure else origin.density)
        self.shift = least_shift
        if self.least_gap is not None and (self.gap or origin.failure):
            overlap = -self.gap.width if self.gap else _OVERLAP_PER_RESIDUAL * origin.residual
            self.shift = max(least_shift, self._settings.level_shift, self.least_gap + overlap)
        problems = [replace(problem, previous_is_near=not origin.failure) for problem in problems]
        return self._solve(fock, problems, origin.density)

    def _solve(self, fock: Matrix, problems: list[Problem], origin: Matrix | None) -> Point:
        """With the levels that `origin` occupies lowered by the shift."""
        hamiltonian, threshold, shift = self._hamiltonian, self.threshold, self.shift
        if shift and origin:
            fock = fock.add(1.0, origin, -shift, FOCK_EV * threshold)
            problems[:] = [
                replace(
                    problem,
                    fock=block,
                    bounds=Bounds(problem.bounds.low - shift, problem.bounds.high),
                    gap=problem.gap and Gap(problem.gap.homo - shift, problem.gap.lumo),
                )
                for problem, block in zip(
                    problems, hamiltonian.split(fock, FOCK_EV * threshold), strict=True
                )
            ]
        with self._stopwatch.phase("density"):
            allowed = self._settings.density_error
            if allowed and threshold:  # --accuracy may need more than the guarantee does
                allowed = min(allowed, _BOUND_PER_THRESHOLD * threshold)
            solution = self._joined([solve(problem, allowed) for problem in problems])
        self.products += solution.products
        self.alpha_rounds += solution.alpha_rounds
        self.alpha_trials += solution.alpha_trials
        aij.collect_garbage(fock.layout.comm)
        problem = replace(problems[0], fock=fock)
        problems.clear()  # their matrices make room for the next Fock matrix
        return evaluate(hamiltonian, problem, solution, shift, self._stopwatch)

    def _joined(self, solutions: list[Solution]) -> Solution:
        if len(solutions) == 1:
            return solutions[0]
        alpha, beta = solutions
        threshold = 0.0 if self._settings.density_error else self.threshold
        leftovers = [s.leftover or s.density.affine(0.0, 0.0) for s in solutions]
        return replace(
            (alpha if alpha.failure else beta).after(beta if alpha.failure else alpha),
            density=self._hamiltonian.join([alpha.density, beta.density], threshold),
            error_bound=max(
                filter(None, (alpha.error_bound, beta.error_bound)), default=beta.error_bound
            ),
            leftover=self._hamiltonian.join(leftovers, 0.0)
            if alpha.leftover or beta.leftover
            else None,
        )


class Mixer(Protocol):
    def step(self, point: Point, stepper: Stepper) -> Point:
        """The next point, from this one and those that the mixer remembers."""

    def save(self, point: Point, saved: Saved) -> None:
        """Add what the mixer remembers before its step from `point`."""

    def restore(self, point: Point, saved: Saved) -> None: ...
