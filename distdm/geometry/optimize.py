"""From a structure to the nearest minimum of its energy."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace

import numpy as np
from mpi4py import MPI

from distdm import progress
from distdm.accuracy import ACCURACIES
from distdm.algebra.buffers import reusing_buffers
from distdm.errors import ConvergenceError, InputError
from distdm.geometry import MAX_GRADIENT_KCAL_MOL_ANGSTROM, MAX_STEPS
from distdm.geometry.frozen import free_atoms
from distdm.geometry.quasi_newton import QuasiNewton
from distdm.hamiltonians.model import EXPORT
from distdm.parallel import Comm, on_root
from distdm.scf.job import Job
from distdm.scf.keeper import Keeper
from distdm.scf.outcome import gradient_of, result_of
from distdm.scf.result import ScfResult
from distdm.scf.saved import Saved, SavedMatrix
from distdm.settings import Settings
from distdm.structure.atoms import Structure
from distdm.threads import using_threads
from distdm.timing import Stopwatch
from distdm.units import KCAL_MOL_PER_EV
from distdm.values import real_number, whole_number

_NOISE_SHARE = 0.1  # of the allowed error: how much the energy may vary between two SCFs
_GRADIENT_SHARE = 0.02  # of the largest component: an error that does not mislead a step
_SHORTEST_MOVE_ANGSTROM = 1e-5


@dataclass(frozen=True, kw_only=True)
class Step:
    """One row of the log. Step 0 is the given geometry."""

    number: int
    heat_of_formation_kcal_mol: float
    max_gradient_kcal_mol_angstrom: float  # the largest component on a free atom
    iterations: int
    is_taken: bool  # or else the energy has risen, and the next step is shorter
    seconds: float


def optimize(
    structure: Structure,
    settings: Settings | None = None,
    *,
    max_gradient: float = MAX_GRADIENT_KCAL_MOL_ANGSTROM,
    max_steps: int = MAX_STEPS,
    frozen: str | Iterable[int] | None = None,
    comm: Comm | None = None,
    on_step: Callable[[Step, Structure], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> ScfResult:
    """Until no component of the gradient exceeds `max_gradient`, in kcal/mol/Å. The result is that
    of the last geometry, which is its `structure`. Otherwise like `run_scf`, but a checkpoint is
    saved after each step, and `should_stop` is asked between steps."""
    settings = replace(settings or Settings(), gradient=True)
    comm = MPI.COMM_SELF if comm is None else comm
    is_free, stopwatch = free_atoms(structure, frozen), Stopwatch()
    max_gradient = real_number(max_gradient, "--max-gradient")
    max_steps = whole_number(max_steps, "--max-steps")
    if not (max_gradient > 0 and max_steps > 0):
        raise InputError("--max-gradient and --max-steps must be above 0.")
    keeper = Keeper(settings, comm, stopwatch, should_stop or (lambda: False), "step")
    failure = None
    with (
        using_threads(settings.threads),
        reusing_buffers(),
        progress.task("optimization") as advance,
    ):
        job = Job(structure, settings, comm, stopwatch)
        search = _Search(job, is_free, max_gradient, max_steps)
        resumed_from = keeper.resume(search, job.checkpoints(structure))
        while not search.is_converged and not (failure := search.step()):
            gradients = [step.max_gradient_kcal_mol_angstrom for step in search.history]
            advance(search.count, progress.steps_left(gradients, max_gradient, len(gradients) // 2))
            if on_step:
                on_step(search.history[-1], job.structure)
            if not search.is_converged:
                keeper.after_iteration(search, job.checkpoints(structure))
        if not job.failure:
            search.settle()
            failure = job.failure or failure
        if search.history and not job.failure:
            keeper.at_the_end(search, job.checkpoints(structure), True)
        try:
            result = result_of(job, keep_density=False)
        except ConvergenceError as error:
            failure, result = failure or str(error), error.result
    result = replace(
        result,
        converged=not failure,
        steps=search.count,
        iterations=sum(step.iterations for step in search.history),
        resumed_from_step=resumed_from,
        structure=job.structure,
    )
    if failure:
        raise ConvergenceError(failure, result)
    return result


class _Search:
    def __init__(self, job: Job, is_free: np.ndarray, max_gradient: float, max_steps: int) -> None:
        self._job, self._is_free = job, is_free
        self._max_gradient, self._max_steps = max_gradient, max_steps
        self._method: QuasiNewton | None = None
        self._is_settled = False  # the job has fully converged at the lowest point
        self.history: list[Step] = []

    @property
    def count(self) -> int:
        return max(len(self.history) - 1, 0)

    @property
    def is_converged(self) -> bool:
        return bool(self.history) and self._largest_gradient <= self._max_gradient

    @property
    def _largest_gradient(self) -> float:
        assert self._method
        return KCAL_MOL_PER_EV * float(np.abs(self._method.gradient).max())

    def step(self) -> str | None:
        """Why it cannot go on, if so."""
        job, method, began = self._job, self._method, self._job.stopwatch.elapsed
        comm, error = job.model.layout.comm, 0.0
        if method:
            if obstacle := self._obstacle(method):
                return f"the gradient is still {self._largest_gradient:.3g} kcal/mol/Å {obstacle}."
            error = _GRADIENT_SHARE * self._largest_gradient / KCAL_MOL_PER_EV
            with job.stopwatch.phase("step"):
                numbers = job.structure.numbers
                job.move_to(on_root(comm, lambda: method.propose(numbers, self._is_free)))
        gradient, iterations = self._evaluate(error)
        if job.is_rough and KCAL_MOL_PER_EV * np.abs(gradient).max() <= self._max_gradient:
            job.move_to(job.structure.positions)  # only an exact gradient may end the search
            gradient, more = self._evaluate(0.0)
            iterations += more
        if job.failure:
            return f"at step {len(self.history)}, {job.failure}"
        point, is_taken = (job.structure.positions, gradient, job.point.energy), True
        if method:
            allowed = ACCURACIES[job.settings.accuracy].error_ev_per_atom * job.model.atoms
            is_taken = comm.bcast(method.learn(*point, _NOISE_SHARE * allowed))
        else:
            self._method = QuasiNewton(*point)
        self._is_settled = is_taken and not job.is_rough
        self.history.append(
            Step(
                number=len(self.history),
                heat_of_formation_kcal_mol=job.model.heat_of_formation(job.point.energy) or 0.0,
                max_gradient_kcal_mol_angstrom=self._largest_gradient,
                iterations=iterations,
                is_taken=is_taken,
                seconds=job.stopwatch.elapsed - began,
            )
        )
        return None

    def settle(self) -> None:
        """Leave the job at the lowest point, as accurate as a single SCF."""
        if self._method and not self._is_settled:
            self._job.move_to(self._method.positions)
            self._job.converge()

    def _evaluate(self, error: float) -> tuple[np.ndarray, int]:
        self._job.converge(gradient_error=error)
        return gradient_of(self._job) * self._is_free[:, None], len(self._job.history)

    def _obstacle(self, method: QuasiNewton) -> str | None:
        if self.count >= self._max_steps:
            return f"after {self.count} steps. Raise --max-steps"
        if method.radius < _SHORTEST_MOVE_ANGSTROM:
            return "and no step lowers the energy. Use --accuracy tight, or raise --max-gradient"
        return None

    def save(self) -> Saved:
        assert self._method
        job, state = self._job, asdict(self._method)
        arrays = {name: state.pop(name) for name in ("positions", "gradient", "pairs")}
        arrays |= {"last_positions": job.structure.positions, "free": self._is_free}
        state |= {"history": list(map(asdict, self.history)), "threshold": job.point.threshold}
        density = SavedMatrix(job.point.density, EXPORT * job.point.threshold)
        return Saved({"optimization": state}, {"density": density}, arrays)

    def restore(self, saved: Saved) -> None:
        if "optimization" not in saved.values:
            raise InputError(
                "the checkpoint is that of `scf`. Name another; --guess can start from it."
            )
        state, arrays = dict(saved.values["optimization"]), dict(saved.arrays)
        if not np.array_equal(arrays.pop("free"), self._is_free):
            raise InputError("the checkpoint has other frozen atoms. Name another checkpoint.")
        self.history = [Step(**row) for row in state.pop("history")]
        self._job.move_to(arrays.pop("last_positions"))
        self._job.remember(saved.matrices["density"].matrix, state.pop("threshold"))
        self._method = QuasiNewton(**state, **arrays)
