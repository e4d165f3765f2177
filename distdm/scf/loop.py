"""The self-consistent-field iteration."""

from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite

from distdm.hamiltonians.model import Hamiltonian
from distdm.scf.convergence import Convergence
from distdm.scf.point import Point
from distdm.scf.recovery import Recovery
from distdm.scf.result import Iteration
from distdm.scf.stepper import Stepper
from distdm.settings import Settings
from distdm.timing import Stopwatch

_NO_GAP_ADVICE = "Check the charge and the protonation; in vacuum, charged groups close the gap."
_PATTERN_ADVICE = "Widen it (--pattern-cutoff), or use --pattern adaptive."


@dataclass(frozen=True)
class Outcome:
    point: Point
    history: list[Iteration]
    failure: str | None


def iterate(
    hamiltonian: Hamiltonian,
    settings: Settings,
    stepper: Stepper,
    stopwatch: Stopwatch,
    report: Callable[[Iteration], None],
) -> Outcome:
    convergence = Convergence(settings, hamiltonian.atoms)
    recovery = Recovery(settings.mixer, stepper)
    history: list[Iteration] = []
    point = None
    for number in range(1, settings.max_iterations + 1):
        began, products = stopwatch.elapsed, stepper.products
        stepper.threshold = convergence.threshold
        with stopwatch.phase("mixing"):
            last, point = point, stepper.start() if point is None else recovery.step(point)
            is_stuck = point is last
            del last
        row = Iteration(
            number=number,
            total_energy_ev=point.energy,
            change_ev=point.energy - history[-1].total_energy_ev if history else None,
            residual_ev=point.residual,
            nonzeros_per_row=point.density.nonzeros() / hamiltonian.layout.size,
            products=stepper.products - products,
            level_shift_ev=stepper.shift,
            seconds=stopwatch.elapsed - began,
        )
        history.append(row)
        report(row)
        gap, failure = stepper.gap, None
        if not isfinite(point.energy):
            failure = "the SCF has diverged. Lower --threshold, or leave it out."
        elif point.solution.is_final:
            failure = f"{point.failure}."
        elif convergence.is_self_consistent(point, row.change_ev, gap):
            if recovery.levels_are_crossed:
                failure = None if recovery.can_release else f"there is no gap. {_NO_GAP_ADVICE}"
            elif point.residual <= convergence.allowed_residual(gap):
                return Outcome(point, history, None)
            elif convergence.is_beyond_reach(point):
                failure = _too_coarse(settings, point)
        elif is_stuck:
            failure = f"no step lowers the energy, but the SCF has not converged. {_NO_GAP_ADVICE}"
        if failure:
            return Outcome(point, history, failure)
        convergence.tighten(point, gap)
    assert point is not None
    return Outcome(point, history, _out_of_iterations(settings, point, stepper))


def _too_coarse(settings: Settings, point: Point) -> str:
    cause, advice = f"truncation at {point.threshold:g}", "Lower --threshold, or leave it out."
    if settings.pattern not in (None, "adaptive"):
        cause, advice = "the pattern", _PATTERN_ADVICE
    return (
        f"--accuracy {settings.accuracy} cannot be met: {cause} leaves a residual of "
        f"{point.residual:.1e} eV. {advice}"
    )


def _out_of_iterations(settings: Settings, point: Point, stepper: Stepper) -> str:
    advice = "Raise --max-iterations, or try --mixer trust-region."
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
