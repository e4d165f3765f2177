"""SIGTERM and SIGUSR1, held back until the SCF can save its state."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)
_received: list[int] = []


@contextmanager
def deferred(active: bool) -> Iterator[None]:
    """Begins before the imports and MPI's start, which take half a minute on a busy cluster."""
    _received.clear()
    chosen = _SIGNALS if active else ()
    earlier = [signal.signal(number, lambda n, _: _received.append(n)) for number in chosen]
    try:
        yield
    finally:
        for number, handler in zip(chosen, earlier, strict=True):
            signal.signal(number, handler)


def stop_requested() -> bool:
    return bool(_received)


def release() -> None:
    """With nowhere to save, let the signals end the process at once, as they usually do."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_DFL)
    for received in _received:
        signal.raise_signal(received)
