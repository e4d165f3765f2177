"""The solvent's answer to the solute's charges (Klamt and Schüürmann, J. Chem. Soc. Perkin
Trans. 2, 799 (1993)).

    G = f min over σ of (σ·V + ½ σ·A σ),    f = (ε − 1) / (ε + ½)

V is the solute's potential on the surface. As in MOPAC it is that of each atom's charge, sp dipole
and pp quadrupole; here these are 13 point charges close to the nucleus. Conjugate gradients find σ
from its last value, and G errs by the square of what they leave.

The library pyddx solves a like model in linear time, but within one process.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from mpi4py import MPI

from distdm.compiled import compile_once
from distdm.errors import ConvergenceError
from distdm.hamiltonians.nddo.harmonics import SP, S, X
from distdm.hamiltonians.nddo.parameters import Element, elements_of
from distdm.hamiltonians.solvent.cavity import Cavity
from distdm.hamiltonians.solvent.charge_sum import SOLUTE, SURFACE, ChargeSum
from distdm.hamiltonians.solvent.surface import Surface
from distdm.parallel import Comm, summed, total
from distdm.structure.elements import HYDROGEN
from distdm.units import COULOMB_EV_ANGSTROM

_ARM_ANGSTROM = 0.1  # of the point charges: their higher moments are 0.4% of the wanted ones
_ARMS = np.vstack((np.eye(3), [a + b for a, b in combinations(np.eye(3), 2)]))
_STENCIL = _ARM_ANGSTROM * np.vstack((np.zeros(3), _ARMS, -_ARMS))
_ORDERS = ((4e-6, 5), (0.0, 6))  # of the multipole method, from this error per atom in eV
_LEFT_PER_THRESHOLD = 3.0  # of the surface's mean potential, in V
_LEFT_OF_CHANGE = 0.02  # or of what the solute's last change has caused
_LEAST_LEFT_VOLT = 1e-6
_MOST_STEPS = 200  # ten times what a protein takes from nothing


class Screening:
    """Every method is collective, and takes and gives the values of this rank's atoms."""

    def __init__(
        self,
        elements: Sequence[Element],
        kinds: np.ndarray,
        positions: np.ndarray,
        mine: range,
        dielectric: float,
        error_per_atom: float,
        comm: Comm,
    ) -> None:
        compile_once(comm, _exercise)
        self._comm, self._mine, self._kinds = comm, mine, kinds[mine]
        self._strength = COULOMB_EV_ANGSTROM * (dielectric - 1) / (dielectric + 0.5)
        self._cavity = Cavity(np.array([e.number for e in elements])[kinds], positions, mine)
        self._weights = [_stencil_weights(element) for element in elements]
        self._is_site = np.array([w.any(axis=(0, 1)) for w in self._weights])[self._kinds]
        atoms, arms = np.nonzero(self._is_site)
        nuclei = positions[mine][atoms]
        order = next(order for least, order in _ORDERS if error_per_atom >= least)
        self._sum = ChargeSum(self._cavity.points, nuclei + _STENCIL[arms], nuclei, order, comm)
        self._surface = Surface(self._cavity, self._sum, comm)
        self._charges, self._their_potential = np.zeros((2, len(self._cavity.points)))

    def potentials(self, net_blocks: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        """What the solvent adds to the diagonal blocks of the Fock matrix, and to the energy."""
        potential = self._screen(self._solute(net_blocks), threshold)
        on_sites, blocks = np.zeros(self._is_site.shape), np.zeros_like(net_blocks)
        on_sites[self._is_site] = self._strength * self._sum.potential(
            self._charges, SURFACE, SOLUTE
        )
        for kind, weights in enumerate(self._weights):
            chosen, n = self._kinds == kind, len(weights)
            blocks[chosen, :n, :n] = np.tensordot(on_sites[chosen], weights, (1, 2))
        energies = self._strength * self._charges * (potential + self._their_potential / 2)
        return blocks, np.bincount(self._cavity.atoms - self._mine.start, energies, len(blocks))

    def gradient(self, net_blocks: np.ndarray, threshold: float) -> np.ndarray:
        solute, cavity, surface = self._solute(net_blocks), self._cavity, self._surface
        self._screen(solute, threshold)
        charges = self._charges
        gradient = cavity.gradient(-(charges**2) * surface.diagonal / (2 * cavity.exposure))
        on_surface = self._sum.slopes(solute, SOLUTE, SURFACE) + surface.slopes(charges)
        np.add.at(gradient, cavity.atoms, charges[:, None] * on_surface)
        on_solute = solute[:, None] * self._sum.slopes(charges, SURFACE, SOLUTE)
        np.add.at(gradient, self._mine.start + np.nonzero(self._is_site)[0], on_solute)
        return self._strength * summed(self._comm, gradient)[self._mine]

    def _solute(self, net_blocks: np.ndarray) -> np.ndarray:
        charges = np.zeros(self._is_site.shape)
        for kind, weights in enumerate(self._weights):
            chosen, n = self._kinds == kind, len(weights)
            charges[chosen] = np.tensordot(net_blocks[chosen, :n, :n], weights)
        return charges[self._is_site]

    def _screen(self, solute: np.ndarray, threshold: float) -> np.ndarray:
        """Brings σ up to date. Returns V."""
        comm, surface, exposure = self._comm, self._surface, self._cavity.exposure
        potential = self._sum.potential(solute, SOLUTE, SURFACE)
        left = max(_LEFT_PER_THRESHOLD * threshold, _LEAST_LEFT_VOLT) / COULOMB_EV_ANGSTROM
        allowed, direction, last = left**2 * total(comm, exposure.sum()), 0.0, 1.0
        if threshold and total(comm, self._charges.any()):
            change = potential + self._their_potential
            allowed = max(allowed, _LEFT_OF_CHANGE**2 * total(comm, exposure @ change**2))
        for _ in range(_MOST_STEPS):
            residual = -potential - self._their_potential
            if not total(comm, exposure @ residual**2) > allowed:
                return potential
            better = surface.nearly_solve(residual)
            size = total(comm, residual @ better)
            direction, last = better + size / last * direction, size
            change = surface.times(direction)
            step = size / total(comm, direction @ change)
            self._charges += step * direction
            self._their_potential += step * change
        raise ConvergenceError(f"the solvent's charges have not converged in {_MOST_STEPS} steps.")


def _stencil_weights(element: Element) -> np.ndarray:
    """By two orbitals: the point charges that have their product's moments."""
    n, (dipole, quadrupole) = element.orbitals, element.charge_separations
    first, second = np.zeros((n, n, 3)), np.zeros((n, n, 3, 3))
    if n > 1:
        first[S, X:SP] = first[X:SP, S] = dipole * np.eye(3)
        outer = np.einsum("ia,jb->ijab", np.eye(3), np.eye(3))
        second[X:SP, X:SP] = quadrupole**2 * (outer + outer.swapaxes(0, 1))
    moments = np.dstack((np.eye(n), first, second.reshape(n, n, -1)))
    squares = np.einsum("na,nb->nab", _STENCIL, _STENCIL).reshape(len(_STENCIL), -1)
    weights = moments @ np.linalg.pinv(np.column_stack((np.ones(len(_STENCIL)), _STENCIL, squares)))
    return weights.round(10)  # an s orbital then has the central charge alone


def _exercise() -> None:
    ion = [elements_of("rm1")[HYDROGEN]], np.zeros(1, int), np.zeros((1, 3)), range(1)
    Screening(*ion, 2.0, 0.0, MPI.COMM_SELF).gradient(np.ones((1, 1, 1)), 0.0)
