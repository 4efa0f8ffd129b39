"""The best feasible point that a run has seen or was given. No result may be worse.

The journal has the end of every stage, also after resuming, and a stage that is within the budget
only descends. So only the starts and the earlier budgets' results need to be kept beside it.
"""

from collections.abc import Iterator

from app.protocols.level import Found, Level
from app.protocols.objective import Point
from app.solvers.journal import Journal
from app.solvers.levels import Levels
from app.sparsity import knapsack


class Incumbent[L: Level]:
    """Unless it `looks_back`, the journal's points do not count."""

    def __init__(self, levels: Levels[L], journal: Journal[L], looks_back: bool) -> None:
        self._levels = levels
        self._journal = journal
        self._looks_back = looks_back
        self._given: list[Found[L]] = []
        self._result: Found[L] | None = None

    def offer(self, level: L, point: Point) -> None:
        """It need not fit: a later budget may hold it."""
        if not any(old.level is level and old.point.value == point.value for old in self._given):
            self._given.append(Found(level, point, {}))

    def keep(self, result: Found[L], K: float) -> None:
        """What fits this budget fits all later ones. A moved mesh that it outdates is freed."""
        if _fits(result, K):
            old = self._result
            self._result = result
            if old and "fit" in old.notes and old.level is not result.level:
                old.level.destroy()

    def better_than(self, found: Found[L], K: float, moved: bool = True) -> Found[L] | None:
        """The best point that fits, if it beats this one; perhaps on a `moved` mesh.

        A coarser mesh has another objective, so its points are judged on the mesh of this one.
        """
        level = found.level
        best = found
        others = [Found(level, level.objective.origin, {}), *self._given, *self._seen(found, K)]
        last = self._result
        if last and (moved or "fit" not in last.notes) and _beats(last, best):
            best = last
        for other in others:
            if _beats(other, best) and _fits(other, K):
                here = other if other.level.depth >= level.depth else _lifted(other, level)
                if here and _beats(here, best) and _fits(here, K):
                    best = here
        return None if best is found else best

    def _seen(self, found: Found[L], K: float) -> Iterator[Found[L]]:
        """On each of the run's own meshes, the best stage that fits and may beat this point."""
        done: set[L] = set()
        entries = self._journal.entries if self._looks_back else []
        for entry in sorted(entries, key=lambda entry: entry.value):
            level = entry.level
            objective = found.level.objective
            # A relaxation's point is no solution, and a fit's lies on a mesh that is gone.
            solution = entry.stage.kind != "relaxation" and entry.shift is None
            if not (solution and self._is_own(level) and self._counts_for(level, found.level)):
                continue
            if level in done or not objective.is_lower(entry.value, found.value):
                continue
            measure = level.incidence.support_measure(entry.u)
            value = entry.value + objective.price * measure
            if knapsack.fits(measure, K) and objective.is_lower(value, found.value):
                if not objective.price:  # with one, a later entry may be the cheaper
                    done.add(level)
                yield Found(level, level.objective.evaluate(entry.u), {})

    def _is_own(self, level: Level) -> bool:
        return _ancestors(level)[-1] is self._levels[0]

    def _counts_for(self, level: Level, final: Level) -> bool:
        return level.depth >= final.depth or level in _ancestors(final)


def _ancestors(level: Level) -> list[Level]:
    """From the level itself down to the first."""
    return [level, *(_ancestors(level.parent) if level.parent else ())]


def _lifted[L: Level](coarse: Found[L], level: L) -> Found[L] | None:
    """The same function on a level that was refined from its own."""
    chain = _ancestors(level)
    if coarse.level not in chain:
        return None
    u = coarse.point.u
    for finer in reversed(chain[: chain.index(coarse.level)]):
        u = finer.prolong(u)
    return Found(level, level.objective.admit(u), {})


def _beats(one: Found, other: Found) -> bool:
    return other.level.objective.is_lower(one.value, other.value)


def _fits(found: Found, K: float) -> bool:
    return knapsack.fits(found.level.incidence.support_measure(found.point.u), K)
