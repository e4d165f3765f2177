"""What every solver is given, and what it gives back."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distdm.algebra.matrix import Matrix
from distdm.factor.congruence import Congruence
from distdm.settings import Settings
from distdm.spectrum.bounds import Bounds
from distdm.spectrum.lanczos import Gap


@dataclass(frozen=True)
class Problem:
    """Find the projector on the `occupied` lowest eigenvectors of `fock`."""

    fock: Matrix
    occupied: int
    threshold: float  # for matrices with eigenvalues in [0, 1]
    bounds: Bounds
    gap: Gap | None = None  # a hint: a wrong one costs time, but never changes the answer
    previous: Matrix | None = None  # the density of a similar problem
    pattern: Matrix | None = None  # where the density may be non-zero
    settings: Settings = Settings()  # the solver, and its options
    congruence: Congruence | None = None  # that has led to this orthonormal basis
    uncertainty: float = 0.0  # how far `fock` may be off in the 2-norm, for a guarantee to cover
    previous_is_near: bool = False  # it is the last iteration's, and not a guess


class Thermal(NamedTuple):
    """Of a density at a temperature, in eV."""

    chemical_potential: float
    entropy: float  # T S, of one spin


@dataclass(frozen=True)
class Solution:
    density: Matrix
    products: int
    failure: str | None = None  # why `density` is not the projector, but fractionally occupied
    alpha_rounds: int = 0
    alpha_trials: int = 0
    is_final: bool = False  # the failure would recur with any Fock matrix of this system
    error_bound: float | None = None  # on the 2-norm of the density's error
    pattern: Matrix | None = None  # that the density was confined to
    orbitals: np.ndarray | None = None  # this rank's rows of the occupied ones, from `ot`
    gap: Gap | None = None  # an interval inside it, where the solver has proven one
    leftover: Matrix | None = None  # [F, D], where the solver has stopped short of converging
    thermal: Thermal | None = None

    def after(self, earlier: "Solution") -> "Solution":
        """With the work of an earlier attempt counted in."""
        return replace(
            self,
            products=self.products + earlier.products,
            alpha_rounds=self.alpha_rounds + earlier.alpha_rounds,
            alpha_trials=self.alpha_trials + earlier.alpha_trials,
        )
