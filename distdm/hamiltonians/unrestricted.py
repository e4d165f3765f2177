"""Open shells. The two spins are the blocks of one matrix, which the SCF mixes and saves as a
whole.

Each rank holds its rows of the α block, and then the same rows of the β block.
"""

from collections.abc import Sequence

import numpy as np

from distdm.algebra.aij import Rows
from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import Matrix
from distdm.hamiltonians.choice import Model
from distdm.hamiltonians.model import FOCK_EV, FockBuild

_RETILING = 0.25  # of a matrix's threshold: other tiles lose little, yet keep their precision


class Unrestricted:
    occupancy, congruence = 1, None

    def __init__(self, model: Model, counts: tuple[int, int]) -> None:
        self._model, self.counts, self.occupied = model, counts, sum(counts)
        self.atoms, self.first_orbital = model.atoms, model.first_orbital
        starts, size = model.layout.starts, model.layout.size
        self.layout = RowLayout(model.layout.comm, 2 * starts)
        owner, every = model.layout.owners(np.arange(size)), np.arange(size)
        self._places = np.array([every + starts[owner], every + starts[owner + 1]], np.int32)
        self._spatial, self.user_orbitals = np.empty(2 * size, np.int32), np.empty(2 * size, int)
        self._spatial[self._places] = every
        self.user_orbitals[self._places] = model.user_orbitals, model.user_orbitals + size

    def split(self, matrix: Matrix, threshold: float) -> list[Matrix]:
        layout = self._model.layout

        def block(first: int) -> Matrix:
            def rows(run: range) -> Rows:
                part = matrix.rows(0.0, range(first + run.start, first + run.stop))
                return part._replace(column=self._spatial[part.column])

            return matrix.from_rows(layout, rows, _RETILING * threshold)

        return [block(0), block(layout.local_size)]

    def join(self, blocks: Sequence[Matrix], threshold: float) -> Matrix:
        half = self._model.layout.local_size

        def rows(run: range) -> Rows:
            bounds = np.array([run.start, run.stop])
            alpha, beta = (
                b.rows(0.0, range(*np.clip(bounds - n * half, 0, half)))
                for n, b in enumerate(blocks)
            )
            return Rows(
                np.concatenate((alpha.start, beta.start[1:] + alpha.start[-1])),
                np.concatenate((self._places[0, alpha.column], self._places[1, beta.column])),
                np.concatenate((alpha.value, beta.value)),
            )

        return blocks[0].from_rows(self.layout, rows, _RETILING * threshold)

    def mean_and_spin(self, density: Matrix, threshold: float) -> tuple[Matrix, Matrix]:
        """Half the sum of the two spins' densities, and half their difference."""
        alpha, beta = self.split(density, threshold)
        mean, spin = (alpha.add(0.5, beta, sign, _RETILING * threshold) for sign in (0.5, -0.5))
        return mean, spin

    def first_fock(self, algebra: type[Matrix], threshold: float) -> Matrix:
        return self.join([self._model.first_fock(algebra, threshold)] * 2, FOCK_EV * threshold)

    def build_fock(self, density: Matrix, threshold: float, scale: float = 1.0) -> FockBuild:
        mean, spin = self.mean_and_spin(density, threshold)
        focks, energy = self._model.build_spin_focks(mean, spin, threshold, scale)
        return FockBuild(self.join(focks, FOCK_EV * threshold), energy)
