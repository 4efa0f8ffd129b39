"""Coarse levels for a mesh that has none of its own."""

import math
from collections.abc import Iterator

from app.protocols import Budget, Level
from app.solvers.levels import Levels
from app.solvers.strategy import Context


class CoarseMeshes[L: Level]:
    """Each is made once, and serves all budgets of a sweep."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._made: dict[int, Levels[L] | None] = {}

    def below(self, level: L, budget: Budget) -> Iterator[Levels[L]]:
        """One that resolves the support, and then a finer one. Each is refined up to one step
        short of the level's size."""
        options = self._context.options.coarse_mesh
        incidence = level.incidence
        room = budget.K - budget.cost(level, level.objective.origin.u)
        resolved = self._context.options.search.resolved[incidence.dim]
        wanted = 1.5 * resolved * incidence.measure / max(room, budget.K / 100)
        doublings = math.ceil(math.log2(max(wanted / options.fewest_cells, 1)))
        most = min(options.most_cells, incidence.site_count / options.smaller)
        for factor in (1, 4):
            cells = factor * options.fewest_cells * 2**doublings
            if level.depth or cells > most:
                return
            if cells not in self._made:
                self._made[cells] = self._levels(level, cells)
            if (levels := self._made[cells]) is not None:
                yield levels

    def _levels(self, level: L, cells: int) -> Levels[L] | None:
        coarse = level.coarsened(cells)
        if coarse is None:
            return None
        faithful = self._context.options.coarse_mesh.faithful
        if not math.isclose(self._least(level), self._least(coarse), rel_tol=faithful):
            return None
        ratio = level.incidence.site_count / coarse.incidence.site_count
        return Levels(coarse, max(round(math.log2(ratio) / level.incidence.dim) - 1, 0))

    def _least(self, level: L) -> float:
        """Boundary values alone cost the more the finer the mesh is, and so are no measure."""
        objective = level.objective
        minimum = self._context.unconstrained(level)
        return minimum.value if objective.is_held else objective.gain(minimum)
