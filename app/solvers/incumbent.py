"""The best feasible point that a run has seen or was given. No result may be worse.

The journal has the end of every stage, also after resuming, and a stage that is within the budget
only descends. So only the starts and the earlier budgets' results need to be kept beside it.
"""

from collections.abc import Iterator
from dataclasses import replace

from app.protocols import Level, Point, Solution
from app.solvers.journal import Journal
from app.solvers.levels import Levels


class Incumbent[L: Level]:
    def __init__(self, levels: Levels[L], journal: Journal[L]) -> None:
        self._levels = levels
        self._journal = journal
        self._given: list[tuple[L, Point]] = []
        self._result: Solution[L] | None = None

    def offer(self, level: L, point: Point) -> None:
        """It need not be feasible: a later budget may hold it."""
        if not any(home is level and old.value == point.value for home, old in self._given):
            self._given.append((level, point))

    def keep(self, result: Solution[L]) -> None:
        """What this budget admits, all later ones do. A moved mesh that it outdates is freed."""
        if result.feasible:
            old = self._result
            if old and old.fit and old.level is not result.level:
                old.level.destroy()
            self._result = result

    def better_than(self, solution: Solution[L], moved: bool = True) -> Solution[L] | None:
        """The best feasible point, if it beats this one; perhaps on a `moved` mesh.

        A coarser mesh has another objective, so its points are judged on the mesh of this one.
        """
        level = solution.level
        best = solution
        last = self._result
        if last and (moved or last.fit is None) and last.beats(best):
            best = Solution(last.level, last.point, solution.budget, fit=last.fit)
        # An L1 term shrinks u, so that method passes better points than its own, and says so.
        # And a smooth edge under rules may cost a trace.
        smoothed = solution.fit is not None and bool(solution.budget.rules)
        seen = self._seen(solution) if solution.l1 is None and not smoothed else ()
        for home, point in [(level, level.objective.origin), *self._given, *seen]:
            other = Solution(home, point, solution.budget)
            if other.beats(best) and other.feasible:
                here = other if home.depth >= level.depth else _lifted(other, level)
                if here and here.beats(best) and here.feasible:
                    best = here
        return None if best is solution else best

    def _seen(self, solution: Solution[L]) -> Iterator[tuple[L, Point]]:
        """On each of the run's own meshes, the best feasible stage that may beat this point."""
        budget = solution.budget
        is_lower = solution.level.objective.is_lower
        done: set[L] = set()
        for entry in sorted(self._journal.entries, key=lambda entry: entry.value):
            level = entry.level
            is_own = _ancestors(level)[-1] is self._levels[0]
            counts = level.depth >= solution.level.depth or level in _ancestors(solution.level)
            if level in done or not (entry.is_candidate and is_own and counts):
                continue
            if not is_lower(entry.value, solution.value):
                continue
            if budget.admits(level, entry.u) and is_lower(entry.priced(budget), solution.value):
                if not budget.price:  # with one, a later entry may be the cheaper
                    done.add(level)
                yield level, level.objective.evaluate(entry.u)


def in_place_of[L: Level](solution: Solution[L], better: Solution[L]) -> Solution[L]:
    """`better`, with what is known of the run. A weight that the user gave keeps its minimum."""
    if solution.l1 and solution.l1.given:
        return replace(solution, passed_over=better.value)
    return replace(
        better,
        converged=solution.converged,
        closed=solution.closed,
        l1=solution.l1,
        without_rules=solution.without_rules,
        ended_at=solution.value,
    )


def _ancestors(level: Level) -> list[Level]:
    """From the level itself down to the first."""
    return [level, *(_ancestors(level.parent) if level.parent else ())]


def _lifted[L: Level](coarse: Solution[L], level: L) -> Solution[L] | None:
    """The same function on a level that was refined from its own."""
    chain = _ancestors(level)
    if coarse.level not in chain:
        return None
    u = coarse.point.u
    for finer in reversed(chain[: chain.index(coarse.level)]):
        u = finer.prolong(u)
    return Solution(level, level.objective.admit(u), coarse.budget)
