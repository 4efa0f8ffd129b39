"""Checkpoints of format 1 and the results beside them, read as if they had been written today.

Their release stored only its stages. The tables say what it took for granted, and never change.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from app.core.arrays import Floats
from app.discrete.level import MeshLevel
from app.discrete.transfer.candidate import coefficient_keys
from app.driver.resume.identity import REMESHED, refusal
from app.driver.resume.knowledge import Finished, Knowledge, Known, Replay, stage_name
from app.problem.file import DEFAULT_N, Definition
from app.protocols import Budget
from app.solvers.journal import Counts, Iteration, Stage
from app.storage.checkpoint import Checkpoint

_COLUMNS = (
    *("step", "phase", "level", "nodes", "K", "rho", "objective", "penalty", "support_measure"),
    *("newton_iterations", "linear_iterations", "seconds"),
)
_DEFAULTS = {
    **dict.fromkeys(("dirichlet", "K", "fraction", "rho", "schedule", "l1_weight")),
    "dim": 2,
    "refine": 0,
    "adapt": 0,
    "method": "auto",
    "start": "unconstrained",
    "zero_sign": "zero",
    "inexact": False,
}
_DEFAULT_N = {1: 512.0, 2: 512.0, 3: 32.0}
_COARSEST_N = {1: 64, 2: 24, 3: 8}
# By the start of the file's checksum: N for a geometry, and the defaults of the parameters.
_GALLERY: dict[str, tuple[float | None, dict[str, float]]] = {
    "0a14b728d56eb99d": (None, {"alpha": 1e-7, "beta": 1e-7}),  # control
    "d87d13c233e98171": (32, {"diffusion": 0.02, "power": 16.0}),  # heater
    "d88ad6a08a184422": (128, {"load": 40.0}),  # membrane
    "fbf45117274f86a4": (96, {"springs": 20.0, "pull": 0.05}),  # plate
    "efed582c5006a014": (None, {}),  # poisson
    "a0104c8ee32d9160": (None, {}),  # torsion
}
_OWN_N = {"control": {1: 256, 2: 256, 3: 24}, "torsion": {1: 512, 2: 256, 3: 32}}
_NO_SWAPS = 4  # the failures with which a stage of the search began


class _Stored(NamedTuple):
    """A stage with its point."""

    stage: Stage
    level: MeshLevel
    u: Floats
    value: float


def provenance(identity: Mapping[str, Any], definition: Definition) -> dict[str, Any]:
    """What `describe` would have added to this identity."""
    released = _GALLERY.get((identity.get("the problem file's checksum") or "")[:16])
    own_n, parameters = released or (None, {})
    if released:
        sizes = dict.fromkeys(_DEFAULT_N, own_n) if own_n else _DEFAULT_N
        sizes = dict(_OWN_N.get(identity["problem"], sizes))
    else:
        # By identity: a problem file's own number may well equal today's default.
        sizes = {
            d: _DEFAULT_N[d] if n is DEFAULT_N[d] else n for d, n in definition.default_n.items()
        }
    n = identity.get("n")
    dim = identity.get("dim")
    halvings = 0
    if n and dim:
        sizes[dim] = n  # given or not, it was stored alike
        if identity["method"] == "auto":
            halvings = max(math.floor(math.log2(n / _COARSEST_N[dim])), 0)
    defaults = _DEFAULTS | {f"parameter {name}": value for name, value in parameters.items()}
    return {
        "code": None,
        "gallery": released is not None,
        "geometry": None,
        "defaults": [name for name in defaults if identity.get(name, "") == defaults[name]],
        "default_n": sizes,
        "halvings": halvings,
    }


def read(
    checkpoint: Checkpoint, levels: Sequence[MeshLevel], budgets: Sequence[Budget], folder: Path
) -> Knowledge:
    header = checkpoint.header
    finest = levels[-1]
    identity = header["identity"]
    method = header["identity"]["method"]
    history = [Iteration(**dict(zip(_COLUMNS, row, strict=True))) for row in header["history"]]
    stages = [
        Stage(_kind(s["notes"]), s["mesh"], s["finished"], s["notes"], Counts(**s["counts"]))
        for s in header["stages"]
    ]
    # The keys name the nodes of one mesh only. On another, just the numbers can be kept.
    same_mesh = identity["the mesh's checksum"] == levels[0].incidence.fingerprint
    limits = [budget.K for budget in budgets]
    groups = _by_budget(stages, history, method, limits, 1e-9 if same_mesh else REMESHED, folder)
    meshes = {level.incidence.fingerprint: level for level in levels}

    def points(group: list[int]) -> list[_Stored]:
        found: list[_Stored] = []
        for index in group:
            stage = stages[index]
            if same_mesh and method == "auto" and stage.mesh not in meshes and found:
                meshes.update(_refined_after(found))
            # The nodes of the finest uniform level keep their keys when it is refined.
            level = meshes.get(stage.mesh, finest)
            u = same_mesh * checkpoint.values(stage_name(index), coefficient_keys(level))
            found.append(_Stored(stage, level, u, history[stage.counts.rows - 1].objective))
        return found

    def known(budget: int, point: _Stored, searched: bool, settled: bool) -> Known:
        place = budget, point.level, point.u, point.value, finest.depth
        return replace(Known.of(*place, searched=searched, settled=settled), mesh=point.stage.mesh)

    finished = []
    best = []
    for budget, group in enumerate(groups):
        found = points(group)
        last = found[-1]
        rho = history[last.stage.counts.rows - 1].rho
        closing = last.stage.kind == "dc" and any(p.stage.kind == "exchange" for p in found)
        closed = closing and last.stage.finished and rho == (identity["rho"] or [rho])[-1]
        if closed or budget < len(groups) - 1:
            solution = known(budget, last, searched=same_mesh, settled=same_mesh)
            finished.append(Finished(solution, last.stage.notes, last.stage.counts))
        elif same_mesh and method == "auto" and not closing:
            first = found[0].level
            polishing = last.stage.notes.get("failures", _NO_SWAPS) < _NO_SWAPS
            searched = polishing or last.level is not first
            best = [
                known(budget, point, searched, point.stage.finished and point.level is not first)
                for point in _latest(found, budgets[budget], finest.depth)
            ]
        elif same_mesh:
            kept = _latest(found, budgets[budget], finest.depth) if closing else [last]
            best = [known(budget, point, closing, closing) for point in kept]
    counts = stages[-1].counts if stages else Counts()
    return Knowledge(history, counts, finished, best, None if method == "auto" else Replay(stages))


def _kind(notes: Mapping[str, Any]) -> str:
    for kind, keys in (("l1", {"steps"}), ("weight", {"weight"}), ("dc", {"converged", "final"})):
        if keys & notes.keys():
            return kind
    return "exchange"


def _by_budget(
    stages: Sequence[Stage],
    history: Sequence[Iteration],
    method: str,
    budgets: Sequence[float],
    tolerance: float,
    folder: Path,
) -> list[list[int]]:
    """The numbers of each budget's stages. Only the rows of the history tell their K."""
    groups: list[list[int]] = []
    rows = 0
    current = None
    for index, stage in enumerate(stages):
        if stage.counts.rows == rows:
            continue
        rows = stage.counts.rows
        K = history[stage.counts.rows - 1].K
        scheduled = stage.notes.get("final") == 0
        could_end = method == "l1" or stages[index - 1].kind == "dc"
        if not groups or (could_end and current is not None and (scheduled or current != K)):
            groups.append([])
            current = None
        groups[-1].append(index)
        if not scheduled and stage.notes.get("converged", True):
            current = K
            now = budgets[min(len(groups), len(budgets)) - 1]
            if not math.isclose(K, now, rel_tol=tolerance):
                raise refusal(folder, [f"K was {K!r} and is now {now!r}"])
        elif K in budgets and not scheduled:
            current = K
    return groups


def _latest(points: Sequence[_Stored], budget: Budget, finest: int) -> list[_Stored]:
    """The feasible ones on the last two levels, or from the finest uniform one on; best first."""
    last = max(point.level.depth for point in points)
    first = finest if last > finest else last - 1
    wanted = [p for p in points if p.level.depth >= first and budget.admits(p.level, p.u)]
    return sorted(wanted, key=lambda point: point.value)


def _refined_after(points: Sequence[_Stored]) -> dict[int, MeshLevel]:
    """The local refinement that followed these stages, by its checksum. That release split the
    cells within two rings of the free nodes beside its best support."""
    level = points[-1].level
    incidence = level.incidence
    active = min((p for p in points if p.level is level), key=lambda p: p.value).u != 0
    edge = incidence.grow(active, 1) & ~active & level.objective.movable
    finer = level.finer(incidence.sites_at(incidence.grow(edge, 1)))
    return {finer.incidence.fingerprint: finer}
