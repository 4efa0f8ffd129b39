"""Which points of an unfinished budget a checkpoint keeps, for another release to go on from."""

from collections.abc import Sequence

from app.protocols import Budget, Level
from app.solvers import basins
from app.solvers.journal import Entry
from app.solvers.options import SearchOptions


def best_points[L: Level](
    entries: Sequence[Entry[L]], budget: Budget, finest: int
) -> list[Entry[L]]:
    """As many as a search would carry on, on the levels that it could go on from."""
    options = SearchOptions()
    depths = sorted({entry.level.depth for entry in entries})
    # Not all basins of the level below may have been carried up yet.
    wanted = depths[-2:]
    most = options.survivors[0][0]
    if depths and depths[-1] > finest:
        wanted = [depth for depth in depths if depth >= finest]
        most = 1
    kept = []
    for depth in wanted:
        here = [entry for entry in entries if entry.level.depth == depth]
        level = here[0].level
        feasible = [entry for entry in here if budget.admits(level, entry.u)]
        origin = budget.value(level, level.objective.origin)
        ranked = basins.by_gain(feasible, [max(origin - e.priced(budget), 0.0) for e in feasible])
        best = basins.distinct(level, ranked, most, options.different * budget.K)
        if depths == [finest]:
            twins = basins.distinct(level, ranked, options.finalists[0], 0.0)
            best += [entry for entry in twins if entry not in best]
        kept += best
    return kept
