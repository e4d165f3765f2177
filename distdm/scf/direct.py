"""`--solver ot`: the SCF as one minimization of the true energy. An iteration is a line search, or
a step of DIIS, and its products are its Fock builds."""

from collections.abc import Iterator

import numpy as np

from distdm.algebra.columns import Operator, projector
from distdm.algebra.matrix import commutator_of
from distdm.density.orbital_transformation import Energy, State, minimize
from distdm.density.ot import check_room, orbitals_of
from distdm.density.preconditioners import Basis, preconditioning
from distdm.density.problem import Solution
from distdm.hamiltonians.model import FockBuild, Hamiltonian
from distdm.scf.point import Point, assess
from distdm.scf.saved import Saved
from distdm.scf.stepper import Stepper
from distdm.settings import Settings
from distdm.timing import Stopwatch


class DirectMinimization:
    """Takes the place of `Recovery` and its mixer. After a restart it begins at the saved
    density."""

    can_release = False

    def __init__(
        self, hamiltonian: Hamiltonian, settings: Settings, stepper: Stepper, stopwatch: Stopwatch
    ) -> None:
        self._hamiltonian, self._settings = hamiltonian, settings
        self._stepper, self._stopwatch = stepper, stopwatch
        self._states: Iterator[State] | None = None
        check_room(hamiltonian.layout)

    def step(self, point: Point) -> Point:
        layout = self._hamiltonian.layout
        with self._stopwatch.phase("density"):
            self._states = self._states or self._begin(point)
            state = next(self._states)
            density = projector(self._stepper.algebra, layout, state.orbitals)
        fock = state.energy.fock.matrix
        self._stepper.foretell(fock, density)
        solution = Solution(density, 0, orbitals=state.orbitals)
        built = FockBuild(fock, state.energy.value)
        return assess(
            self._hamiltonian,
            solution,
            built,
            commutator_of(fock, density, 0.0),
            0.0,
            self._stopwatch,
        )

    def _begin(self, point: Point) -> Iterator[State]:
        model, settings, layout = self._hamiltonian, self._settings, self._hamiltonian.layout
        first = model.first_orbital
        mine = first[(first >= layout.first) & (first <= layout.end)] - layout.first
        basis = Basis(model.congruence, mine, getattr(model, "kinetic", None))
        prepare = preconditioning(settings.ot_preconditioner or "full", basis)
        orbitals = orbitals_of(point.density, model.occupied)
        return minimize(
            layout.comm, self._energy, orbitals, prepare, settings.ot_minimizer or "diis"
        )

    def _energy(self, orbitals: np.ndarray) -> Energy:
        density = projector(self._stepper.algebra, self._hamiltonian.layout, orbitals)
        self._stepper.products += 1
        with self._stopwatch.phase("fock"):
            fock, energy = self._hamiltonian.build_fock(density, 0.0)
        return Energy(energy, Operator(fock))

    def save(self, point: Point, saved: Saved) -> None:
        """The point is all that there is to keep."""

    def restore(self, point: Point, saved: Saved) -> None:
        self._states = None
