"""The three methods with their starts, local refinement, and the warm starts of a sweep."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.core.arrays import Floats
from app.core.errors import InputError
from app.protocols.level import Found, Level, priced, prolonged
from app.protocols.objective import Objective, Point
from app.solvers.earlier import Earlier
from app.solvers.exchange.ascent import Ascent, Tools
from app.solvers.exchange.auto import Auto, near_edge
from app.solvers.exchange.pricing import Pricing
from app.solvers.fit.fitting import LARGE
from app.solvers.incumbent import Incumbent
from app.solvers.journal import Journal
from app.solvers.levels import Levels
from app.solvers.paper import dc, sparsa
from app.solvers.relaxation.rounding import Rounding
from app.solvers.unconstrained import Unconstrained
from app.sparsity import knapsack

_CONSTANTS = {"zero": 0.0, "one": 1.0, "minus-one": -1.0}
# The notes that stay true when a better point takes a result's place.
_OF_THE_RUN = ("converged", "weight", "steps")
_OF_THE_MESH = ("fit", "capped")


@dataclass(frozen=True)
class Plan[L: Level]:
    """The user's choices. `start` is a name, or gives a function's coefficients on any level."""

    tools: Tools[L]
    method: str
    start: str | Callable[[L], Floats]
    paper: dc.DCSettings
    l1_weight: float | None = None
    adapt: int = 0
    fit: bool = False
    fit_steps: int | None = None


class Method[L: Level]:
    """Solves for one K after another. They must rise, as each starts from the last."""

    def __init__(self, levels: Levels[L], plan: Plan[L], journal: Journal) -> None:
        self._levels = levels
        self._plan = plan
        self._journal = journal
        objective = levels[0].objective
        _require_suitable(objective, plan)
        by_sites = plan.method == "auto" and levels[0].piecewise_constant
        # Above its search level, `auto` needs the value alone.
        exchanges = plan.method == "auto" and not (by_sites or objective.price)
        self.unconstrained = Unconstrained(
            journal.pulse, by_sites, lambda level: exchanges and level.vertices.node_count > LARGE
        )
        self._ascent = Ascent(levels, plan.tools, self.unconstrained, journal, plan.fit_steps)
        self._fitting = self._ascent.fitting(levels.depth) if plan.fit else None
        self._auto: Auto[L] | Pricing[L] | Rounding[L] = self._ascent.auto
        if by_sites:
            self._auto = Rounding(levels, self.unconstrained, journal)
        elif objective.price:
            self._auto = Pricing(levels, self._ascent.auto, self.unconstrained, journal)
        self._incumbent = Incumbent(levels, journal, looks_back=plan.method != "l1")
        self.rhos = plan.paper.rhos
        self._plain = dc.DCSettings(self.rhos[-1:])

    def solve(self, K: float, earlier: Sequence[Earlier[L]] = ()) -> Found[L]:
        """`auto` goes on from the `earlier` points. The paper's methods have one path only."""
        _require_room(self._levels, K)
        found = self._first(K, earlier)
        if "fit" not in found.notes:
            found = self._on_the_finest(found, K, earlier)
        else:
            found = self._close(found, K)
        if (better := self._incumbent.better_than(found, K)) is not None:
            found = self._in_place_of(found, better, K)
        self._incumbent.keep(found, K)
        return found

    def _on_the_finest(self, found: Found[L], K: float, earlier: Sequence[Earlier[L]]) -> Found[L]:
        for _ in range(self._plan.adapt):
            if (cells := near_edge(found.level, found.point)) is not None:
                found = self._on_refinement(found.level.finer(cells), found.point, K, earlier)
        auto = self._plan.method == "auto"
        if (better := self._incumbent.better_than(found, K, moved=False)) is not None:
            if auto:
                found = Found(better.level, self._continued(better.level, better.point, K), {})
            else:
                found = self._in_place_of(found, better, K)
        self.unconstrained.learn(found.level, found.point)
        tried = "unfitted" in found.notes
        final = self._fitting.best(found, K) if self._fitting and not tried else found
        return self._close(final, K) if auto or final.level is not found.level else final

    def _in_place_of(self, found: Found[L], better: Found[L], K: float) -> Found[L]:
        """`better` with what still holds of the notes. They say that the method has `ended_at`
        a higher value, or with a weight of its own that it has `passed_over` the point."""
        if self._plan.method == "l1" and self._plan.l1_weight is not None:
            return replace(found, notes=found.notes | {"passed_over": better.value})
        notes = {name: found.notes[name] for name in _OF_THE_RUN if name in found.notes}
        notes |= {name: better.notes[name] for name in _OF_THE_MESH if name in better.notes}
        if isinstance(self._auto, Rounding):
            notes = self._auto.findings(better.level, better.point, K) | notes
        if "fit" in found.notes:
            found.level.destroy()
        return replace(better, notes=notes | {"ended_at": found.value, "marginal": None})

    def _continued(self, level: L, start: Point, K: float) -> Point:
        self.unconstrained.learn(level, start)
        point = self._auto.continue_from(level, start, K)
        self.unconstrained.learn(level, point)
        return point

    def skip(self, K: float, solution: Earlier[L]) -> None:
        """Go on as if this had just been found for K."""
        level = self._levels.finest
        self._incumbent.offer(level, solution.point(level))
        self._auto.remember(K, solution)

    def _close(self, found: Found[L], K: float) -> Found[L]:
        """The paper's DC iteration ends `auto`, within the measure that a price has chosen."""
        level = found.level
        point = found.point
        notes = found.notes
        if level.objective.has_curvature:
            budget = level.incidence.support_measure(point.u) if level.objective.price else K
            found = self._dc(level, point, budget, dc.DCSettings(self.rhos))
            found = replace(found, notes=notes | found.notes)
        if isinstance(self._auto, Rounding):
            found = replace(found, notes=self._auto.findings(level, found.point, K) | found.notes)
        if self.unconstrained.has_failed(level, found.point):
            found = replace(found, notes=found.notes | {"converged": False})
        return found

    def _first(self, K: float, earlier: Sequence[Earlier[L]]) -> Found[L]:
        plan = self._plan
        coarsest = self._levels[0]
        whole = coarsest.incidence.measure * (1 - knapsack.SLACK) <= K
        whole = whole and plan.l1_weight is None and not coarsest.objective.price
        if plan.method == "auto" and not (whole or any(other.adapted for other in earlier)):
            return self._by_auto(K, earlier)
        level = self._levels.finest
        if whole:
            if plan.start not in ("unconstrained", "l1"):
                self.unconstrained.learn(level, self._start(level, K))
            if plan.method == "auto":  # whose own DC run follows
                return Found(level, self.unconstrained(level), {})
            return self._dc(level, self.unconstrained(level), K, self._plain)
        if plan.method == "l1":
            return self._l1(level, self._start(level, K), K)
        if plan.method == "dc":
            return self._dc(level, self._start(level, K), K, plan.paper)
        return Found(level, self._adapted(level, K, earlier), {})

    def _by_auto(self, K: float, earlier: Sequence[Earlier[L]]) -> Found[L]:
        plan = self._plan
        known = []
        # A named start goes through the paper's method, unless that lacks a curvature.
        curved = self._levels[0].objective.has_curvature
        named = plan.start == "unconstrained" or (isinstance(plan.start, str) and curved)
        asked = (
            plan.start != "unconstrained" or plan.paper.schedule or plan.paper.zero_sign != "zero"
        )
        if asked and named and not any(other.searched for other in earlier):
            coarse = self._auto.search_level(K)
            known.append(self._dc(coarse, self._start(coarse, K), K, plan.paper).point)
            self.unconstrained.learn(coarse, known[0])
        # A start is refused, if at all, before the search.
        brought = None if named else self._start(self._levels.finest, K)
        if isinstance(self._auto, Auto):
            way = self._ascent.fitted if plan.fit and not plan.adapt else self._ascent.unmoved
            found = way(K, known, earlier)
        else:
            found = Found(self._levels.finest, self._auto.solve(K, known, earlier), {})
        if brought is None:
            return found
        other = Found(self._levels.finest, self._continued(self._levels.finest, brought, K), {})
        if self._fitting and "fit" in found.notes:
            other = self._fitting.best(other, K)
        return min(found, other, key=lambda each: each.value)

    def _adapted(self, level: L, K: float, earlier: Sequence[Earlier[L]]) -> Point:
        """Retrace local refinement. The same point as before leads to the same next mesh."""
        steps = level.depth - self._levels.depth
        ahead = [other for other in earlier if other.adapted >= steps]
        nearest = min(ahead, key=lambda other: other.adapted)
        return self._auto.take_up(level, nearest, nearest.point(level), K)

    def _on_refinement(
        self, level: L, coarse: Point, K: float, earlier: Sequence[Earlier[L]]
    ) -> Found[L]:
        if self._plan.method == "auto":
            if any(self._levels.depth + other.adapted >= level.depth for other in earlier):
                point = self._adapted(level, K, earlier)
                if priced(level)(point) <= priced(level.parent or level)(coarse):
                    return Found(level, point, {})
            return Found(level, self._auto.carry(level, coarse, K), {})
        if self._plan.method == "l1":
            return self._l1(level, self._start(level, K), K)
        return self._dc(level, prolonged(level, coarse), K, self._plain)

    def _start(self, level: L, K: float) -> Point:
        objective = level.objective
        start = self._plan.start
        if start == "unconstrained":
            return self.unconstrained(level)
        if start == "l1":
            return self._l1(level, self.unconstrained(level), K).point
        if isinstance(start, str):
            point = objective.admit(np.full_like(objective.origin.u, _CONSTANTS[start]))
        else:
            point = objective.admit(start(level))
        self._incumbent.offer(level, point)
        return point

    def _dc(self, level: L, start: Point, K: float, settings: dc.DCSettings) -> Found[L]:
        outcome = dc.dc(level, start, K, settings, self._journal)
        return Found(level, outcome.point, outcome.notes)

    def _l1(self, level: L, start: Point, K: float) -> Found[L]:
        if (weight := self._plan.l1_weight) is None:
            outcome = sparsa.sparsa_within(level, start, K, self._journal)
        else:
            outcome = sparsa.sparsa(level, start, K, weight, self._journal)
        return Found(level, outcome.point, outcome.notes)


def _require_suitable(objective: Objective, plan: Plan) -> None:
    paper = plan.method != "auto" or plan.paper.schedule or plan.paper.zero_sign != "zero"
    if paper or plan.start == "l1":
        if plan.method != "auto" and objective.price:
            raise InputError(
                f"--method {plan.method} meets a budget and knows no price. Use --method auto."
            )
        if not objective.has_curvature:
            raise InputError(
                "the methods dc and l1, and the starts zero and l1, need a cost such as "
                "alpha * u**2 * dx. Without one, use --method auto with any other start."
            )


def _require_room(levels: Levels, K: float) -> None:
    if not any(_fits(level, level.objective.origin, K) for level in levels):
        level = levels.finest
        needed = level.incidence.support_measure(level.objective.origin.u)
        raise InputError(
            f"K = {K:g} is too small for the boundary values of u, as their cells measure "
            f"{needed:g}. Raise K or use a finer mesh."
        )


def _fits(level: Level, point: Point, K: float) -> bool:
    return knapsack.fits(level.incidence.support_measure(point.u), K)
