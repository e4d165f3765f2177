"""Direct inversion in the iterative subspace (Pulay, J. Comput. Chem. 3, 556 (1982)).

The next Fock matrix is Σ cᵢ Fᵢ, with the weights, of sum 1, that minimize ‖Σ cᵢ [Fᵢ, Dᵢ]‖.
The history holds differences of Fock matrices, which truncate to a fraction of the size.
"""

import numpy as np

from distdm.algebra.matrix import Matrix
from distdm.algebra.pulay import pulay_weights
from distdm.hamiltonians.model import FOCK_EV
from distdm.scf.point import Point, saved_error
from distdm.scf.saved import Saved, SavedMatrix
from distdm.scf.stepper import Stepper

_DEPTH = 8  # points remembered; proteins need no fewer iterations with more
_FINER = 0.1  # of F's threshold: the history's errors must not add to its own
# Truncation of a step, over its size per √row. A large step gets a small weight, so what it loses
# stays a small part of the correction.
_STEP_DIGITS = 0.02


class Diis:
    def __init__(self) -> None:
        self._last_fock: Matrix | None = None
        self._steps: list[Matrix] = []  # Fᵢ₊₁ − Fᵢ
        self._errors: list[Matrix] = []
        self._overlaps = np.zeros((0, 0))

    def step(self, point: Point, stepper: Stepper) -> Point:
        self._remember(point)
        return stepper.advance(self._extrapolate(point), point)

    def mixed(self, point: Point, share: float) -> Matrix:
        """Where the errors are differences of Fock matrices: only that share of their mean is
        added to the mean of the matrices that the densities came from."""
        self._remember(point)
        fock, threshold = self._extrapolate(point), _FINER * FOCK_EV * point.threshold
        weights = pulay_weights(fock.layout.comm, self._overlaps)
        for error, weight in zip(self._errors, weights, strict=True):
            fock = fock.add(1.0, error, (share - 1) * weight, threshold)
        return fock

    def save(self, point: Point, saved: Saved) -> None:
        self._remember(point)
        saved.values["diis_overlaps"] = self._overlaps.tolist()
        for n, (step, error) in enumerate(zip(self._steps, self._errors, strict=False)):
            saved.matrices[f"diis/step_{n}"] = SavedMatrix(step, FOCK_EV * point.threshold)
            saved.matrices[f"diis/error_{n}"] = saved_error(error, point)

    def restore(self, point: Point, saved: Saved) -> None:
        self._overlaps, self._last_fock = np.array(saved.values["diis_overlaps"]), point.fock
        earlier = range(len(self._overlaps) - 1)
        self._steps = [saved.matrices[f"diis/step_{n}"].matrix for n in earlier]
        self._errors = [*(saved.matrices[f"diis/error_{n}"].matrix for n in earlier), point.error]

    def _remember(self, point: Point) -> None:
        if point.fock is self._last_fock:
            return
        if self._last_fock is not None:
            step = point.fock.add(1.0, self._last_fock, -1.0, FOCK_EV * point.threshold / 2)
            if point.threshold and not point.solution.thermal:
                step = step.truncate(_STEP_DIGITS * step.norm() / step.layout.size**0.5)
            self._steps.append(step)
        self._last_fock = point.fock
        if len(self._errors) == _DEPTH:
            del self._errors[0], self._steps[0]
            self._overlaps = self._overlaps[1:, 1:]
        self._errors.append(point.error)
        self._overlaps = np.pad(self._overlaps, (0, 1))
        self._overlaps[-1] = self._overlaps[:, -1] = [e.inner(point.error) for e in self._errors]

    def _extrapolate(self, point: Point) -> Matrix:
        """Σ cᵢ Fᵢ = Fₙ − Σᵢ (c₀ + … + cᵢ)(Fᵢ₊₁ − Fᵢ)"""
        if not self._steps:
            return point.fock
        threshold = FOCK_EV * point.threshold
        shares = np.cumsum(pulay_weights(point.fock.layout.comm, self._overlaps))
        back, factor = self._steps[0], shares[0]
        for step, share in zip(self._steps[1:], shares[1:], strict=False):
            back, factor = back.add(factor, step, share, _FINER * threshold), 1.0
        return point.fock.add(1.0, back, -factor, threshold)
