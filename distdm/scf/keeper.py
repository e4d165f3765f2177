"""When to save a checkpoint, and when to stop."""

import logging
from collections.abc import Callable
from pathlib import Path

from distdm.errors import InputError, Stopped
from distdm.io.files import check_outputs, remove_drafts
from distdm.parallel import Comm, largest, on_root
from distdm.scf.checkpoint import Checkpoints
from distdm.scf.loop import Scf
from distdm.settings import Settings
from distdm.timing import Stopwatch

_log = logging.getLogger(__name__)

# What going on may take, in iterations as long as the longest so far: one with a finer threshold,
# and then a save or the results.
_RESERVE = 2.5


class Keeper:
    """Every method is collective."""

    def __init__(
        self, settings: Settings, comm: Comm, stopwatch: Stopwatch, should_stop: Callable[[], bool]
    ) -> None:
        """Finds what is wrong with the paths before any work is done."""
        self._settings, self._comm = settings, comm
        self._stopwatch, self._should_stop = stopwatch, should_stop
        self._target = settings.checkpoint_file
        self._saved_iteration: int | None = None
        self._longest_iteration = self._longest_save = 0.0
        if not self._target and (settings.time_limit, settings.checkpoint_every) != (None, None):
            raise InputError("--time-limit and --checkpoint-every need a file: add --checkpoint.")
        self.source = on_root(comm, self._find_source)

    def _find_source(self) -> Path | None:
        """A requeued job goes on from its own checkpoint, not again from that of --restart."""
        restart = self._settings.restart
        if restart and not Path(restart).is_file():
            raise InputError(
                f"there is no checkpoint {restart} to restart from. With --checkpoint, a job "
                "starts afresh where there is none."
            )
        if not self._target:
            return None
        if self._target.exists() and not self._target.is_file():
            raise InputError(f"the checkpoint {self._target} must be an ordinary file.")
        check_outputs([], [self._target])
        remove_drafts(self._target)
        return self._target if self._target.exists() else Path(restart) if restart else None

    def resume(self, scf: Scf, checkpoints: Checkpoints) -> int | None:
        """The iteration resumed from, if any."""
        if not self.source:
            return None
        with self._stopwatch.phase("checkpoint"):
            scf.restore(checkpoints.read(self.source))
        if self.source == self._target:
            self._saved_iteration = len(scf.history)
        _log.info(f"resuming from iteration {len(scf.history)} of {self.source}")
        return len(scf.history)

    def after_iteration(self, scf: Scf, checkpoints: Checkpoints) -> None:
        """Raises Stopped if the job must end here."""
        iteration, limit = len(scf.history), self._settings.time_limit
        if iteration % (self._settings.checkpoint_every or 1) == 0:
            self.save(scf, checkpoints)
        self._longest_iteration = max(self._longest_iteration, scf.history[-1].seconds)
        needed = _RESERVE * self._longest_iteration + 2 * self._longest_save
        is_late = limit is not None and self._stopwatch.elapsed + needed > limit
        if largest(self._comm, self._should_stop()):
            reason = "on request"
        elif largest(self._comm, is_late):
            reason = "before the time limit"
        else:
            return
        self.save(scf, checkpoints)
        stopped = f"stopped {reason} after iteration {iteration}"
        if self._saved_iteration is not None:
            raise Stopped(
                f"{stopped}. {self._target} holds iteration {self._saved_iteration}: run the same "
                "command again to go on."
            )
        if self._target:
            raise InputError(f"{stopped}, but {self._target} could not be written.")
        raise Stopped(f"{stopped}, with no checkpoint.")

    def at_the_end(self, scf: Scf, checkpoints: Checkpoints) -> None:
        """After convergence an earlier checkpoint serves as well: it leads to the same result."""
        if scf.point and not scf.has_diverged and (scf.failure or self._saved_iteration is None):
            self.save(scf, checkpoints)

    def save(self, scf: Scf, checkpoints: Checkpoints) -> None:
        """A failure is no reason to give up the work in memory."""
        if not self._target or self._saved_iteration == len(scf.history):
            return
        began = self._stopwatch.elapsed
        try:
            with self._stopwatch.phase("checkpoint"):
                checkpoints.write(self._target, scf.save())
            self._saved_iteration = len(scf.history)
        except InputError as error:
            kept = f"The checkpoint of iteration {self._saved_iteration} is still whole."
            _log.warning(
                f"{error} {'Nothing is saved.' if self._saved_iteration is None else kept}"
            )
        self._longest_save = max(self._longest_save, self._stopwatch.elapsed - began)
