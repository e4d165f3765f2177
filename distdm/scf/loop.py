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


@dataclass(frozen=True)
class Outcome:
    point: Point
    history: list[Iteration]
    failure: str | None


def iterate(
    hamiltonian: Hamiltonian,
    settings: Settings,
    stopwatch: Stopwatch,
    report: Callable[[Iteration], None],
) -> Outcome:
    convergence = Convergence(settings, hamiltonian.atoms)
    stepper = Stepper(hamiltonian, settings, stopwatch)
    recovery = Recovery(settings.mixer, stepper)
    history: list[Iteration] = []
    point = None
    for number in range(1, settings.max_iterations + 1):
        began, products = stopwatch.elapsed, stepper.products
        stepper.threshold = convergence.threshold
        with stopwatch.phase("mixing"):
            point = stepper.start() if point is None else recovery.step(point)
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
        if not isfinite(point.energy):
            return Outcome(
                point, history, "the SCF has diverged. Lower --threshold, or leave it out."
            )
        if convergence.is_self_consistent(point, row.change_ev, stepper.gap):
            if recovery.levels_are_crossed:
                if not recovery.can_release:
                    return Outcome(point, history, f"there is no gap. {_NO_GAP_ADVICE}")
            elif point.residual <= convergence.allowed_residual(stepper.gap):
                return Outcome(point, history, None)
            elif convergence.is_fixed and point.threshold:
                return Outcome(point, history, _too_coarse(settings, point))
        convergence.tighten(point, stepper.gap)
    assert point is not None
    return Outcome(point, history, _out_of_iterations(settings, point, stepper))


def _too_coarse(settings: Settings, point: Point) -> str:
    return (
        f"--accuracy {settings.accuracy} cannot be met: truncation at {point.threshold:g} leaves a "
        f"residual of {point.residual:.1e} eV. Lower --threshold, or leave it out."
    )


def _out_of_iterations(settings: Settings, point: Point, stepper: Stepper) -> str:
    advice = "Raise --max-iterations, or try --level-shift 2 or --mixer damping."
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
