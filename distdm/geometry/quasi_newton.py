"""Limited-memory BFGS on Cartesian coordinates, with a trust radius in place of a line search.

It starts from a sparse model of the Hessian: springs between atoms up to 3 Å apart (Packwood et
al., J. Chem. Phys. 144, 164109 (2016)). SciPy's and ASE's L-BFGS scale too, but the one takes no
such model and cannot be resumed, and the other is not a dependency of the core.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_matrix, identity
from scipy.sparse.linalg import LinearOperator, cg
from scipy.spatial import cKDTree

from distdm.structure.elements import HYDROGEN

_MEMORY = 40  # steps
_REACH_ANGSTROM = 3.0
# A bond's spring in eV/Å², the length at which it has that, and how fast it falls beyond.
_BOND_SPRING, _HEAVY_ANGSTROM, _HYDROGEN_ANGSTROM, _DECAY_ANGSTROM = 30.0, 0.72, 0.33, 0.45
_SIDEWAYS = 0.02  # of a spring, across it: stands for torsions
_SOFTEST = 0.1  # eV/Å², on every coordinate
_LARGEST_MOVE_ANGSTROM = 0.3
_SOLVER_STEPS = 200


@dataclass
class QuasiNewton:
    """Energies in eV, lengths in Å. Its fields are all that a checkpoint must keep."""

    positions: np.ndarray  # the lowest point so far
    gradient: np.ndarray
    energy: float
    radius: float = _LARGEST_MOVE_ANGSTROM  # of any one atom's move
    pairs: np.ndarray = field(
        default_factory=lambda: np.empty(0)
    )  # steps, and the gradient's changes

    def propose(self, numbers: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        pairs = self.pairs.reshape(-1, 2, self.positions.size)
        vector, shares = -self.gradient.ravel(), []
        for step, change in pairs[::-1]:
            shares.append(step @ vector / (step @ change))
            vector = vector - shares[-1] * change
        vector = _solve_model(numbers, self.positions, is_free, vector)
        for (step, change), share in zip(pairs, shares[::-1], strict=True):
            vector += (share - change @ vector / (step @ change)) * step
        move = vector.reshape(-1, 3) * is_free[:, None]
        longest = np.linalg.norm(move, axis=1).max()
        return self.positions + move * min(1.0, self.radius / longest)

    def learn(
        self, positions: np.ndarray, gradient: np.ndarray, energy: float, noise: float
    ) -> bool:
        """Whether the point is taken. One that has risen still tells of the curvature."""
        step, change = (positions - self.positions).ravel(), (gradient - self.gradient).ravel()
        if step @ change > 0:
            self.pairs = np.append(self.pairs, (step, change))[-2 * _MEMORY * step.size :]
        longest = float(np.linalg.norm(step.reshape(-1, 3), axis=1).max())
        if energy > self.energy + noise:
            self.radius = longest / 2
            return False
        self.radius = min(max(self.radius, 2 * longest), _LARGEST_MOVE_ANGSTROM)
        self.positions, self.gradient, self.energy = positions, gradient, energy
        return True


def _solve_model(
    numbers: np.ndarray, positions: np.ndarray, is_free: np.ndarray, forces: np.ndarray
) -> np.ndarray:
    pairs = cKDTree(positions).query_pairs(_REACH_ANGSTROM, output_type="ndarray")
    bonds = positions[pairs[:, 1]] - positions[pairs[:, 0]]
    lengths = np.linalg.norm(bonds, axis=1)
    radii = np.where(numbers == HYDROGEN, _HYDROGEN_ANGSTROM, _HEAVY_ANGSTROM)
    radii += 0.3 * np.searchsorted([10, 36], numbers)  # Å, for the heavier rows
    springs = _BOND_SPRING * np.exp(
        np.minimum((radii[pairs].sum(axis=1) - lengths) / _DECAY_ANGSTROM, 1)
    )
    units, count = bonds / lengths[:, None], len(pairs)
    ends = csr_matrix(
        (np.tile([-1.0, 1.0], count), pairs.ravel(), 2 * np.arange(count + 1)),
        (count, len(numbers)),
    )
    ends = ends @ identity(len(numbers), format="csr").multiply(is_free[:, None])

    def hessian(vector: np.ndarray) -> np.ndarray:
        apart = ends @ vector.reshape(-1, 3)
        tension = units * np.einsum("ni,ni->n", units, apart)[:, None] + _SIDEWAYS * apart
        return (ends.T @ (springs[:, None] * tension)).ravel() + _SOFTEST * vector

    operator = LinearOperator((forces.size,) * 2, hessian, dtype=float)
    return cg(operator, forces, atol=0.0, maxiter=_SOLVER_STEPS)[0]
