"""The globally convergent SCF of Francisco, Martínez and Martínez, J. Chem. Phys. 121, 10863 (2004)
and J. Math. Chem. 40, 349 (2006). The energy never rises.

The projector that minimizes 2 Tr(F D′) + μ‖D′ − D‖² is the density of F − μD, so a step of any
length costs one call of the solver. μ grows until the energy falls enough. As in the papers, DIIS
may accelerate: its step is tried first, and must pass the same test.

Truncation adds to the energy. Where that noise is what spoils a step, the threshold falls instead,
unless the user has fixed it.
"""

from distdm.scf.diis import Diis
from distdm.scf.point import Point
from distdm.scf.saved import Saved
from distdm.scf.stepper import Stepper

_SUFFICIENT_DECREASE_PER_EV = 1e-5  # × ‖[F, D]‖²; a perfect step gains about 0.1
_FIRST_SHIFT_EV = 1.0
_MOST_TRIALS = 12  # the shift is then at least a thousand eV, or the noise a thousandth
_NOISE_EV_PER_ROW = 20.0  # × threshold²: how much truncation's error varies between steps
_FINER = 0.7  # halves that error
_ROUNDING = 1e-14  # of the energy


class TrustRegion:
    def __init__(self) -> None:
        self._diis = Diis()

    def save(self, point: Point, saved: Saved) -> None:
        self._diis.save(point, saved)

    def restore(self, point: Point, saved: Saved) -> None:
        self._diis.restore(point, saved)

    def step(self, point: Point, stepper: Stepper) -> Point:
        """`point` itself, if nothing lowers its energy."""
        trial = self._diis.step(point, stepper)
        required = _SUFFICIENT_DECREASE_PER_EV * point.error.norm() ** 2
        rounding = _ROUNDING * abs(point.energy)
        shift = 0.0
        for _ in range(_MOST_TRIALS):
            rise = trial.energy - point.energy
            # A density that is no projector has no energy to compare with.
            if point.failure or trial.solution.is_final:
                return trial
            if not trial.failure and rise <= rounding - required:
                return trial
            noise = _NOISE_EV_PER_ROW * point.fock.layout.size * stepper.threshold**2
            if abs(rise) < noise and not stepper.threshold_is_given:
                stepper.threshold *= _FINER
            else:
                self._diis = Diis()
                shift = max(2 * stepper.shift, _FIRST_SHIFT_EV, _curvature(point, trial))
            trial = stepper.advance(point.fock, point, shift)
        return point


def _curvature(point: Point, trial: Point) -> float:
    """The μ whose model has the energy's curvature along the rejected step (Barzilai, Borwein)."""
    step = trial.density.add(1.0, point.density, -1.0)
    length = step.inner(step)
    return trial.fock.add(1.0, point.fock, -1.0).inner(step) / length if length else 0.0
