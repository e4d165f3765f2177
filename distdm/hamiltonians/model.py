"""What the SCF needs of a Hamiltonian."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from distdm.algebra.layout import RowLayout
from distdm.algebra.matrix import Matrix
from distdm.factor.congruence import Congruence

# Thresholds over that of the density. Lowering either changes the energy of a protein by less than
# a hundredth of what the density's own truncation does.
FOCK_EV = 4.0  # F's error over the gap is D's
EXPORT = 0.5  # out of the engine entries go one by one, and so more of them than with whole tiles


class FockBuild(NamedTuple):
    fock: Matrix  # eV
    energy: float  # total energy of the density, eV


class Guess(NamedTuple):
    density: Matrix  # for the first Fock matrix
    projector: Matrix  # nearly the same: the levels that it occupies are kept below the others
    is_close: bool  # an earlier SCF has made it


class Hamiltonian(Protocol):
    """In an orthonormal basis. Densities carry no spin factor: Tr D = occupied."""

    layout: RowLayout
    atoms: int
    occupied: int
    user_orbitals: np.ndarray  # each row's number in the input's order
    first_orbital: np.ndarray  # of each atom in the rows' order, and then the number of orbitals

    @property
    def congruence(self) -> Congruence | None:
        """From the basis that users know, if that has an overlap."""

    @property
    def occupancy(self) -> int:
        """Electrons in each occupied orbital."""

    @property
    def counts(self) -> tuple[int, ...]:
        """Occupied orbitals of each spin that has its own."""

    def split(self, matrix: Matrix, threshold: float) -> list[Matrix]:
        """By those spins."""

    def join(self, blocks: Sequence[Matrix], threshold: float) -> Matrix: ...

    def first_fock(self, algebra: type[Matrix], threshold: float) -> Matrix:
        """From the atoms alone."""

    def build_fock(self, density: Matrix, threshold: float, scale: float = 1.0) -> FockBuild:
        """Of `scale` × density. Truncation of the Fock matrix leaves the energy alone."""


class ClosedShell:
    """Both spins share each orbital."""

    occupancy = 2
    occupied: int

    @property
    def counts(self) -> tuple[int, ...]:
        return (self.occupied,)

    def split(self, matrix: Matrix, threshold: float) -> list[Matrix]:
        return [matrix]

    def join(self, blocks: Sequence[Matrix], threshold: float) -> Matrix:
        return blocks[0]
