"""The dense reference: LAPACK's eigenvectors, on rank 0.

Cubic in time and quadratic in memory. Choose it to check the other solvers.
"""

import numpy as np

from distdm.algebra.dense import gathered_on_root, refuse_if_too_large, scattered_from_root
from distdm.density.fermi import chemical_potential, entropies, occupations
from distdm.density.problem import Problem, Solution, Thermal
from distdm.units import EV_PER_KELVIN

_COUNT_TOLERANCE = 1e-10
_DEGENERATE = 1e-10  # of the spectral width: levels closer than this differ by rounding alone


def solve(problem: Problem) -> Solution:
    layout, occupied = problem.fock.layout, problem.occupied
    refuse_if_too_large(layout, "the solver 'diagonalize'", "--solver sp2")
    dense, levels = gathered_on_root(problem.fock), np.empty(layout.size)
    if layout.comm.rank == 0:
        levels, dense = np.linalg.eigh(dense)
    layout.comm.Bcast(levels)
    filling, thermal = np.ones(occupied), None
    if kt := EV_PER_KELVIN * (problem.settings.temperature or 0.0):
        potential = chemical_potential(
            lambda mu: occupations(levels, mu, kt).sum() - occupied,
            levels[occupied - 1 : occupied + 1].mean(),
            kt,
            _COUNT_TOLERANCE,
        )
        filling = occupations(levels, potential, kt)
        thermal = Thermal(potential, kt * entropies(levels, potential, kt).sum())
    if layout.comm.rank == 0:
        dense = dense[:, : filling.size] * np.sqrt(filling)
        dense = dense @ dense.T
    density = scattered_from_root(type(problem.fock), layout, dense)
    if thermal:
        return Solution(density, 0, thermal=thermal)
    degenerate = levels[occupied] - levels[occupied - 1] <= _DEGENERATE * np.ptp(levels)
    failure = "there is no gap: the highest occupied level is degenerate" if degenerate else None
    return Solution(density, 0, failure)
