"""Sharing out whole starts: on a small level each rank improves some, on a copy of its own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.core.parallel import Comm
from app.protocols.level import Level
from app.protocols.objective import Point
from app.solvers.exchange.exchange import Exchange
from app.solvers.journal import Counts, Iteration, Journal, Outcome

type Start = Callable[[Exchange], Point]
type Task = Callable[[Journal], Outcome]


class _Stopped(Exception):
    pass


@dataclass(frozen=True)
class _Report:
    outcome: Outcome
    rows: list[Iteration]
    counts: Counts


class Copy:
    """Carries points between a level and a copy of it."""

    def __init__(self, level: Level, copy: Level) -> None:
        self.level = level
        self.copy = copy
        self.places = copy.incidence.places(level.incidence.keys)

    def whole(self, u: Floats) -> Floats:
        whole = np.zeros(len(self.copy.incidence.keys))
        whole[self.places] = u
        return parallel.reduce(self.level.incidence.comm, whole)

    def part(self, outcome: Outcome) -> Outcome:
        point = outcome.point
        shift = outcome.shift
        vertices = self.copy.vertices
        if shift is not None:
            shift = shift.reshape(vertices.owned, -1)[
                vertices.places(self.level.vertices.keys)
            ].ravel()
        part = Point(point.u[self.places], point.value, point.gradient[self.places])
        return Outcome(part, outcome.notes, shift)

    def stages(
        self, journal: Journal, kind: str, tasks: Sequence[Task]
    ) -> list[tuple[Outcome, Outcome | None]]:
        """Each task becomes a stage of the journal, in the same order on any number of ranks.
        Returns its outcome on the level, and on the copy unless the journal had that already."""
        reports: dict[int, _Report] = {}
        comm = self.level.incidence.comm

        def run(index: int, _: Outcome | None) -> Outcome:
            if index not in reports:
                batch = tasks[index:] if comm.size > 1 else tasks[index : index + 1]
                reports.update(enumerate(_shared(comm, journal, batch), index))
            journal.adopt(self.level, reports[index].rows, reports[index].counts)
            return self.part(reports[index].outcome)

        parts = [journal.stage(self.level, kind, partial(run, i)) for i in range(len(tasks))]
        journal.pulse()
        return [
            (part, reports[i].outcome if i in reports else None) for i, part in enumerate(parts)
        ]


class Team:
    """Exchange for several starts. `exchange` and all points are on the level's copy, if any."""

    def __init__(self, shared: Exchange) -> None:
        level = shared.level
        self._journal = shared.journal
        self.exchange = shared
        self._copy = (copy := level.copy_for_search) and Copy(level, copy)
        if copy:
            self.exchange = Exchange(copy, shared.K, self.taken(shared.unconstrained), Journal())

    def taken(self, point: Point) -> Point:
        """A point of the level, for the team to work on."""
        return (
            self._copy.copy.objective.evaluate(self._copy.whole(point.u)) if self._copy else point
        )

    def returned(self, point: Point) -> Point:
        return (
            self._copy.level.objective.evaluate(point.u[self._copy.places]) if self._copy else point
        )

    def improve(self, starts: Sequence[Start], rings: int, swaps: bool = True) -> list[Point]:
        if not self._copy:
            return [self.exchange.improve(partial(s, self.exchange), rings, swaps) for s in starts]

        def task(start: Start, journal: Journal) -> Outcome:
            exchange = replace(self.exchange, journal=journal)
            return Outcome(exchange.improve(partial(start, exchange), rings, swaps))

        journal = self._journal
        spent = self.exchange.journal.counts
        journal.counts.newton = journal.counts.newton + spent.newton
        spent.newton = 0
        done = self._copy.stages(journal, Exchange.kind(swaps), [partial(task, s) for s in starts])
        return [whole.point if whole else self.taken(part.point) for part, whole in done]


def _shared(comm: Comm, journal: Journal, tasks: Sequence[Task]) -> list[_Report]:
    def pulse() -> None:
        """The run's own is collective, so a rank that is told to stop calls the others to it."""
        if comm.size == 1:
            journal.pulse()
        elif alarm.has_rung():
            raise _Stopped
        elif journal.signalled():
            alarm.ring()
            raise _Stopped

    mine = []
    with parallel.together(comm), parallel.Alarm(comm) as alarm:
        try:
            for task in tasks[comm.rank :: comm.size]:
                own = Journal[Level](pulse=pulse)
                mine.append(_Report(task(own), own.history, own.counts))
        except _Stopped:
            pass
        finally:
            parallel.all_arrive(comm, math.inf)  # asleep, as there may be more ranks than cores
    journal.pulse()
    parts = comm.allgather(mine)
    return [parts[index % comm.size][index // comm.size] for index in range(len(tasks))]
