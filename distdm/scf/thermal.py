"""The SCF's steps at a temperature: Anderson's mixing of Fock matrices (J. ACM 12, 547 (1965)).

A level shift would change the occupations, and the commutator does not see them. So the error is
the Fock matrix that a density gives, less the one that it came from. A small enough step along it
lowers the free energy, and the step is shortened whenever that rises.
"""

import logging

from distdm.scf.diis import Diis
from distdm.scf.point import Point
from distdm.scf.saved import Saved
from distdm.scf.stepper import Stepper

_log = logging.getLogger(__name__)

_LONGEST, _SHORTEST = 0.5, 1e-3  # steps, as shares of the error
_SHORTER, _LONGER = 0.3, 1.5
_ASTRAY_PER_EV = 0.1  # × the squared norm of the error: a rise that extrapolation may cause
_LEAST_ASTRAY_EV = 0.01  # more than truncation changes the free energy of the loosest iterations


class ThermalMixing:
    """Takes the place of `Recovery` and its mixer."""

    can_release = False

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._diis, self._share = stepper, Diis(), _LONGEST
        self._best: Point | None = None

    def step(self, point: Point) -> Point:
        best = self._best or point
        astray = max(_ASTRAY_PER_EV * best.imbalance**2, _LEAST_ASTRAY_EV)
        if point.energy > best.energy + astray and point.threshold >= best.threshold / 2:
            point, self._diis = best, Diis()
            self._share = max(_SHORTER * self._share, _SHORTEST)
            _log.info(f"the free energy has risen: mixing {self._share:.2g} from the best point")
        elif point.energy <= best.energy or point.threshold < best.threshold:
            self._best, self._share = point, min(_LONGER * self._share, _LONGEST)
        return self._stepper.advance(self._diis.mixed(point, self._share), point)

    def save(self, point: Point, saved: Saved) -> None:
        saved.values["thermal_share"] = self._share
        self._diis.save(point, saved)

    def restore(self, point: Point, saved: Saved) -> None:
        self._share = saved.values["thermal_share"]
        self._diis.restore(point, saved)
