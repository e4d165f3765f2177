"""The self-consistent-field iteration."""

from collections.abc import Callable
from dataclasses import asdict
from math import isfinite

from distdm.errors import InputError
from distdm.hamiltonians.model import Guess, Hamiltonian
from distdm.scf.convergence import Convergence
from distdm.scf.direct import DirectMinimization
from distdm.scf.point import Point, restore_point, save_point
from distdm.scf.recovery import LEAST_GAP_FAR_EV, LEAST_GAP_NEAR_EV, Recovery
from distdm.scf.result import Iteration
from distdm.scf.saved import Saved
from distdm.scf.stepper import Stepper
from distdm.scf.thermal import ThermalMixing
from distdm.settings import Settings
from distdm.timing import Stopwatch

_NO_GAP_ADVICE = (
    "Check the charge and the protonation: in vacuum, charged groups close the gap. If it is "
    "real, use --temperature."
)
_THRESHOLD_ADVICE = "Lower --threshold, or leave it out."
_PATTERN_ADVICE = "Widen it (--pattern-cutoff), or use --pattern adaptive."


class Scf:
    """The state of the iteration, which can be saved between any two steps."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        settings: Settings,
        stepper: Stepper,
        stopwatch: Stopwatch,
        report: Callable[[Iteration], None],
    ) -> None:
        self._report = report
        self._hamiltonian, self._settings = hamiltonian, settings
        self.stepper, self._stopwatch = stepper, stopwatch
        self.convergence = Convergence(settings, hamiltonian.atoms)
        self._recovery: Recovery | DirectMinimization | ThermalMixing
        if settings.solver == "ot":
            self._recovery = DirectMinimization(hamiltonian, settings, stepper, stopwatch)
        elif settings.temperature:
            self._recovery = ThermalMixing(stepper)
        else:
            self._recovery = Recovery(settings.mixer, stepper)
        self.guess: Guess | None = None
        self.point: Point | None = None
        self.history: list[Iteration] = []
        self.failure: str | None = None

    @property
    def count(self) -> int:
        return len(self.history)

    @property
    def has_diverged(self) -> bool:
        return self.point is not None and not isfinite(self.point.energy)

    def iterate(self) -> bool:
        """One iteration; whether another is due. If not, it has converged or met a `failure`."""
        most = self._settings.max_iterations
        if len(self.history) < most:
            has_moved = self._step()
            assert self.point
            is_converged, self.failure = self._judge(self.point, has_moved)
            if is_converged or self.failure:
                return False
            self.convergence.tighten(self.point, self.stepper.gap, self.stepper.shift)
        assert self.point
        if len(self.history) >= most:
            self.failure = _out_of_iterations(self._settings, self.point, self.stepper)
        return not self.failure

    def save(self) -> Saved:
        assert self.point
        saved = Saved({"iterations": len(self.history), "history": list(map(asdict, self.history))})
        save_point(self.point, saved)
        self.stepper.save(saved)
        self.convergence.save(saved)
        self._recovery.save(self.point, saved)
        return saved

    def restore(self, saved: Saved) -> None:
        if "optimization" in saved.values:
            raise InputError(
                "the checkpoint is that of `optimize`. Name another; --guess can start from it."
            )
        self.history = [Iteration(**row) for row in saved.values["history"]]
        self.point = restore_point(self._hamiltonian, saved, self._stopwatch)
        self.stepper.restore(saved)
        self.convergence.restore(saved)
        self._recovery.restore(self.point, saved)

    def _step(self) -> bool:
        """One iteration; whether it has led to a new point."""
        stepper, last = self.stepper, self.point
        began, products = self._stopwatch.elapsed, stepper.products
        guess, self.guess = self.guess, None
        if guess and guess.is_close:
            self.convergence.skip_loose_thresholds()
        least_gap = LEAST_GAP_NEAR_EV if guess and guess.is_close else LEAST_GAP_FAR_EV
        stepper.threshold = self.convergence.threshold
        with self._stopwatch.phase("mixing"):
            if last:
                point = self._recovery.step(last)
            else:
                point = stepper.start_from(guess, least_gap) if guess else stepper.start()
        self.point = point
        row = Iteration(
            number=len(self.history) + 1,
            total_energy_ev=point.energy,
            change_ev=point.energy - last.energy if last else None,
            residual_ev=point.residual,
            nonzeros_per_row=point.density.nonzeros() / self._hamiltonian.layout.size,
            products=stepper.products - products,
            level_shift_ev=stepper.shift,
            seconds=self._stopwatch.elapsed - began,
        )
        self.history.append(row)
        self._report(row)
        return point is not last

    def _judge(self, point: Point, has_moved: bool) -> tuple[bool, str | None]:
        """Whether the SCF has converged; and if not, why it never will."""
        convergence, gap = self.convergence, self.stepper.gap
        if self.has_diverged:
            return False, f"the SCF has diverged. {_THRESHOLD_ADVICE}"
        if point.solution.is_final:
            return False, f"{point.failure}."
        if not convergence.is_self_consistent(point, self.history[-1].change_ev, gap):
            advice = _THRESHOLD_ADVICE if self._settings.threshold else _NO_GAP_ADVICE
            stuck = f"no step lowers the energy, but the SCF has not converged. {advice}"
            return False, None if has_moved else stuck
        if self.stepper.levels_are_crossed:
            return (
                False,
                None if self._recovery.can_release else f"there is no gap. {_NO_GAP_ADVICE}",
            )
        if point.residual <= convergence.allowed_residual(gap):
            return True, None
        return False, _too_coarse(self._settings, point) if convergence.is_beyond_reach(
            point
        ) else None


def _too_coarse(settings: Settings, point: Point) -> str:
    cause, advice = f"truncation at {point.threshold:g}", _THRESHOLD_ADVICE
    if settings.has_fixed_pattern:
        cause, advice = "the pattern", _PATTERN_ADVICE
    return (
        f"--accuracy {settings.accuracy} cannot be met: {cause} leaves a residual of "
        f"{point.residual:.1e} eV. {advice}"
    )


def _out_of_iterations(settings: Settings, point: Point, stepper: Stepper) -> str:
    advice = "Raise --max-iterations, or try --mixer trust-region."
    if settings.solver == "ot":
        advice = "Raise --max-iterations, or try --ot-minimizer cg-golden."
    elif settings.temperature:
        advice = "Raise --max-iterations, or --temperature."
    if point.failure:
        advice = f"In the last, {point.failure}. {_NO_GAP_ADVICE}"
    elif stepper.gap and stepper.shift > settings.level_shift:
        width = stepper.gap.width
        gap = f"The gap is only {width:.1f} eV." if width > 0 else "There is no gap."
        advice = f"{gap} {_NO_GAP_ADVICE} {advice}"
    return (
        f"the SCF has not converged in {settings.max_iterations} iterations; the residual is "
        f"{point.residual:.1e} eV. {advice}"
    )
