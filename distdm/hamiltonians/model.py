"""What the SCF needs of a Hamiltonian."""

from typing import NamedTuple, Protocol

from petsc4py import PETSc

from distdm.algebra.layout import RowLayout


class FockBuild(NamedTuple):
    fock: PETSc.Mat  # eV
    energy: float  # total energy of the density, eV


class Hamiltonian(Protocol):
    """Closed shells in an orthonormal basis. Densities carry no spin factor: Tr D = occupied."""

    layout: RowLayout
    atoms: int
    occupied: int

    def diagonal_guess(self) -> PETSc.Mat: ...

    def build_fock(self, density: PETSc.Mat, smallest: float) -> FockBuild:
        """Entries below `smallest` eV count in the energy, but may be left out of the matrix."""
