"""Quick estimates of the ends of a spectrum, and of the gap, from a few Lanczos steps."""

from math import sqrt
from typing import NamedTuple

from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import Matrix
from distdm.spectrum.operator import Action, Krylov, lanczos

# The error falls as 1/steps², and is 0.2% of the spectral width here even with no isolated level
# at the end.
_STEPS = 40
_NORM_STEPS = 12  # on the square, as good as twice as many
COARSE = 2e-4  # of the spectral width: truncating here moves levels less than that error
_ANY_RESIDUAL = 1e300
_SEED = 1


class Gap(NamedTuple):
    """The highest occupied and the lowest unoccupied level."""

    homo: float
    lumo: float

    @property
    def width(self) -> float:
        return self.lumo - self.homo


def extreme_ritz_values(matrix: Matrix, steps: int = _STEPS) -> tuple[float, float]:
    """The lowest and highest eigenvalue, approached from inside the spectrum."""
    if matrix.layout.size == 1:
        return (matrix.trace(),) * 2
    return _ends(matrix.layout, matrix.apply, steps)


def estimate_two_norm(matrix: Matrix) -> float:
    """From below, of a symmetric or antisymmetric matrix, whose square is symmetric either way."""
    ends = _ends(matrix.layout, lambda v: matrix.apply(matrix.apply(v)), _NORM_STEPS)
    return sqrt(max(map(abs, ends)))


def _ends(layout: RowLayout, action: Action, steps: int) -> tuple[float, float]:
    # With no tolerance to meet, SLEPc returns every Ritz value of its first basis.
    with lanczos(layout, action, Krylov(1, steps, _ANY_RESIDUAL, 1, _SEED)) as solver:
        values = [solver.getEigenvalue(index).real for index in range(solver.getConverged())]
    low, high = layout.comm.bcast((min(values), max(values)))
    return low, high


def estimate_gap(fock: Matrix, density: Matrix, width: float) -> Gap:
    """The highest level inside the density's subspace, and the lowest outside it.

    Lifting the occupied levels by the spectral `width` makes these two the ends of the spectrum.
    For the density of a similar Fock matrix they foretell the gap, or that levels will cross.
    """
    lumo, lifted_homo = extreme_ritz_values(fock.add(1.0, density, width, COARSE * width))
    return Gap(lifted_homo - width, lumo)
