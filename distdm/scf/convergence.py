"""When the SCF is done, and how finely to truncate until then."""

from distdm.accuracy import ACCURACIES
from distdm.hamiltonians.model import FOCK_EV
from distdm.scf.point import Point
from distdm.scf.saved import Saved
from distdm.settings import Settings
from distdm.spectrum.lanczos import Gap

_FIRST_THRESHOLD = 1e-3  # the loosest at which a protein's first, narrow gap is still found
_FIRST_TRACE_NOISE = 0.1  # threshold × √atoms at which truncation blurs the trace by 0.1
_THRESHOLD_PER_EV = 1e-4  # of imbalance: keeps truncation's noise below the next step's error
_CHANGE_SHARE = 0.1  # of the allowed error: the most that the last iteration may change the energy
# The energy's error per atom is below residual² / Δ, where Δ is the gap, taken within this range.
# Measured values of Δ are 4 to 10 eV: most of the residual couples levels far from the gap.
_ERROR_SCALE_EV = (0.5, 3.0)
_AIM = 0.6  # of the allowed residual, when the threshold has to be lowered
_IMBALANCE_NOISE = 12.0  # over the truncation of the shifted F; five times the most measured
_PATTERN_DOMINATES_EV = 200.0  # residual over threshold; truncation alone gives up to 60
_STALLED = 0.8  # an imbalance over the one before; DIIS gives 0.3 to 0.6
_PROTEIN_GAP_EV = 2.0  # for which the allowed imbalance is stated; charges err more below it
_GRADIENT_PER_IMBALANCE = 2.0  # 1/Å: the most that a component is off, measured on proteins
_FOR_GRADIENTS = 0.5  # of the imbalance: keeps them within 0.05 kcal/mol/Å at normal accuracy
_NOISE_DOMINATES = 2.0  # residual over what lack of self-consistency alone would give


class Convergence:
    """Converged means three things: the energy has stopped changing, no orbital is out of
    balance, and the commutator, truncation included, bounds the energy's error as promised."""

    def __init__(self, settings: Settings, atoms: int) -> None:
        self._accuracy, self._atoms = ACCURACIES[settings.accuracy], atoms
        fixed = 0.0 if settings.solver in ("diagonalize", "ot") else settings.threshold
        self._is_fixed = fixed is not None
        self._has_pattern = settings.has_fixed_pattern
        self._final = self._accuracy.threshold if fixed is None else fixed
        self._imbalance = self._accuracy.imbalance_ev * (_FOR_GRADIENTS if settings.gradient else 1)
        self._last_imbalance = float("inf")
        loosest = min(_FIRST_THRESHOLD, _FIRST_TRACE_NOISE / atoms**0.5)
        self.threshold = loosest if fixed is None else fixed

    def skip_loose_thresholds(self) -> None:
        """They would spoil a good guess."""
        self.threshold = self._final

    def allow_gradient_error(self, error: float) -> bool:
        """In eV/Å. Whether that is more than before. The energy's tests stay as they are."""
        before = self._imbalance
        self._imbalance = max(before, error / _GRADIENT_PER_IMBALANCE)
        return self._imbalance > before

    def save(self, saved: Saved) -> None:
        lowered_by = 1.0 if self._is_fixed else self._final / self._accuracy.threshold
        saved.values["convergence"] = {
            "threshold": None if self._is_fixed else self.threshold,
            "lowered_by": lowered_by,
            "last_imbalance": self._last_imbalance,
        }

    def restore(self, saved: Saved) -> None:
        """The earlier run may have had another accuracy, or a fixed threshold."""
        values = saved.values["convergence"]
        if not self._is_fixed:
            self._final *= values["lowered_by"]
            self.threshold = max(values["threshold"] or 0.0, self._final)
        self._last_imbalance = values["last_imbalance"]

    def is_self_consistent(self, point: Point, change: float | None, gap: Gap | None) -> bool:
        allowed = _CHANGE_SHARE * self._accuracy.error_ev_per_atom * self._atoms
        return (
            change is not None
            and abs(change) < allowed
            and point.imbalance < self.allowed_imbalance(gap)
            and point.threshold <= self._final
            and not point.failure
        )

    def allowed_residual(self, gap: Gap | None) -> float:
        return float((self._accuracy.error_ev_per_atom * _energy_scale(gap)) ** 0.5)

    def is_beyond_reach(self, point: Point) -> bool:
        """Whether the user's threshold or pattern, and not ours, keeps the residual up."""
        if self._has_pattern and point.residual > _PATTERN_DOMINATES_EV * point.threshold:
            return True
        return self._is_fixed and point.threshold > 0

    def tighten(self, point: Point, gap: Gap | None, shift: float) -> None:
        """Choose the next iteration's threshold. It never rises."""
        self.threshold = min(self.threshold, point.threshold)  # the trust region may lower it
        if self._is_fixed:
            return
        allowed = self.allowed_residual(gap)
        inconsistency = point.error.norm() / self._atoms**0.5
        is_noise = point.residual > max(allowed, _NOISE_DOMINATES * inconsistency)
        if is_noise and point.threshold <= self._final and not self.is_beyond_reach(point):
            self._final *= max(_AIM * allowed / point.residual, 0.1)
        elif self._imbalance_is_noise(point, gap, shift):
            self._final /= 2
        self._last_imbalance = point.imbalance
        wanted = _THRESHOLD_PER_EV * point.imbalance
        if point.failure:
            wanted = min(wanted, self.threshold / 2)
        # A threshold just above the final one would cost an iteration that proves nothing.
        self.threshold = min(self.threshold, wanted if wanted > 1.5 * self._final else self._final)

    def allowed_imbalance(self, gap: Gap | None) -> float:
        return self._imbalance * min(_energy_scale(gap) / _PROTEIN_GAP_EV, 1.0)

    def _imbalance_is_noise(self, point: Point, gap: Gap | None, shift: float) -> bool:
        stalled = point.imbalance > max(
            _STALLED * self._last_imbalance, self.allowed_imbalance(gap)
        )
        noise = _IMBALANCE_NOISE * (FOCK_EV + shift) * min(point.threshold, self._final)
        return stalled and point.imbalance < noise


def _energy_scale(gap: Gap | None) -> float:
    low, high = _ERROR_SCALE_EV
    return min(max(gap.width, low), high) if gap else high
