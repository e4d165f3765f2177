"""What every solver is given, and what it gives back."""

from dataclasses import dataclass

from distdm.algebra.matrix import Matrix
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


@dataclass(frozen=True)
class Solution:
    density: Matrix
    products: int
    failure: str | None = (
        None  # why `density` is not the projector; it then has fractional occupations
    )
