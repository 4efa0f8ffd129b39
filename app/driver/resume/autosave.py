"""When a run writes its checkpoint, and what goes into it."""

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Ints
from app.core.errors import Interrupted
from app.core.stopwatch import Stopwatch
from app.discrete.level import MeshLevel
from app.discrete.transfer.candidate import coefficient_keys, shift_keys
from app.driver.resume import knowledge
from app.driver.resume.best_points import best_points
from app.driver.resume.knowledge import Finished, Knowledge, Known, Replay
from app.driver.resume.notes import notes_of
from app.driver.resume.takeover import Takeover
from app.protocols import Budget, Solution
from app.solvers.journal import Counts, Entry, Journal
from app.solvers.levels import Levels
from app.solvers.strategies import OF_THE_PAPER
from app.storage.checkpoint import remove_checkpoint

INTERVAL = 30.0  # seconds
WORK_PER_WRITE = 30  # a run works this many times as long as its last checkpoint took
_STOPS = (signal.SIGTERM, signal.SIGINT)


@dataclass
class Autosave:
    """Saves into the folder every `_interval` seconds, and when a signal stops the run."""

    _folder: Path
    _described: dict[str, Any]
    _levels: Levels[MeshLevel]
    _budgets: Sequence[Budget]
    _takeover: Takeover
    _interval: float
    _stopwatch: Stopwatch

    def __post_init__(self) -> None:
        self._comm = self._levels[0].space.comm
        self._due = time.monotonic() + self._interval
        self.signalled = self._written = False
        self._finished = [kept.finished for kept in self._takeover.kept]

    def solved(self, solution: Solution[MeshLevel], counts: Counts) -> None:
        """Note the result for the next budget. The last one is never needed."""
        if len(self._finished) + 1 < len(self._budgets):
            level = solution.level
            point = solution.point
            known = self._known(level, point.u, point.value, True, not level.is_auxiliary)
            self._finished.append(Finished(known, notes_of(solution), counts))

    def consider(self, journal: Journal[MeshLevel]) -> None:
        """Save if it is time. After a signal, save and stop."""
        flags = np.array([self.signalled, time.monotonic() >= self._due], dtype=float)
        stop, due = parallel.reduce(self._comm, flags) > 0
        if (stop or due) and not journal.replaying:
            self._save(journal)
        if stop:
            raise Interrupted(
                f"stopped by a signal. The state is saved in {self._folder}: "
                "run the same command with --resume to go on."
            )

    def finish(self) -> None:
        """The results are on disk, so a checkpoint that this run wrote has served."""
        if self._written:
            remove_checkpoint(self._comm, self._folder)

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        def note(*_: object) -> None:
            self.signalled = True

        main = threading.current_thread() is threading.main_thread()
        previous = {number: signal.signal(number, note) for number in _STOPS if main}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _save(self, journal: Journal[MeshLevel]) -> None:
        started = time.monotonic()
        entries = journal.entries
        began = self._takeover
        with self._stopwatch("checkpoints"):
            stages = [entry.stage for entry in entries]
            replay = Replay(stages, len(began.kept), began.starts, began.past.counts)
            best = self._best(entries)
            known = Knowledge(journal.history, journal.counts, self._finished, best, replay)
            knowledge.write(self._comm, self._folder, self._described, known, _arrays(entries))
        self._written = True
        now = time.monotonic()
        self._due = now + max(self._interval, WORK_PER_WRITE * (now - started))

    def _best(self, entries: Sequence[Entry[MeshLevel]]) -> list[Known]:
        """The running budget's own points, and those that it or a later one was to start from."""
        index = len(self._finished)
        rows = self._finished[-1].counts.rows if index else 0
        entries = [entry for entry in entries if entry.stage.counts.rows > rows]
        # Another release has its own ways round the run's levels, from the best point on those.
        entries = [e for e in entries if e.is_candidate and not e.level.is_auxiliary]
        searched = any(entry.kind.polishes for entry in entries)
        if self._described["identity"]["method"] in OF_THE_PAPER:
            entries = entries[-1:]
        else:
            entries = best_points(entries, self._budgets[index], self._levels.depth)
        own = [
            self._known(e.level, e.u, e.value, searched, e.stage.finished and e.kind.polishes)
            for e in entries
        ]
        return [*own, *(known for known in self._takeover.starts if known.budget >= index)]

    def _known(
        self, level: MeshLevel, u: Floats, value: float, searched: bool, settled: bool
    ) -> Known:
        """For the running budget."""
        index = len(self._finished)
        return Known.of(
            index, level, u, value, self._levels.depth, searched=searched, settled=settled
        )


def _arrays(entries: Sequence[Entry[MeshLevel]]) -> dict[str, tuple[Ints, Floats]]:
    arrays = {}
    for index, entry in enumerate(entries):
        places, values = entry.coefficients
        arrays[knowledge.stage_name(index)] = coefficient_keys(entry.level)[places], values
        if entry.shift is not None:
            places, values = entry.shift
            arrays[knowledge.shift_name(index)] = shift_keys(entry.level)[places], values
    return arrays
