"""Optimal damping (Cancès and Le Bris, Int. J. Quantum Chem. 79, 82 (2000)).

A running mean of the densities moves towards each new one as far as lowers its energy most. The
energy is quadratic in the density, so that is exact, and the Fock matrix is linear in it, so the
mean's costs nothing. Slower than DIIS, and safer far from the solution.
"""

from distdm.algebra.matrix import Matrix
from distdm.hamiltonians.model import FOCK_EV
from distdm.scf.point import Point
from distdm.scf.saved import Saved, SavedMatrix
from distdm.scf.stepper import Stepper

_LEAST_SHARE = 0.1  # so that truncation's noise in the slope cannot stop the mean altogether


class Damping:
    def __init__(self) -> None:
        self._mean: tuple[Matrix, Matrix, float] | None = None  # density, Fock matrix, energy

    def step(self, point: Point, stepper: Stepper) -> Point:
        self._mean = self._moved_towards(point, stepper.occupancy)
        return stepper.advance(self._mean[1], point)

    def save(self, point: Point, saved: Saved) -> None:
        if self._mean:
            density, fock, saved.values["damping_energy"] = self._mean
            saved.matrices["damping/density"] = SavedMatrix(density, point.threshold / 2)
            saved.matrices["damping/fock"] = SavedMatrix(fock, FOCK_EV * point.threshold / 2)

    def restore(self, point: Point, saved: Saved) -> None:
        if "damping_energy" in saved.values:
            density, fock = (
                saved.matrices[f"damping/{name}"].matrix for name in ("density", "fock")
            )
            self._mean = density, fock, saved.values["damping_energy"]

    def _moved_towards(self, point: Point, occupancy: int) -> tuple[Matrix, Matrix, float]:
        if self._mean is None:
            return point.density, point.fock, point.energy
        density, fock, energy = self._mean
        # E(λ) = E + λ slope + λ² curvature
        curvature = point.fock.add(1.0, fock, -1.0).inner(point.density.add(1.0, density, -1.0))
        curvature *= occupancy / 2
        slope = point.energy - energy - curvature
        share = min(max(-slope / (2 * curvature), _LEAST_SHARE), 1.0) if curvature > 0 else 1.0
        return (
            density.add(1 - share, point.density, share, point.threshold),
            fock.add(1 - share, point.fock, share, FOCK_EV * point.threshold),
            energy + share * slope + share**2 * curvature,
        )
