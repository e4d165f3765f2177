"""Spectral transformations that put the levels on one side of the gap at the top of a spectrum
(Rubensson's thesis, chapter 4). Each acts on the Fock matrix, or on an iterate of its purification.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from distdm.algebra.matrix import Matrix
from distdm.spectrum.operator import Action, shell_matrix

_INNER_TOLERANCE = 1e-10  # the inverse must look linear to Lanczos
_MOST_INNER_STEPS = 2000
_INVERT_NEARER = 0.3  # an inverse does best with its pole nearer the edge than a square's centre


@dataclass
class Ramp:
    """B = scale × matrix + offset, which is at least 0 and rises towards the gap from one side."""

    matrix: Matrix
    scale: float
    offset: float
    height: Callable[[np.ndarray], np.ndarray]  # B's eigenvalue, from the Fock matrix's
    edge: float  # B at the first level, estimated
    centre: float  # B at a place in the gap, nearer this side's levels than the other's
    density: Matrix
    occupied: bool  # which side
    applications: int = 0  # of any matrix to a vector, so far

    def apply(self, vector: np.ndarray) -> np.ndarray:
        self.applications += 1
        return self.scale * self.matrix.apply(vector) + self.offset * vector

    def project(self, vector: np.ndarray) -> np.ndarray:
        self.applications += 1
        filled = self.density.apply(vector)
        return filled if self.occupied else vector - filled


class Transformed(NamedTuple):
    action: Action
    value: Callable[[np.ndarray], np.ndarray]  # its eigenvalue from B's, on the wanted side


def shift_and_square(ramp: Ramp) -> Transformed:
    def shifted(vector: np.ndarray) -> np.ndarray:
        return ramp.apply(vector) - ramp.centre * vector

    return Transformed(lambda v: -shifted(shifted(v)), lambda b: -((b - ramp.centre) ** 2))


def shift_and_project(ramp: Ramp) -> Transformed:
    """With the projector on both sides, which keeps it symmetric for a truncated density."""
    return Transformed(lambda v: ramp.project(ramp.apply(ramp.project(v))), lambda b: b)


def shift_and_invert(ramp: Ramp) -> Transformed:
    """By MINRES, since a factorization would fill in."""
    pole, layout = ramp.edge + _INVERT_NEARER * (ramp.centre - ramp.edge), ramp.matrix.layout

    def inverse(vector: np.ndarray) -> np.ndarray:
        with shell_matrix(layout, lambda v: pole * v - ramp.apply(v)) as shifted:
            solver = PETSc.KSP().create(layout.comm)
            solver.setOperators(shifted)
            solver.setType(PETSc.KSP.Type.MINRES)
            solver.getPC().setType(PETSc.PC.Type.NONE)
            solver.setTolerances(rtol=_INNER_TOLERANCE, max_it=_MOST_INNER_STEPS)
            unknown, given = shifted.createVecs()
            given.array[:] = vector
            solver.solve(given, unknown)
            result = np.array(unknown.array_r)
            for item in (solver, unknown, given):
                item.destroy()
        return result

    return Transformed(inverse, lambda b: 1 / (pole - b))


TRANSFORMATIONS = {
    "shift-and-square": shift_and_square,
    "shift-and-project": shift_and_project,
    "shift-and-invert": shift_and_invert,
}
