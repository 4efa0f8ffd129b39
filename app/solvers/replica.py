"""Sharing out whole tasks: on a small level each rank does some, on a copy of its own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.protocols import Level, Point
from app.solvers.journal import Counts, Iteration, Journal, Kind, State

type Task[N] = Callable[[Journal], State[N]]


class _Stopped(Exception):
    pass


@dataclass(frozen=True)
class _Report:
    state: State
    rows: list[Iteration]
    counts: Counts


class Replica:
    """Carries points between a level and a copy of it."""

    def __init__(self, level: Level, copy: Level) -> None:
        self.level = level
        self.copy = copy
        self.places = copy.incidence.places(level.incidence.keys)

    def whole(self, u: Floats) -> Floats:
        whole = np.zeros(len(self.copy.incidence.keys))
        whole[self.places] = u
        return parallel.reduce(self.level.incidence.comm, whole)

    def part[N](self, state: State[N]) -> State[N]:
        point = state.point
        shift = state.shift
        if shift is not None:
            vertices = self.copy.vertices
            rows = vertices.places(self.level.vertices.keys)
            shift = shift.reshape(vertices.owned, -1)[rows].ravel()
        part = Point(point.u[self.places], point.value, point.gradient[self.places])
        return State(part, state.notes, shift)

    def stages[N](
        self, journal: Journal, kind: Kind[N], tasks: Sequence[Task[N]]
    ) -> list[tuple[State[N], State[N] | None]]:
        """Each task becomes a stage of the journal, in the same order on any number of ranks.
        Returns its end on the level, and on the copy unless the journal had that already."""
        reports: dict[int, _Report] = {}
        comm = self.level.incidence.comm

        def run(index: int, _: State[N] | None) -> State[N]:
            if index not in reports:
                batch = tasks[index:] if comm.size > 1 else tasks[index : index + 1]
                reports.update(enumerate(_shared(comm, journal, batch), index))
            journal.adopt(self.level, reports[index].rows, reports[index].counts)
            return self.part(reports[index].state)

        parts = [journal.stage(self.level, kind, partial(run, i)) for i in range(len(tasks))]
        journal.pulse()
        return [(part, reports[i].state if i in reports else None) for i, part in enumerate(parts)]


def _shared(comm: parallel.Comm, journal: Journal, tasks: Sequence[Task]) -> list[_Report]:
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
