"""The record of a run: its history, and enough of its state to take it up again.

A run is a fixed sequence of stages, each of which returns one vector. To resume exactly, the same
code runs again: finished stages return their stored vector at once, and the unfinished one goes
on from the last state that it held.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.stopwatch import Stopwatch
from app.protocols import Budget, Level, Objective, Point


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
class NoNotes:
    pass


@dataclass(frozen=True)
class Kind[N]:
    """Of a stage.

    Attributes:
        notes: a dataclass of JSON values with defaults, for what the stage needs beside its point.
        gives_candidates: whether its points may serve as results or starts, if feasible.
        polishes: whether it follows the search for basins, and goes on until no move gains.
    """

    name: str
    notes: type[N]
    gives_candidates: bool = True
    polishes: bool = False


@dataclass(frozen=True)
class State[N]:
    """Of a stage. With a `shift` of the vertices, the point belongs to the mesh moved by it."""

    point: Point
    notes: N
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
    """A stage with its point. Of that and its shift, the non-zero entries are kept."""

    kind: Kind
    stage: Stage
    level: L
    value: float
    coefficients: tuple[Ints, Floats]
    shift: tuple[Ints, Floats] | None

    @property
    def u(self) -> Floats:
        places, values = self.coefficients
        u = np.zeros_like(self.level.objective.origin.u)
        u[places] = values
        return u

    @property
    def is_candidate(self) -> bool:
        """A fit's point is none, as it lies on a mesh that is gone."""
        return self.kind.gives_candidates and self.shift is None

    def priced(self, budget: Budget) -> float:
        return self.value + budget.price * budget.cost(self.level, self.u)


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
        self._kind: Kind = Kind("", NoNotes)
        self._watched: tuple[Objective | None, int] = None, 0  # with its linear iterations

    @property
    def replaying(self) -> bool:
        """Whether stored stages lie ahead."""
        return len(self.entries) < len(self._past.stages)

    def stage[N](
        self, level: L, kind: Kind[N], run: Callable[[State[N] | None], State[N]]
    ) -> State[N]:
        """`run` gets the state that it last held, if it was interrupted. Stages do not nest."""
        self._kind = kind
        self._watched = level.objective, level.objective.linear_iterations
        held, finished = self._recall(level)
        if held is not None:
            self._store(level, held, finished=False)
        state = held if held is not None and finished else run(held)
        self._store(level, state, finished=True)
        return state

    def hold(self, level: L, state: State) -> None:
        """Mark a state from which the running stage can go on."""
        self._store(level, state, finished=False)

    def record(
        self,
        level: Level,
        phase: str,
        point: Point,
        budget: Budget,
        rho: float = 0.0,
        penalty: float = 0.0,
        measure: float | None = None,
    ) -> None:
        """Add a row to the history. `measure` is that of the support, if its nodes have moved."""
        self._count_linear(level)
        counts = self.counts
        if measure is None:
            measure = budget.cost(level, point.u)
        row = Iteration(
            len(self.history) + 1,
            phase,
            level.depth,
            level.vertices.node_count,
            budget.K,
            rho,
            point.value + budget.price * measure,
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
        objective, seen = self._watched
        if objective is level.objective:
            self.counts.linear += objective.linear_iterations - seen
        self._watched = level.objective, level.objective.linear_iterations

    def _store(self, level: L, state: State, finished: bool) -> None:
        self._count_linear(level)
        if self.entries and not self.entries[-1].stage.finished:
            self.entries.pop()
        mesh = level.vertices.fingerprint
        stage = Stage(self._kind.name, mesh, finished, asdict(state.notes), replace(self.counts))
        shift = None if state.shift is None else _nonzero(state.shift)
        point = state.point
        self.entries.append(Entry(self._kind, stage, level, point.value, _nonzero(point.u), shift))

    def _recall(self, level: L) -> tuple[State | None, bool]:
        index = len(self.entries)
        past = self._past
        if not self.replaying or past.vector is None:
            return None, False
        stage = past.stages[index]
        # Refinement breaks exact ties between edge lengths by the partition. If that gave another
        # mesh than before, the stages from here on are run again.
        if (stage.kind, stage.mesh) != (self._kind.name, level.vertices.fingerprint):
            self._past = Past()
            return None, False
        self.counts = replace(stage.counts)
        self.history = past.history[: stage.counts.rows]
        point = level.objective.evaluate(past.vector(index, level))
        notes = restored(self._kind.notes, stage.notes)
        return State(point, notes, past.shift(index, level)), stage.finished


def restored[T](kind: Callable[..., T], stored: Mapping[str, Any]) -> T:
    """A dataclass from stored values. Fields come and go with releases, so each has a default."""
    names = {entry.name for entry in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: stored[name] for name in names & stored.keys()})


def _nonzero(vector: Floats) -> tuple[Ints, Floats]:
    places = np.flatnonzero(vector)
    return places, vector[places]
