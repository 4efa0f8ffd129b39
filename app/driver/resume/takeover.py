"""How a run goes on from a stored one: stage by stage if it can, else from the best points."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from app.core import parallel
from app.core.arrays import Floats
from app.discrete.level import MeshLevel
from app.discrete.transfer.candidate import coefficient_keys, from_candidate, shift_keys
from app.driver.destination import Destination
from app.driver.resume import format_1, identity, knowledge
from app.driver.resume.knowledge import Finished, Known
from app.driver.resume.notes import members
from app.problem.file import Definition
from app.protocols import Budget, Point, Solution, WarmStart
from app.solvers.journal import Past
from app.solvers.strategies import OF_THE_PAPER
from app.storage.checkpoint import Checkpoint, read_checkpoint
from app.storage.result_folder import read_summary


@dataclass(frozen=True)
class Stored:
    """The run that a folder holds, as `describe` gives it, with its checkpoint if it left one."""

    described: dict[str, Any]
    checkpoint: Checkpoint | None


@dataclass(frozen=True)
class Kept:
    """A result that is not solved for again. Without a `solution`, its folder has it."""

    finished: Finished
    solution: Solution[MeshLevel] | None


@dataclass(frozen=True)
class Takeover:
    """What a run begins with; by default nothing."""

    past: Past[MeshLevel] = field(default_factory=Past)
    kept: Sequence[Kept] = ()
    starts: Sequence[Known] = ()
    note: str = ""

    def starts_for(self, budget: int) -> list[WarmStart[MeshLevel]]:
        return [known.start for known in self.starts if known.budget == budget]


def find_stored(comm: parallel.Comm, folder: Path, definition: Definition) -> Stored | None:
    checkpoint = read_checkpoint(comm, folder)
    held = checkpoint.header if checkpoint else parallel.on_root(comm, lambda: _latest(folder))
    if "identity" not in held:
        return None
    provenance = held.get("provenance") or format_1.provenance(held["identity"], definition)
    return Stored({"identity": held["identity"], "provenance": provenance}, checkpoint)


def take_over(
    stored: Stored | None,
    described: dict[str, Any],
    levels: Sequence[MeshLevel],
    budgets: Sequence[Budget],
    destination: Destination,
) -> Takeover:
    folder = destination.out
    comm = destination.comm
    method = described["identity"]["method"]
    if stored is None or (checkpoint := stored.checkpoint) is None:
        return Takeover(note=f"{folder} holds no checkpoint, so the run starts from the beginning.")
    same_code = identity.same_code(stored.described, described)
    same_mesh = identity.same_mesh(stored.described, described)
    excused = identity.RESAMPLED if identity.resampled(stored.described, described) else 0.0
    if checkpoint.version == 1:
        known = format_1.read(checkpoint, levels, budgets, folder)
    else:
        known = knowledge.read(comm, checkpoint, with_replay=same_code or method in OF_THE_PAPER)
    if witness := next((best for best in known.best if not best.adapted), None):
        # A checksum that is excused must not hide another problem.
        _placed(witness, levels, folder, excused)
    replay = known.replay if same_mesh else None

    kept = []
    for done in known.finished[: replay.kept if replay else None]:
        point = _placed(done.solution, levels[-1:], folder, excused)
        rows = known.history[: done.counts.rows]
        if point is None and destination.saved_summary(done.solution.budget, rows) is None:
            break
        budget = budgets[done.solution.budget]
        facts = members(done.notes, method)
        solution = Solution(levels[-1], point, budget, **facts) if point else None
        kept.append(Kept(done, solution))

    if replay and replay.kept == len(kept):

        def vector(index: int, level: MeshLevel) -> Floats:
            return checkpoint.values(knowledge.stage_name(index), coefficient_keys(level))

        def shift(index: int, level: MeshLevel) -> Floats | None:
            name = knowledge.shift_name(index)
            return checkpoint.values(name, shift_keys(level)) if name in checkpoint.names else None

        past = Past(known.history, replay.counts, replay.stages, vector, shift)
        reached = replay.stages[-1].counts if replay.stages else replay.counts
        return Takeover(past, kept, replay.starts, f"Resuming after {reached.rows} iterations.")
    starts = [*(done.solution for done in known.finished[len(kept) :]), *known.best]
    how = "from the best points that another release or mesh left"
    note = f"Resuming after {len(known.history)} iterations, {how}."
    return Takeover(Past(known.history, known.counts), kept, starts, note)


def _placed(
    known: Known, levels: Sequence[MeshLevel], folder: Path, excused: float
) -> Point | None:
    """The point on its own mesh, if that is one of these. There it must have its old objective.
    One that is off by an `excused` share counts as of another mesh, and its bounds do not hold."""
    level = next((each for each in levels if each.vertices.fingerprint == known.mesh), None)
    if level is None:
        return None
    u, same_cells = from_candidate(level, known.candidate)
    if not same_cells:
        return None
    objective = level.objective
    point = objective.admit(u)
    gain = abs(objective.origin.value - known.objective)
    size = max(gain, abs(point.value), abs(known.objective))
    change = abs(point.value - known.objective)
    if change <= identity.REASSEMBLED * size:
        return point
    if change < excused * size:
        return None
    was = f"the objective of a stored point was {known.objective!r}"
    raise identity.refusal(folder, [f"{was} and is now {point.value!r}"])


def _latest(folder: Path) -> dict[str, Any]:
    """The summary of the last result that was written to the folder, if any."""
    files = [*folder.glob("result.json"), *folder.glob("K-*/result.json")]
    if not files:
        return {}
    return read_summary(max(files, key=lambda file: file.stat().st_mtime_ns).parent)
