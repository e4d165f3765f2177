"""Shows how far the outermost task has come: as a bar on a terminal, as plain lines in a log."""

import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from time import monotonic

from distdm.progress import Progress

_QUIET_SECONDS = 2.0  # a task that ends before then shows nothing
_REDRAW_SECONDS = 0.25
_LINE_SECONDS = 60.0  # between two lines in a log
_WIDTH = 20


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Forecast(logging.Handler, ABC):
    """The steps to come take as long as the last."""

    def __init__(self) -> None:
        super().__init__()
        self._state: Progress | None = None
        self._began = self._updated = 0.0
        self._end: float | None = None

    def emit(self, record: logging.LogRecord) -> None:
        news, last = record.msg, self._state
        if not isinstance(news, Progress) or last and last.task != news.task:
            return
        now = monotonic()
        self._state = None if news.done is None else news
        self._began = self._began if last else now
        self._end = None if news.left is None else now + news.left * (now - self._updated)
        self._updated = now
        self.changed(now)

    @abstractmethod
    def changed(self, now: float) -> None: ...


class Lines(Forecast):
    def __init__(self, say: Callable[[str], None]) -> None:
        super().__init__()
        self._say, self._said = say, 0.0

    def changed(self, now: float) -> None:
        if self._state and self._end and now - max(self._said, self._began) >= _LINE_SECONDS:
            self._say(f"note: {self._state.task}: about {duration(self._end - now)} left")
            self._said = now


class Bar(Forecast):
    """A thread redraws it, so that its clock runs during a long step."""

    def __init__(self, draw: Callable[[str], None]) -> None:
        super().__init__()
        self._draw = draw
        self._ended: threading.Event | None = None

    def changed(self, now: float) -> None:
        if self._state and not self._ended:
            self._ended = threading.Event()
            threading.Thread(target=self._tick, args=(self._ended,), daemon=True).start()
        elif not self._state and self._ended:
            self._ended.set()
            self._ended = None
            self._draw("")

    def _tick(self, ended: threading.Event) -> None:
        pause = _QUIET_SECONDS
        while not ended.wait(pause):
            pause = _REDRAW_SECONDS
            self.acquire()
            try:
                if self._state and not ended.is_set():
                    self._draw(self._text(self._state.task, monotonic()))
            finally:
                self.release()

    def _text(self, task: str, now: float) -> str:
        spent = now - self._began
        if self._end is None:  # a mark that wanders
            bar, left = "#".rjust(1 + round(spent / _REDRAW_SECONDS) % _WIDTH, "."), ""
        else:
            remaining = max(self._end - now, 1.0)
            bar = "#" * int(_WIDTH * spent / (spent + remaining))
            left = f", about {duration(remaining)} left"
        return f"{task} [{bar:.<{_WIDTH}}] {duration(spent)}{left}"
