"""From a structure to the nearest minimum of its energy."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace

import numpy as np
from mpi4py import MPI

from distdm.accuracy import ACCURACIES
from distdm.algebra.buffers import reusing_buffers
from distdm.errors import ConvergenceError, InputError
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

MAX_GRADIENT_KCAL_MOL_ANGSTROM, MAX_STEPS = 0.1, 1000
_NOISE_SHARE = 0.1  # of the allowed error: how much the energy may vary between two SCFs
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
    max_gradient, max_steps = (
        real_number(max_gradient, "--max-gradient"),
        whole_number(max_steps, "--max-steps"),
    )
    if not (max_gradient > 0 and max_steps > 0):
        raise InputError("--max-gradient and --max-steps must be above 0.")
    keeper = Keeper(settings, comm, stopwatch, should_stop or (lambda: False), "step")
    with using_threads(settings.threads), reusing_buffers():
        job = Job(structure, settings, comm, stopwatch)
        search = _Search(job, is_free)
        resumed_from = keeper.resume(search, job.checkpoints(structure))
        while not (failure := search.step(max_gradient, max_steps)):
            (on_step or (lambda *_: None))(search.history[-1], job.structure)
            if search.history[-1].max_gradient_kcal_mol_angstrom <= max_gradient:
                break
            keeper.after_iteration(search, job.checkpoints(structure))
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
    def __init__(self, job: Job, is_free: np.ndarray) -> None:
        self._job, self._is_free = job, is_free
        self._method: QuasiNewton | None = None
        self._has_point = False  # the job has converged at its geometry
        self.history: list[Step] = []

    @property
    def count(self) -> int:
        return max(len(self.history) - 1, 0)

    def step(self, max_gradient: float, max_steps: int) -> str | None:
        """Why it cannot go on, if so; the job is then left at the lowest point."""
        job, method, began = self._job, self._method, self._job.stopwatch.elapsed
        if method and self.history[-1].max_gradient_kcal_mol_angstrom <= max_gradient:
            return self._return_to_best()  # resumed from the end
        if method and (self.count >= max_steps or method.radius < _SHORTEST_MOVE_ANGSTROM):
            cause = f"after {self.count} steps. Raise --max-steps"
            if self.count < max_steps:
                cause = (
                    "and no step lowers the energy. Use --accuracy tight, or raise --max-gradient"
                )
            largest = KCAL_MOL_PER_EV * np.abs(method.gradient).max()
            return (
                self._return_to_best() or f"the gradient is still {largest:.3g} kcal/mol/Å {cause}."
            )
        comm = job.model.layout.comm
        if method:
            with job.stopwatch.phase("step"):
                job.move_to(
                    on_root(comm, lambda: method.propose(job.structure.numbers, self._is_free))
                )
        job.converge()
        if job.failure:
            return f"at step {len(self.history)}, {job.failure}"
        gradient, energy, is_taken = (
            gradient_of(job) * self._is_free[:, None],
            job.point.energy,
            True,
        )
        if method:
            noise = (
                _NOISE_SHARE * ACCURACIES[job.settings.accuracy].error_ev_per_atom * job.model.atoms
            )
            is_taken = comm.bcast(method.learn(job.structure.positions, gradient, energy, noise))
        else:
            self._method = QuasiNewton(job.structure.positions, gradient, energy)
        self._has_point = is_taken
        assert self._method
        self.history.append(
            Step(
                number=len(self.history),
                heat_of_formation_kcal_mol=job.model.heat_of_formation(energy) or 0.0,
                max_gradient_kcal_mol_angstrom=KCAL_MOL_PER_EV
                * float(np.abs(self._method.gradient).max()),
                iterations=len(job.history),
                is_taken=is_taken,
                seconds=job.stopwatch.elapsed - began,
            )
        )
        return None

    def _return_to_best(self) -> str | None:
        assert self._method
        if not self._has_point:
            self._job.move_to(self._method.positions)
            self._job.converge()
        return self._job.failure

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
        self._job.past.remember(
            arrays.pop("last_positions"), saved.matrices["density"].matrix, state.pop("threshold")
        )
        self._method = QuasiNewton(**state, **arrays)
