"""What goes into a strategy as a start, and what comes out of it."""

from collections.abc import Callable
from dataclasses import dataclass

from app.protocols.budget import Budget
from app.protocols.level import Level
from app.protocols.objective import Point


@dataclass(frozen=True)
class WarmStart[L: Level]:
    """A point to begin from: the user's, or one from a checkpoint or a proof. It need not be
    within the budget. All but `on` are hints, which a strategy may use to save work.

    Attributes:
        on: gives the point on any level.
        sites: how many the mesh had that it was found on.
        adapted: whether that mesh was refined locally.
        searched: whether the search for basins was over.
        settled: whether no move improved it any more.
    """

    on: Callable[[L], Point]
    sites: int = 1
    adapted: bool = False
    searched: bool = False
    settled: bool = False


@dataclass(frozen=True)
class Fit:
    """The nodes were moved on the level of this depth. `capped` says that the steps ran out."""

    level: int
    steps: int
    capped: bool = False


@dataclass(frozen=True)
class L1Run:
    """The point minimises the objective plus an L1 term. The user may have `given` its weight."""

    weight: float
    steps: int
    given: bool = False


@dataclass(frozen=True)
class Solution[L: Level]:
    """A point on its level, with all that is known of it.

    Attributes:
        closed: whether one of the paper's methods has ended here, so that no DC run need follow.
        marginal: what a further unit of the budget gains, if the method has found that.
        balanced: whether that can be read from the support's edge instead.
        unfitted: why the mesh was not fitted to the support, if that was tried.
        bound: no point of this level within the budget is lower.
        doubt: why the method has no such bound, though it usually does.
        mixed: whether the support is a fine mixture.
        ended_at: the method's own, higher value, if a better point has taken its place.
        passed_over: the value of a better point that has not.
        without_rules: the value that the run reached before it took up the rules of shape.
    """

    level: L
    point: Point
    budget: Budget
    converged: bool = True
    closed: bool = False
    marginal: float | None = None
    balanced: bool = False
    fit: Fit | None = None
    unfitted: str | None = None
    l1: L1Run | None = None
    bound: float | None = None
    doubt: str | None = None
    mixed: bool = False
    ended_at: float | None = None
    passed_over: float | None = None
    without_rules: float | None = None

    @property
    def value(self) -> float:
        """With the price of the support."""
        return self.budget.value(self.level, self.point)

    @property
    def cost(self) -> float:
        return self.budget.cost(self.level, self.point.u)

    @property
    def feasible(self) -> bool:
        return self.budget.admits(self.level, self.point.u)

    def beats(self, other: "Solution") -> bool:
        """By more than round-off."""
        return other.level.objective.is_lower(self.value, other.value)
