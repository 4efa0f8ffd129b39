"""Wall time by phase."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext


class Stopwatch:
    """Phases nest, and each second counts for the innermost one alone.

    Each runs in a block of `announce(phase)`, by which a command tells the user of it.
    """

    def __init__(self) -> None:
        self._seconds: defaultdict[str, float] = defaultdict(float)
        self._phase = "other"
        self.announce: Callable[[str], AbstractContextManager[object]] = nullcontext
        self._started = self._lap = time.perf_counter()

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        outer = self._switch(phase)
        try:
            with self.announce(phase):
                yield
        finally:
            self._switch(outer)

    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def seconds(self) -> dict[str, float]:
        self._switch(self._phase)
        return {**self._seconds, "total": self._lap - self._started}

    def _switch(self, phase: str) -> str:
        now = time.perf_counter()
        self._seconds[self._phase] += now - self._lap
        previous = self._phase
        self._phase = phase
        self._lap = now
        return previous
