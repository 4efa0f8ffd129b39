"""What a checkpoint of format 2 holds: what a run knows, and beside it how it got there.

Every later release must read these keys. It may add others, and must not need them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from app.core.arrays import Floats, Ints
from app.core.parallel import Comm
from app.discrete.level import MeshLevel
from app.discrete.transfer.candidate import Candidate, Chunk, from_candidate, to_candidate
from app.driver.summary import columns
from app.protocols import Point, WarmStart
from app.solvers.journal import Counts, Iteration, Stage, restored
from app.storage.checkpoint import Checkpoint, write_checkpoint


@dataclass(frozen=True, eq=False)
class Known:
    """A point, with what is known about it.

    Attributes:
        budget: which of the run's budgets it is for, from zero.
        objective: without the price of its support, which is a point's value.
        mesh, cells, adapted: its whole mesh's checksum, size and number of local refinements.
        searched: whether the search for basins was over.
        settled: whether no move improved it any more.
    """

    budget: int
    objective: float
    mesh: int
    cells: int
    adapted: int
    searched: bool
    settled: bool
    candidate: Candidate

    @classmethod
    def of(
        cls,
        budget: int,
        level: MeshLevel,
        u: Floats,
        value: float,
        finest: int,
        *,
        searched: bool,
        settled: bool,
    ) -> Self:
        """`finest` is the depth of the run's finest level."""
        adapted = max(level.depth - finest, 0)
        mesh = level.vertices.fingerprint, level.incidence.site_count, adapted
        return cls(budget, value, *mesh, searched, settled, to_candidate(level, u))

    @property
    def start(self) -> WarmStart[MeshLevel]:
        def on(level: MeshLevel) -> Point:
            return level.objective.admit(from_candidate(level, self.candidate)[0])

        return WarmStart(on, self.cells, self.adapted > 0, self.searched, self.settled)


@dataclass(frozen=True)
class Finished:
    """The result for one budget. `counts` are the run's totals at its end."""

    solution: Known
    notes: dict[str, Any]
    counts: Counts


@dataclass(frozen=True)
class Replay:
    """The stages of a run, which began with `kept` results, these `starts` and these `counts`."""

    stages: Sequence[Stage]
    kept: int = 0
    starts: Sequence[Known] = ()
    counts: Counts = field(default_factory=Counts)


@dataclass(frozen=True)
class Knowledge:
    history: list[Iteration]
    counts: Counts
    finished: list[Finished]
    best: list[Known]
    replay: Replay | None


def stage_name(index: int) -> str:
    """Of the array with this stage's coefficients."""
    return f"stage{index}"


def shift_name(index: int) -> str:
    return f"shift{index}"


def write(
    comm: Comm,
    folder: Path,
    described: Mapping[str, Any],
    knowledge: Knowledge,
    arrays: dict[str, tuple[Ints, Floats]],
) -> None:
    """`arrays` are the keys and values of the replay's stages and of their shifts."""
    names: dict[Known, str] = {}

    def note(known: Known) -> dict[str, Any]:
        facts = {name: value for name, value in vars(known).items() if name != "candidate"}
        pieces = names.setdefault(known, f"candidate{len(names)}")
        return facts | {"unknowns": known.candidate.unknowns, "pieces": pieces}

    header = {
        **described,
        "history": columns(knowledge.history),
        "counts": asdict(knowledge.counts),
        "finished": [
            {"solution": note(done.solution), "notes": done.notes, "counts": asdict(done.counts)}
            for done in knowledge.finished
        ],
        "best": [note(known) for known in knowledge.best],
    }
    if replay := knowledge.replay:
        header["replay"] = {
            "stages": [asdict(stage) for stage in replay.stages],
            "kept": replay.kept,
            "starts": [note(known) for known in replay.starts],
            "counts": asdict(replay.counts),
        }
    lists: dict[str, list[Chunk]] = {name: known.candidate.chunks for known, name in names.items()}
    write_checkpoint(comm, folder, header, arrays, lists)


def read(comm: Comm, checkpoint: Checkpoint, with_replay: bool) -> Knowledge:
    header = checkpoint.header
    loaded: dict[str, Known] = {}

    def known(noted: dict[str, Any]) -> Known:
        if (name := noted["pieces"]) not in loaded:
            candidate = Candidate(comm, noted["unknowns"], checkpoint.chunks(name))
            loaded[name] = restored(Known, noted | {"candidate": candidate})
        return loaded[name]

    replay = None
    if with_replay and (noted := header.get("replay")):
        replay = Replay(
            [
                restored(Stage, s | {"counts": restored(Counts, s["counts"])})
                for s in noted["stages"]
            ],
            noted["kept"],
            [known(start) for start in noted["starts"]],
            restored(Counts, noted["counts"]),
        )
    table = header["history"]
    rows = (dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True))
    return Knowledge(
        [restored(Iteration, row) for row in rows],
        restored(Counts, header["counts"]),
        [
            Finished(known(done["solution"]), done["notes"], restored(Counts, done["counts"]))
            for done in header["finished"]
        ],
        [known(noted) for noted in header["best"]],
        replay,
    )
