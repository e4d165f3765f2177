"""From a structure and settings to a result."""

from collections.abc import Callable

from mpi4py import MPI

from distdm import progress
from distdm.algebra.buffers import reusing_buffers
from distdm.parallel import Comm
from distdm.scf.job import Job
from distdm.scf.keeper import Keeper
from distdm.scf.outcome import result_of
from distdm.scf.result import Iteration, ScfResult
from distdm.settings import Settings
from distdm.structure.atoms import Structure
from distdm.threads import using_threads
from distdm.timing import Stopwatch


def run_scf(
    structure: Structure,
    settings: Settings | None = None,
    *,
    comm: Comm | None = None,
    on_iteration: Callable[[Iteration], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    keep_density: bool = True,
) -> ScfResult:
    """Converge the SCF on the ranks of `comm` (default: this process alone).

    Collective: every rank passes the same structure and settings, and gets the same numbers back.
    `should_stop` is asked between iterations, and a yes on any rank stops all.
    Without `keep_density` the result's density is an empty handle, which saves time and memory.
    Raises InputError, Stopped, or ConvergenceError, whose `result` is the last state.
    """
    settings = settings or Settings()
    comm = MPI.COMM_SELF if comm is None else comm
    stopwatch = Stopwatch()
    keeper = Keeper(settings, comm, stopwatch, should_stop or (lambda: False))
    with using_threads(settings.threads), reusing_buffers():
        job = Job(structure, settings, comm, stopwatch)
        job.converge(on_iteration or (lambda _: None), keeper)
        with progress.task("properties"):
            return result_of(job, keep_density)
