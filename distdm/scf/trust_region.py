"""The globally convergent SCF of Francisco, Martínez and Martínez, J. Chem. Phys. 121, 10863 (2004)
and J. Math. Chem. 40, 349 (2006). The energy never rises.

The projector that minimizes 2 Tr(F D′) + μ‖D′ − D‖² is the density of F − μD, so a step of any
length costs one call of the solver. μ grows until the energy falls enough. As in the papers, DIIS
may accelerate: its step is tried first, and must pass the same test.

Truncation puts noise on the energy, and a point whose noise is lucky could never be improved on. So
the threshold is kept fine enough for the noise to stay below what is left to gain. Only where the
user has fixed it, or refining does not help, may a step rise within that noise.
"""

from math import inf, sqrt

from distdm.scf.diis import Diis
from distdm.scf.point import Point
from distdm.scf.saved import Saved
from distdm.scf.stepper import Stepper

_SUFFICIENT_DECREASE_PER_EV = 1e-5  # × ‖[F, D]‖²; a perfect step gains about 0.1
_FIRST_SHIFT_EV = 1.0
_MOST_TRIALS = 12  # the shift is then at least a thousand eV
_NOISE_EV_PER_ROW = 20.0  # × threshold²: how much truncation's error varies between steps
_NOISE_SHARE_PER_EV = 2e-3  # × ‖[F, D]‖²: a fifth of what is left to gain after a good step
_FINEST_THRESHOLD = 1e-7  # its noise is below the energy's rounding
_FINER, _MOST_REFINEMENTS = 0.5, 3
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
        size, square = point.fock.layout.size, point.error.norm() ** 2
        refinements = (
            0 if stepper.threshold_is_given or not stepper.threshold else _MOST_REFINEMENTS
        )
        if refinements:
            quiet = sqrt(_NOISE_SHARE_PER_EV * square / (_NOISE_EV_PER_ROW * size))
            stepper.threshold = min(stepper.threshold, max(quiet, _FINEST_THRESHOLD))
        noise = _NOISE_EV_PER_ROW * size * point.threshold**2
        allowed = _ROUNDING * abs(point.energy) - _SUFFICIENT_DECREASE_PER_EV * square
        trial, shift = self._diis.step(point, stepper), 0.0
        for _ in range(_MOST_TRIALS):
            # A density that is no projector has no energy to compare with.
            if point.failure or trial.solution.is_final:
                return trial
            rise = inf if trial.failure else trial.energy - point.energy
            if rise <= allowed or rise < noise and not refinements:
                return trial
            if rise < noise:
                stepper.threshold *= _FINER
                refinements -= 1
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
