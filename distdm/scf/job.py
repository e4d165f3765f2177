"""One structure's SCF, from its guess to its last point; and again after its atoms have moved."""

from collections.abc import Callable
from pkgutil import resolve_name

import numpy as np

from distdm import progress
from distdm.algebra import ENGINES, aij
from distdm.algebra.matrix import Matrix
from distdm.density.groups import check_group_count
from distdm.hamiltonians.choice import choose_model
from distdm.hamiltonians.electrons import charge_and_multiplicity, count_spins, report_charge
from distdm.hamiltonians.model import Guess, Hamiltonian
from distdm.hamiltonians.nddo.guess import lewis_guess
from distdm.hamiltonians.nddo.hamiltonian import Nddo
from distdm.hamiltonians.unrestricted import Unrestricted
from distdm.parallel import Comm, on_root
from distdm.scf.balance import Balance, move
from distdm.scf.checkpoint import Checkpoints
from distdm.scf.extrapolation import Extrapolation
from distdm.scf.keeper import Keeper
from distdm.scf.loop import Scf
from distdm.scf.patterns import fixed_pattern
from distdm.scf.point import trace_scale
from distdm.scf.result import Iteration
from distdm.scf.stepper import Stepper
from distdm.settings import Settings
from distdm.structure.atoms import Structure
from distdm.structure.lewis import lewis_structure
from distdm.timing import Stopwatch

Report = Callable[[Iteration], None]


class Job:
    """Every method is collective."""

    def __init__(
        self, structure: Structure, settings: Settings, comm: Comm, stopwatch: Stopwatch
    ) -> None:
        self.structure, self.settings, self.stopwatch = structure, settings, stopwatch
        aij.hold_communicator(comm)
        check_group_count(settings.alpha_groups, comm)
        with stopwatch.phase("setup"), progress.task("setting up"):
            self._lewis = on_root(comm, lambda: lewis_structure(structure))
            self.charge, self.multiplicity = charge_and_multiplicity(
                structure, settings, self._lewis
            )
            self._counts = count_spins(structure, settings, self.charge, self.multiplicity)
            report_charge(structure, settings, self.charge, self.multiplicity, self._lewis)
            self.algebra: type[Matrix] = resolve_name(ENGINES[settings.engine])
            self.algebra.compile_kernels(comm)
            self.model = choose_model(structure, settings, self._counts, self.algebra, comm)
        self.balance, self._past = Balance(), Extrapolation()
        self.history: list[Iteration] = []  # of the SCF at the present geometry
        self.resumed_from: int | None = None
        self.failure: str | None = None
        self._adopt_model()

    def move_to(self, positions: np.ndarray) -> None:
        """The atoms keep their order and their ranks, so that the last densities still fit."""
        assert isinstance(self.model, Nddo)
        with self.stopwatch.phase("setup"):
            if self.history:
                self.remember(self.point.density, self.point.threshold)
            self.history = []
            self.structure = self.structure.at(positions)
            self.model = self.model.at(positions)
        self._adopt_model()

    def remember(self, density: Matrix, threshold: float) -> None:
        """As the density of the present geometry, for later guesses."""
        lewis = self._lewis_guess()
        self._past.remember(self.structure.positions, density, threshold, lewis and lewis.density)

    def converge(
        self,
        report: Report = lambda _: None,
        keeper: Keeper | None = None,
        gradient_error: float = 0.0,
    ) -> None:
        """With a `gradient_error` in eV/Å, only the energy need be as good as --accuracy says."""
        with progress.task("SCF") as advance:
            self._converge(report, keeper, gradient_error, advance)

    def _converge(
        self,
        report: Report,
        keeper: Keeper | None,
        gradient_error: float,
        advance: progress.Advance,
    ) -> None:
        scf, imbalances = self._new_scf(report), []
        self.is_rough = scf.convergence.allow_gradient_error(gradient_error)
        self.resumed_from = keeper.resume(scf, self.checkpoints()) if keeper else None
        if self.resumed_from is None:
            with self.stopwatch.phase("setup"):
                scf.guess = self._guess()
        while scf.iterate():
            assert scf.point
            imbalances.append(scf.point.imbalance)
            allowed = scf.convergence.allowed_imbalance(scf.stepper.gap)
            advance(scf.count, progress.steps_left(imbalances, allowed))
            if keeper:
                keeper.after_iteration(scf, self.checkpoints())
            if (work := self._uneven_work()) is not None:
                assert isinstance(self.model, Nddo)
                with self.stopwatch.phase("balancing"):
                    saved, self.model = scf.save(), self.model.shared_by(work)
                    self._past = Extrapolation()
                    self._adopt_model()
                    scf = self._new_scf(report)
                    move(saved, self.model.layout)
                    scf.restore(saved)
                    del saved
        assert scf.point
        if keeper and not scf.has_diverged:
            keeper.at_the_end(scf, self.checkpoints(), bool(scf.failure))
        # Not `scf` itself: the mixer's history makes room for the results.
        self.point, self.failure = scf.point, scf.failure
        self.history, self.stepper = scf.history, scf.stepper

    def mean_and_spin(self) -> tuple[Matrix, Matrix | None]:
        """The density of one spin with its exact trace, and for open shells (Dα − Dβ) / 2."""
        density, threshold = self.point.density, self.point.threshold
        if self.point.solution.error_bound is not None:  # it must stay as it is
            threshold = 0.0
        elif not self.point.solution.thermal:
            density = density.affine(trace_scale(self.hamiltonian, density), 0.0, threshold / 4)
        if isinstance(self.hamiltonian, Unrestricted):
            return self.hamiltonian.mean_and_spin(density, threshold)
        return density, None

    def checkpoints(self, structure: Structure | None = None) -> Checkpoints:
        stored = self.settings.of_the_calculation(self.charge, self.multiplicity)
        return Checkpoints(
            structure or self.structure, stored, self.model, self.hamiltonian, self.algebra
        )

    def _adopt_model(self) -> None:
        self.hamiltonian: Hamiltonian = self.model
        if self.multiplicity > 1:
            self.hamiltonian = Unrestricted(self.model, self._counts)

    def _uneven_work(self) -> np.ndarray | None:
        """Dense rows are all alike; and the two spins' rows are numbered by rank, so cannot
        move."""
        is_sparse = isinstance(self.hamiltonian, Nddo) and self.settings.solver != "ot"
        return self.balance.take_work(self.model.layout) if is_sparse else None

    def _guess(self) -> Guess | None:
        """None for the model's own, from its atoms."""
        lewis = self._lewis_guess()
        if guess := self._past.guess(self.structure.positions, lewis and lewis.density):
            return guess
        if self.settings.guess_file:
            density = self.checkpoints().read_guess(self.settings.guess_file)
            return Guess(density, density, True)
        return lewis

    def _lewis_guess(self) -> Guess | None:
        lewis = None if self.settings.guess == "diagonal" else self._lewis
        if lewis and lewis.charge == self.charge and isinstance(self.hamiltonian, Nddo):
            return lewis_guess(self.hamiltonian, lewis, self.algebra)
        return None

    def _new_scf(self, report: Report) -> Scf:
        with self.stopwatch.phase("setup"):
            pattern = fixed_pattern(self.model, self.settings, self.algebra)
        stepper = Stepper(self.hamiltonian, self.settings, pattern, self.stopwatch)
        return Scf(self.hamiltonian, self.settings, stepper, self.stopwatch, report)
