"""Points that outlive the run that found them: which to keep, and where they fit in again."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.protocols.level import Level, priced
from app.protocols.objective import Point
from app.solvers.exchange import search
from app.solvers.journal import Entry
from app.sparsity import knapsack

BASINS = 3  # kept on a level: of different supports, and in all if it is the only one
TWINS = 6


@dataclass(frozen=True)
class Earlier[L: Level]:
    """A point from another release, perhaps from another mesh.

    Attributes:
        on: its coefficients on any level.
        cells: of the mesh that it was found on.
        adapted: how often that mesh was refined locally.
        searched: whether the search for basins was over.
        settled: whether no move improved it any more.
    """

    on: Callable[[L], Floats]
    cells: int
    adapted: int
    searched: bool
    settled: bool

    def point(self, level: L) -> Point:
        return level.objective.admit(self.on(level))

    def nearest(self, levels: Sequence[L]) -> L:
        return min(levels, key=lambda level: abs(math.log(level.incidence.site_count / self.cells)))


def worth_keeping[L: Level](entries: Sequence[Entry[L]], K: float, finest: int) -> list[Entry[L]]:
    """The best that `auto` has for this K, on the levels that it could go on from."""
    # A relaxation's point is no solution: even where it fits, it may exceed the bounds.
    entries = [entry for entry in entries if entry.stage.kind != "relaxation"]
    depths = sorted({entry.level.depth for entry in entries})
    if depths and depths[-1] > finest:
        wanted = [depth for depth in depths if depth >= finest]
        basins = 1
    else:
        # Not all basins of the level below may have been carried up yet.
        wanted = depths[-2:]
        basins = BASINS
    kept = []
    for depth in wanted:
        ranked = _ranked([entry for entry in entries if entry.level.depth == depth], K)
        best = _distinct(ranked, basins, search.DIFFERENT * K)
        if depths == [finest]:
            best += [entry for entry in _distinct(ranked, TWINS, 0.0) if entry not in best]
        kept += best
    return kept


def _ranked[L: Level](entries: Sequence[Entry[L]], K: float) -> list[Entry[L]]:
    """Those that fit, best first by their value with its price."""
    fitting = []
    gains = []
    for entry in entries:
        objective = entry.level.objective
        incidence = entry.level.incidence
        measure = incidence.support_measure(entry.u)
        if knapsack.fits(measure, K):
            value = entry.value + objective.price * measure
            fitting.append(entry)
            gains.append(max(priced(entry.level)(objective.origin) - value, 0.0))
    return [fitting[i] for i in np.argsort(-knapsack.quantised(np.array(gains)), kind="stable")]


def _distinct[L: Level](ranked: Sequence[Entry[L]], most: int, measure: float) -> list[Entry[L]]:
    kept: list[Entry[L]] = []
    for entry in ranked:
        if len(kept) < most and all(
            search.difference(entry.level, entry.u, other.u) > measure for other in kept
        ):
            kept.append(entry)
    return kept
