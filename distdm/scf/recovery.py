"""What the SCF does, unasked, when the gap closes or the iteration goes astray."""

import logging
from math import inf
from pkgutil import resolve_name

from distdm.scf import MIXERS
from distdm.scf.damping import Damping
from distdm.scf.point import Point
from distdm.scf.saved import Saved
from distdm.scf.stepper import Mixer, Stepper
from distdm.scf.trust_region import TrustRegion

_log = logging.getLogger(__name__)

_FAR_RESIDUAL_EV = 0.02  # above it the charges still swing enough to make levels cross
LEAST_GAP_FAR_EV = 2.0  # twice what a protein's frontier levels move in an early step
LEAST_GAP_NEAR_EV = 0.5  # keeps purification short and the density sparse
_ASTRAY_EV = 1.0  # a rise above the lowest energy that DIIS does not cause when it works
_PATIENCE = 10  # iterations without a new low of the imbalance
_DAMPED_STEPS = 4  # enough to bring the charges back to where DIIS works
_MOST_RELEASES = 3
_COUNTERS = ("rescues", "releases", "damped_steps_left", "idle", "lowest_imbalance")


class Recovery:
    """Keeps the gap open with a level shift. When the mixer fails it damps for a while; when it
    fails again, the trust region takes over."""

    def __init__(self, mixer: str, stepper: Stepper) -> None:
        self._chosen, self._new_mixer = mixer, resolve_name(MIXERS[mixer])
        self._mixer: Mixer
        self._stepper = stepper
        self._rescues = self._releases = self._damped_steps_left = 0
        self._announced_shift = False
        self._restart_mixer()

    @property
    def can_release(self) -> bool:
        """Refilling may raise the energy, which a user who chose the trust region has ruled out."""
        return self._releases < _MOST_RELEASES and self._new_mixer is not TrustRegion

    def step(self, point: Point) -> Point:
        far = point.residual > _FAR_RESIDUAL_EV
        least_gap = LEAST_GAP_FAR_EV if far else LEAST_GAP_NEAR_EV
        self._stepper.least_gap = least_gap * (2 if self._rescues else 1)
        if self._stepper.levels_are_crossed and not far and self.can_release:
            _log.info("an empty level lies below an occupied one: refilling without level shift")
            self._releases += 1
            self._stepper.least_gap = None
            self._restart_mixer()
            return self._stepper.advance(point.fock, point)
        point = self._watch(point)
        following = self._mixer.step(point, self._stepper)
        gap = self._stepper.gap
        if gap and gap.width < least_gap and not self._announced_shift:
            _log.info(f"the gap is down to {gap.width:.1f} eV: holding it open with a level shift")
            self._announced_shift = True
        return following

    def save(self, point: Point, saved: Saved) -> None:
        """The best point is not kept: after a restart, that is the one resumed from."""
        [active] = (name for name in MIXERS if isinstance(self._mixer, resolve_name(MIXERS[name])))
        counts = {name: getattr(self, f"_{name}") for name in _COUNTERS}
        saved.values["recovery"] = {"chosen": self._chosen, "active": active, **counts}
        self._mixer.save(point, saved)

    def restore(self, point: Point, saved: Saved) -> None:
        """A newly chosen mixer starts afresh."""
        values = saved.values.get("recovery", {})
        if values.get("chosen") == self._chosen:
            for name in _COUNTERS:
                setattr(self, f"_{name}", values[name])
            self._mixer = resolve_name(MIXERS[values["active"]])()
            self._mixer.restore(point, saved)

    def _restart_mixer(self) -> None:
        self._mixer = self._new_mixer()
        self._best: Point | None = None
        self._lowest_imbalance = inf
        self._idle = 0

    def _watch(self, point: Point) -> Point:
        """The point to go on from: this one, or the best so far if the mixer has failed."""
        if isinstance(self._mixer, TrustRegion):
            return point
        if self._damped_steps_left:
            self._damped_steps_left -= 1
            if not self._damped_steps_left:
                self._restart_mixer()
            return point
        if self._best is not None and self._best.failure and not point.failure:
            self._restart_mixer()  # a smeared density's energy and commutator mean little
        if self._best is None or point.energy < self._best.energy:
            self._best = point
        self._idle = 0 if point.imbalance < self._lowest_imbalance else self._idle + 1
        self._lowest_imbalance = min(self._lowest_imbalance, point.imbalance)
        rose = point.energy > self._best.energy + _ASTRAY_EV
        if not rose and self._idle < _PATIENCE:
            return point
        self._rescues += 1
        if self._rescues == 1:
            self._mixer, self._damped_steps_left = Damping(), _DAMPED_STEPS
            remedy = f"damping for {_DAMPED_STEPS} iterations"
        else:
            self._mixer, remedy = TrustRegion(), "taking trust-region steps"
        cause = "the energy has risen" if rose else "the residual has stopped falling"
        _log.info(f"{cause}: {remedy} from the best point")
        point, self._best = self._best, None
        return point
