"""The record of a run: its history, and enough of its state to take it up again.

A run is a fixed sequence of stages, each of which returns one vector. To resume exactly, the same
code runs again: finished stages return their stored vector at once, and the unfinished one goes
on from the last state that it held.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.stopwatch import Stopwatch
from app.protocols.level import Level
from app.protocols.objective import Point


@dataclass(frozen=True)
class Iteration:
    """One row of the history. The counts are totals so far."""

    step: int
    phase: str
    level: int
    nodes: int
    K: float
    rho: float
    objective: float
    penalty: float
    support_measure: float
    newton_iterations: int
    linear_iterations: int
    seconds: float


@dataclass(frozen=True)
class Outcome:
    """The state of a stage. `notes` holds what else it needs, as JSON values. With a `shift` of
    the vertices, the point belongs to the mesh that is moved by it."""

    point: Point
    notes: dict[str, Any] = field(default_factory=dict)
    shift: Floats | None = None


@dataclass
class Counts:
    dc: int = 0
    newton: int = 0
    linear: int = 0
    rows: int = 0


@dataclass(frozen=True)
class Stage:
    """What is noted of a stage. `kind` names the algorithm, and `mesh` is a fingerprint."""

    kind: str
    mesh: int
    finished: bool
    notes: dict[str, Any]
    counts: Counts


@dataclass(frozen=True, eq=False)
class Entry[L: Level]:
    """A stage with its point, of which the non-zero coefficients are kept."""

    stage: Stage
    level: L
    value: float
    places: Ints
    values: Floats
    shift: tuple[Ints, Floats] | None = None

    @classmethod
    def of(
        cls, stage: Stage, level: L, value: float, u: Floats, shift: Floats | None = None
    ) -> Self:
        moved = None if shift is None else (np.flatnonzero(shift), shift[shift != 0])
        return cls(stage, level, value, np.flatnonzero(u), u[u != 0], moved)

    @property
    def u(self) -> Floats:
        u = np.zeros_like(self.level.objective.origin.u)
        u[self.places] = self.values
        return u


@dataclass(frozen=True)
class Past[L: Level]:
    """An interrupted run: the journal begins at these `counts`, with so many rows of `history`.

    `vector(i, level)` reads the coefficients of stage i, and `shift(i, level)` any shift it has.
    """

    history: list[Iteration] = field(default_factory=list)
    counts: Counts = field(default_factory=Counts)
    stages: Sequence[Stage] = ()
    vector: Callable[[int, L], Floats] | None = None
    shift: Callable[[int, L], Floats | None] = lambda *_: None


class Journal[L: Level]:
    """`pulse` is called after each row and within long steps, where a run may save or stop.
    `signalled` tells one rank, on its own, that the next pulse will stop the run."""

    def __init__(
        self,
        stopwatch: Stopwatch | None = None,
        on_iteration: Callable[[Iteration], None] = lambda _: None,
        past: Past[L] | None = None,
        pulse: Callable[[], None] = lambda: None,
        signalled: Callable[[], bool] = lambda: False,
    ) -> None:
        self.signalled = signalled
        self._stopwatch = stopwatch or Stopwatch()
        self._on_iteration = on_iteration
        self._past = past or Past()
        self.pulse = pulse
        self.entries: list[Entry[L]] = []
        self.counts = replace(self._past.counts)
        self.history = self._past.history[: self.counts.rows]
        self._kind = ""
        self._linear_seen = 0

    @property
    def replaying(self) -> bool:
        """Whether stored stages lie ahead."""
        return len(self.entries) < len(self._past.stages)

    def stage(self, level: L, kind: str, run: Callable[[Outcome | None], Outcome]) -> Outcome:
        """`run` gets the state that it last held, if it was interrupted. Stages do not nest."""
        self._kind = kind
        self._linear_seen = level.objective.linear_iterations
        held, finished = self._recall(level)
        if held is not None:
            self._store(level, held, finished=False)
        outcome = held if held is not None and finished else run(held)
        self._store(level, outcome, finished=True)
        return outcome

    def hold(self, level: L, state: Outcome) -> None:
        """Mark a state from which the running stage can go on."""
        self._store(level, state, finished=False)

    def record(
        self,
        level: Level,
        phase: str,
        point: Point,
        K: float,
        rho: float = 0.0,
        penalty: float = 0.0,
        measure: float | None = None,
    ) -> None:
        """`measure` is that of the support, if its nodes have moved."""
        self._count_linear(level)
        counts = self.counts
        if measure is None:
            measure = level.incidence.support_measure(point.u)
        row = Iteration(
            len(self.history) + 1,
            phase,
            level.depth,
            level.vertices.node_count,
            K,
            rho,
            point.value + level.objective.price * measure,
            penalty,
            measure,
            counts.newton,
            counts.linear,
            self._stopwatch.elapsed(),
        )
        self._append(row)
        self.pulse()

    def adopt(self, level: Level, rows: Sequence[Iteration], counts: Counts) -> None:
        """Take over what another journal noted of work on a copy of this level."""
        newton = self.counts.newton
        linear = self.counts.linear
        for row in rows:
            self._append(
                replace(
                    row,
                    step=len(self.history) + 1,
                    level=level.depth,
                    newton_iterations=newton + row.newton_iterations,
                    linear_iterations=linear + row.linear_iterations,
                    seconds=self._stopwatch.elapsed(),
                )
            )
        self.counts.newton = newton + counts.newton
        self.counts.linear = linear + counts.linear

    def _append(self, row: Iteration) -> None:
        self.history.append(row)
        self.counts.rows += 1
        self._on_iteration(row)

    def _count_linear(self, level: Level) -> None:
        self.counts.linear += level.objective.linear_iterations - self._linear_seen
        self._linear_seen = level.objective.linear_iterations

    def _store(self, level: L, state: Outcome, finished: bool) -> None:
        self._count_linear(level)
        if self.entries and not self.entries[-1].stage.finished:
            self.entries.pop()
        mesh = level.vertices.fingerprint
        point = state.point
        stage = Stage(self._kind, mesh, finished, state.notes, replace(self.counts))
        self.entries.append(Entry.of(stage, level, point.value, point.u, state.shift))

    def _recall(self, level: L) -> tuple[Outcome | None, bool]:
        index = len(self.entries)
        past = self._past
        if not self.replaying or past.vector is None:
            return None, False
        stage = past.stages[index]
        # Refinement breaks exact ties between edge lengths by the partition. If that gave another
        # mesh than before, the stages from here on are run again.
        if (stage.kind, stage.mesh) != (self._kind, level.vertices.fingerprint):
            self._past = Past()
            return None, False
        self.counts = replace(stage.counts)
        self.history = past.history[: stage.counts.rows]
        point = level.objective.evaluate(past.vector(index, level))
        return Outcome(point, stage.notes, past.shift(index, level)), stage.finished
