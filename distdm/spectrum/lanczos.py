"""Quick estimates of the ends of a spectrum, and of the gap, from a few Lanczos steps."""

from typing import NamedTuple

import numpy as np

from distdm.algebra.matrix import Matrix
from distdm.parallel import total

# The error falls as 1/steps², and is 0.2% of the spectral width here even with no isolated level
# at the end. Lost orthogonality only repeats converged values, so no vector is kept.
_STEPS = 40
COARSE = 2e-4  # of the spectral width: truncating here moves levels less than that error
_EXHAUSTED = 1e-10  # relative length of a new vector at which the Krylov space is invariant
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
    layout = matrix.layout
    vector = layout.random_vector(_SEED)
    vector /= np.sqrt(total(layout.comm, vector @ vector))
    previous = np.zeros_like(vector)
    diagonal, beside = [], [0.0]
    for _ in range(steps):
        image = matrix.apply(vector) - beside[-1] * previous
        diagonal.append(total(layout.comm, image @ vector))
        image -= diagonal[-1] * vector
        beside.append(np.sqrt(total(layout.comm, image @ image)))
        if not beside[-1] > _EXHAUSTED * (abs(diagonal[-1]) + beside[-2]):
            break
        previous, vector = vector, image / beside[-1]
    values = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
    low, high = layout.comm.bcast((float(values[0]), float(values[-1])))
    return low, high


def estimate_gap(fock: Matrix, density: Matrix, width: float) -> Gap:
    """The highest level inside the density's subspace, and the lowest outside it.

    Lifting the occupied levels by the spectral `width` makes these two the ends of the spectrum.
    For the density of a similar Fock matrix they foretell the gap, or that levels will cross.
    """
    lumo, lifted_homo = extreme_ritz_values(fock.add(1.0, density, width, COARSE * width))
    return Gap(lifted_homo - width, lumo)
