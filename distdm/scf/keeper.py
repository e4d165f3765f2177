"""When to save a checkpoint, and when to stop."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

from distdm.errors import InputError, Stopped
from distdm.io.files import check_outputs, remove_drafts
from distdm.parallel import Comm, largest, on_root
from distdm.scf.checkpoint import Checkpoints
from distdm.scf.saved import Saved
from distdm.settings import Settings
from distdm.timing import Stopwatch

_log = logging.getLogger(__name__)

# What going on may take, in iterations as long as the longest so far: one with a finer threshold,
# and then a save or the results.
_RESERVE = 2.5


class Work(Protocol):
    """An SCF or an optimization."""

    @property
    def count(self) -> int:
        """Of the iterations or steps that are done."""

    @property
    def history(self) -> Sequence[Any]:
        """Each row has its `seconds`."""

    def save(self) -> Saved: ...

    def restore(self, saved: Saved) -> None: ...


class Keeper:
    """Every method is collective."""

    def __init__(
        self,
        settings: Settings,
        comm: Comm,
        stopwatch: Stopwatch,
        should_stop: Callable[[], bool],
        noun: str = "iteration",
    ) -> None:
        """Finds what is wrong with the paths before any work is done."""
        self._settings, self._comm = settings, comm
        self._stopwatch, self._should_stop = stopwatch, should_stop
        self._noun = noun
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

    def resume(self, work: Work, checkpoints: Checkpoints) -> int | None:
        """The iteration resumed from, if any."""
        if not self.source:
            return None
        with self._stopwatch.phase("checkpoint"):
            work.restore(checkpoints.read(self.source))
        if self.source == self._target:
            self._saved_iteration = work.count
        _log.info(f"resuming from {self._noun} {work.count} of {self.source}")
        return work.count

    def after_iteration(self, work: Work, checkpoints: Checkpoints) -> None:
        """Raises Stopped if the job must end here."""
        iteration, limit = work.count, self._settings.time_limit
        if iteration % (self._settings.checkpoint_every or 1) == 0:
            self.save(work, checkpoints)
        self._longest_iteration = max(self._longest_iteration, work.history[-1].seconds)
        needed = _RESERVE * self._longest_iteration + 2 * self._longest_save
        is_late = limit is not None and self._stopwatch.elapsed + needed > limit
        if largest(self._comm, self._should_stop()):
            reason = "on request"
        elif largest(self._comm, is_late):
            reason = "before the time limit"
        else:
            return
        self.save(work, checkpoints)
        stopped = f"stopped {reason} after {self._noun} {iteration}"
        if self._saved_iteration is not None:
            raise Stopped(
                f"{stopped}. {self._target} holds {self._noun} {self._saved_iteration}: run the "
                "same command again to go on."
            )
        if self._target:
            raise InputError(f"{stopped}, but {self._target} could not be written.")
        raise Stopped(f"{stopped}, with no checkpoint.")

    def at_the_end(self, work: Work, checkpoints: Checkpoints, must_save: bool) -> None:
        """After convergence an earlier checkpoint may serve as well: it leads to the same
        result."""
        if must_save or self._saved_iteration is None:
            self.save(work, checkpoints)

    def save(self, work: Work, checkpoints: Checkpoints) -> None:
        """A failure is no reason to give up the work in memory."""
        if not self._target or self._saved_iteration == work.count:
            return
        began = self._stopwatch.elapsed
        try:
            with self._stopwatch.phase("checkpoint"):
                checkpoints.write(self._target, work.save())
            self._saved_iteration = work.count
        except InputError as error:
            kept = f"The checkpoint of {self._noun} {self._saved_iteration} is still whole."
            _log.warning(
                f"{error} {'Nothing is saved.' if self._saved_iteration is None else kept}"
            )
        self._longest_save = max(self._longest_save, self._stopwatch.elapsed - began)
