"""When a run writes its checkpoint, and what goes into it."""

import signal
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Ints
from app.core.errors import Interrupted
from app.core.stopwatch import Stopwatch
from app.discrete.level import MeshLevel
from app.discrete.transfer.candidate import coefficient_keys, shift_keys
from app.driver.destination import Destination
from app.driver.resume import knowledge
from app.driver.resume.knowledge import Finished, Knowledge, Known, Replay
from app.driver.resume.takeover import Takeover
from app.protocols.level import Found
from app.solvers.earlier import worth_keeping
from app.solvers.journal import Counts, Entry, Journal, Stage
from app.storage.checkpoint import remove_checkpoint

INTERVAL = 30.0  # seconds
WORK_PER_WRITE = 30  # a run works this many times as long as its last checkpoint took
_POLISHING = ("exchange", "rounding")  # the kinds of stages that follow the search
_STOPS = (signal.SIGTERM, signal.SIGINT)


class Autosave:
    """`finest` is the depth of the run's finest level."""

    def __init__(
        self,
        destination: Destination,
        described: dict[str, Any],
        finest: int,
        takeover: Takeover,
        interval: float,
        stopwatch: Stopwatch,
    ) -> None:
        self._comm = destination.comm
        self._folder = destination.out
        self._budgets = destination.budgets
        self._described = described
        self._finest = finest
        self._takeover = takeover
        self._interval = interval
        self._stopwatch = stopwatch
        self._due = time.monotonic() + interval
        self.signalled = self._written = False
        self._finished = [kept.finished for kept in takeover.kept]

    def solved(self, found: Found[MeshLevel], counts: Counts) -> None:
        """Note the result for the next budget. The last one is never needed."""
        budget = len(self._finished)
        point = found.point
        if budget + 1 < len(self._budgets):
            stage = Stage("result", found.level.vertices.fingerprint, True, found.notes, counts)
            entry = Entry.of(stage, found.level, point.value, point.u)
            solution = Known.of(
                budget, entry, self._finest, searched=True, settled=not found.level.is_auxiliary
            )
            self._finished.append(Finished(solution, found.notes, counts))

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
        budget = len(self._finished)
        finest = self._finest
        rows = self._finished[-1].counts.rows if budget else 0
        entries = [entry for entry in entries if entry.stage.counts.rows > rows]
        # Another release has its own ways round the run's levels, from the best point on those.
        entries = [e for e in entries if e.shift is None and not e.level.is_auxiliary]
        searched = any(entry.stage.kind in _POLISHING for entry in entries)
        if self._described["identity"]["method"] == "auto":
            entries = worth_keeping(entries, self._budgets[budget], finest)
        else:
            entries = entries[-1:]
        own = [
            Known.of(budget, e, finest, searched, e.stage.finished and e.stage.kind in _POLISHING)
            for e in entries
        ]
        return [*own, *(known for known in self._takeover.starts if known.budget >= budget)]


def _arrays(entries: Sequence[Entry[MeshLevel]]) -> dict[str, tuple[Ints, Floats]]:
    arrays = {}
    for index, entry in enumerate(entries):
        keys = coefficient_keys(entry.level)
        arrays[knowledge.stage_name(index)] = keys[entry.places], entry.values
        if entry.shift is not None:
            places, values = entry.shift
            arrays[knowledge.shift_name(index)] = shift_keys(entry.level)[places], values
    return arrays
