"""The way of `auto` from a coarse search to the finest level.

A fitted support holds its shape better than many levels of whole cells would. So the way ends on a
moved mesh if the run fits, and otherwise a fitted support is the start on the run's own. A mesh
that has no coarse level is given one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.protocols.level import Found, Level
from app.protocols.motion import Motion
from app.protocols.objective import Point
from app.solvers.earlier import Earlier
from app.solvers.exchange.auto import RESOLVED, Auto
from app.solvers.exchange.exchange import Exchange
from app.solvers.fit.fitting import Fitting
from app.solvers.journal import Journal
from app.solvers.levels import Levels

FEWEST_CELLS = 1500  # of a coarse mesh
MOST_CELLS = 40_000
SMALLER = 4  # times fewer cells than the level has, or a coarse mesh does not pay
FAR = 75  # steps; a longer fit has strained its cells, and a finer level may do better
FAITHFUL = 0.2  # by how much its gain without a budget may differ


@dataclass(frozen=True)
class Tools[L: Level]:
    """`carried` interpolates coefficients from one level to any other."""

    motion: Callable[[L, Point], Motion]
    carried: Callable[[L, Floats, L], Floats]


class Ascent[L: Level]:
    def __init__(
        self,
        levels: Levels[L],
        tools: Tools[L],
        unconstrained: Callable[[Level], Point],
        journal: Journal,
        fit_steps: int | None = None,
    ) -> None:
        self._levels = levels
        self._tools = tools
        self._fit_steps = fit_steps
        self._unconstrained = unconstrained
        self._journal = journal
        self.auto = Auto(levels, unconstrained, journal, self._from_a_coarse_mesh)
        self._adopted: tuple[Point, float | None] | None = None  # with its sketch's marginal value
        self._coarse: dict[int, tuple[Auto[L], int] | None] = {}

    def fitted(self, K: float, known: Sequence[Point], earlier: Sequence[Earlier[L]]) -> Found[L]:
        fitting = self.fitting(self._levels.depth)
        fitted = list[Found[L]]()
        jagged = partial(_fitting_is_cheaper, fitting.is_due)
        for level, points in self.auto.climb(K, known, earlier, jagged):
            found = Found(level, points[0], {})
            last = level.depth == self._levels.depth
            if last or fitting.is_due(level, found.point):
                best = fitting.best(found, K, self.auto.rivals(level, K, points))
                if last or "fit" in best.notes:
                    fitted.append(best)
                if "fit" in best.notes and best.notes["fit"]["steps"] <= FAR:
                    break
        return min(fitted, key=lambda each: each.value)

    def unmoved(self, K: float, known: Sequence[Point], earlier: Sequence[Earlier[L]]) -> Found[L]:
        depth = self._levels.depth
        found = self._sketch(self.auto, depth, K, known, earlier, least=2)
        if "fit" in found.notes:
            found = Found(self._levels.finest, self._adopt(self._levels.finest, found, K), {})
        if self._adopted and self._adopted[0] is found.point:
            found = replace(found, notes={"marginal": self._adopted[1]})
        return found

    def fitting(self, depth: int, sketch: bool = False) -> Fitting[L]:
        motion = self._tools.motion
        steps = None if sketch else self._fit_steps
        return Fitting(depth, motion, self._unconstrained, self._journal, sketch, steps)

    def _sketch(
        self,
        auto: Auto[L],
        depth: int,
        K: float,
        known: Sequence[Point] = (),
        earlier: Sequence[Earlier[L]] = (),
        least: int = 1,
    ) -> Found[L]:
        """The fitted support for a mesh of this depth, from at least so many levels below it; or
        else the best point on the last level."""
        fitting = self.fitting(depth, sketch=True)

        def due(level: Level, point: Point) -> bool:
            return depth - level.depth >= least and fitting.is_due(level, point)

        jagged = partial(_fitting_is_cheaper, due)
        for level, points in auto.climb(K, known, earlier, jagged):
            found = Found(level, points[0], {})
            if due(level, found.point):
                fitted = fitting.best(found, K, auto.rivals(level, K, points))
                if "fit" in fitted.notes:
                    return fitted
        return found

    def _adopt(self, level: L, coarse: Found[L], K: float) -> Point:
        exchange = Exchange(level, K, self._unconstrained(level), self._journal)

        def start() -> Point:
            u = self._tools.carried(coarse.level, coarse.point.u, level)
            point = exchange.trim(exchange.solve(level.incidence.active(u), u))
            return point if "fit" in coarse.notes else exchange.smooth(point)

        if "fit" not in coarse.notes:
            return exchange.improve(start, rings=1)
        self._adopted = exchange.improve(start, rings=0), coarse.notes["marginal"]
        return self._adopted[0]

    def _from_a_coarse_mesh(self, level: L, K: float) -> Point | None:
        incidence = level.incidence
        room = K - incidence.support_measure(level.objective.origin.u)
        wanted = max(
            1.5 * RESOLVED[incidence.dim] * incidence.measure / max(room, K / 100), FEWEST_CELLS
        )
        for cells in FEWEST_CELLS * 2 ** (
            math.ceil(math.log2(wanted / FEWEST_CELLS)) + np.array([0, 2])
        ):
            if level.depth or cells > min(MOST_CELLS, incidence.site_count / SMALLER):
                break
            if cells not in self._coarse:
                self._coarse[cells] = self._coarse_levels(level, int(cells))
            if coarse := self._coarse[cells]:
                auto, depth = coarse
                found = self._sketch(auto, depth, K)
                if found.level.objective.gain(found.point):
                    return self._adopt(level, found, K)
        return None

    def _coarse_levels(self, level: L, cells: int) -> tuple[Auto[L], int] | None:
        """Also the depth at which they would be as fine as the level."""
        if (coarse := level.coarsened(cells)) is None:
            return None
        ours, theirs = (self._depth_of_minimum(each) for each in (level, coarse))
        if not math.isclose(ours, theirs, rel_tol=FAITHFUL):
            return None
        ratio = level.incidence.site_count / coarse.incidence.site_count
        depth = max(round(math.log2(ratio) / level.incidence.dim), 1)
        return Auto(Levels(coarse, depth - 1), self._unconstrained, self._journal), depth

    def _depth_of_minimum(self, level: L) -> float:
        """Boundary values alone cost the more the finer the mesh is, and so are no measure."""
        objective = level.objective
        free = self._unconstrained(level)
        held = parallel.anywhere(objective.comm, objective.pinned)
        return free.value if held else objective.gain(free)


def _fitting_is_cheaper(due: Callable[[Level, Point], bool], level: Level, point: Point) -> bool:
    """Swaps shorten a fit, but with states they cost more than that saves."""
    return point.state is not None and due(level, point)
