"""How far a long task has come. It goes to the logger `distdm.progress`, at level DEBUG."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import ceil, inf, log
from typing import NamedTuple

LOGGER = "distdm.progress"
_RECENT = 4  # the fewest steps from which the rate of convergence is taken


class Progress(NamedTuple):
    task: str
    done: int | None  # steps; None once the task has ended
    left: int | None = None  # an estimate; None where there is none


Advance = Callable[[int, int | None], None]


@contextmanager
def task(name: str) -> Iterator[Advance]:
    """Gives a function to call with the steps done and the steps left."""

    def advance(done: int | None, left: int | None) -> None:
        logging.getLogger(LOGGER).debug(Progress(name, done, left))

    advance(0, None)
    try:
        yield advance
    finally:
        advance(None, None)


def steps_left(errors: Sequence[float], allowed: float, recent_steps: int = 0) -> int | None:
    """If the errors go on falling by the factor of the last few steps."""
    recent = errors[-max(recent_steps, _RECENT) :]
    if len(recent) < 2 or not 0 < recent[-1] < recent[0] < inf:
        return None
    rate = log(recent[0] / recent[-1]) / (len(recent) - 1)
    return max(ceil(log(recent[-1] / allowed) / rate), 1)
