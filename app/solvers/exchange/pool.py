"""Exchange from several starts, which the ranks share out if the level is small."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from app.protocols import Point
from app.solvers.exchange.exchange import Exchange, stage_kind
from app.solvers.journal import Journal, State
from app.solvers.replica import Replica

type Start = Callable[[Exchange], Point]


class Pool:
    """`exchange` and all points are on the level's copy, if it has one."""

    def __init__(self, shared: Exchange) -> None:
        copy = shared.level.copy_for_search
        self._journal = shared.context.journal
        self._replica = Replica(shared.level, copy) if copy else None
        self.exchange = shared
        if copy:
            context = replace(shared.context, journal=Journal())
            self.exchange = Exchange(context, copy, shared.budget, self.taken(shared.unconstrained))

    def taken(self, point: Point) -> Point:
        """A point of the level, for the pool to work on."""
        if self._replica is None:
            return point
        return self._replica.copy.objective.evaluate(self._replica.whole(point.u))

    def returned(self, point: Point) -> Point:
        if self._replica is None:
            return point
        return self._replica.level.objective.evaluate(point.u[self._replica.places])

    def improve(self, starts: Sequence[Start], rings: int, swaps: bool = True) -> list[Point]:
        if self._replica is None:
            return [self.exchange.improve(partial(s, self.exchange), rings, swaps) for s in starts]

        def task(start: Start, journal: Journal) -> State:
            own = replace(self.exchange, context=replace(self.exchange.context, journal=journal))
            return own.stage(partial(start, own), rings, swaps)

        # What every rank has solved to prepare the starts counts once.
        spent = self.exchange.context.journal.counts
        self._journal.counts.newton += spent.newton
        spent.newton = 0
        tasks = [partial(task, start) for start in starts]
        done = self._replica.stages(self._journal, stage_kind(swaps), tasks)
        return [whole.point if whole else self.taken(part.point) for part, whole in done]
