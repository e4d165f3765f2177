"""Wall time by phase."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class Stopwatch:
    """A phase inside another is counted to the inner one alone, so the phases add up."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._began = perf_counter()
        self._open: list[str] = []

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._began

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        began = perf_counter()
        self._open.append(name)
        try:
            yield
        finally:
            self._open.pop()
            spent = perf_counter() - began
            self.seconds[name] += spent
            if self._open:
                self.seconds[self._open[-1]] -= spent
