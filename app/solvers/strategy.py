"""A method of finding a support, and what a run hands to it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal

from app.core.arrays import Floats, Mask
from app.core.errors import InputError
from app.protocols import Budget, Level, Solution, WarmStart, prolonged
from app.solvers.journal import Journal
from app.solvers.levels import Levels
from app.solvers.options import SolverOptions
from app.solvers.support import Minimum, SupportSolver
from app.solvers.unconstrained import Unconstrained

type ZeroSign = Literal["zero", "plus", "minus", "load"]


@dataclass(frozen=True)
class DCSettings:
    rhos: tuple[float, ...]
    schedule: float | None = None
    zero_sign: ZeroSign = "zero"
    inexact: bool = False


@dataclass(frozen=True)
class Plan[L: Level]:
    """The user's choices. `start` is a name, or gives a function's coefficients on any level."""

    method: str
    start: str | Callable[[L], Floats]
    paper: DCSettings
    l1_weight: float | None = None
    adapt: int = 0
    fit: bool = False
    fit_steps: int | None = None


@dataclass(frozen=True)
class Context:
    """What the steps of a run share. `unconstrained(level)` is the minimum without a budget."""

    plan: Plan
    options: SolverOptions
    journal: Journal
    support_solver: SupportSolver
    unconstrained: Unconstrained

    def solve_on(self, level: Level, nodes: Mask, guess: Floats) -> Minimum:
        """The best values on these nodes, with zero on the others."""
        return self.support_solver.solve(level, nodes, guess, self.journal)


class Strategy[L: Level](ABC):
    """Only `solve` must be written. One object serves all budgets of a sweep, in rising order.

    Attributes:
        knows_price: whether it minimises `Budget.value`, and so may be given a price.
        needs_curvature: whether it needs `Objective.has_curvature`, as Newton's method does.
    """

    knows_price: ClassVar[bool] = False
    needs_curvature: ClassVar[bool] = True

    def __init__(self, context: Context) -> None:
        self.context = context

    @abstractmethod
    def solve(
        self, levels: Levels[L], budget: Budget, starts: Sequence[WarmStart[L]]
    ) -> Solution[L]:
        """A point on the finest level. From the pipeline, the first start is the user's `--start`,
        and any others come from a checkpoint or a proof."""

    def carry(self, coarse: Solution[L], level: L, starts: Sequence[WarmStart[L]]) -> Solution[L]:
        """Go on to a level that `--adapt` has refined from this solution's own."""
        start = WarmStart[L](partial(prolonged, coarse=coarse.point))
        return self.solve(Levels(level, 0), coarse.budget, [start])

    def improve(self, start: Solution[L]) -> Solution[L] | None:
        """Go on from a point that was found otherwise. None if the method has one path only."""
        return None

    def prove(self, solution: Solution[L]) -> Solution[L]:
        """With any bound that the method has found on its way."""
        return solution

    def check(self, level: L, budget: Budget) -> None:
        """Refuse by name what the method cannot honour."""
        method = self.context.plan.method
        if budget.price and not self.knows_price:
            raise InputError(
                f"--method {method} meets a budget and knows no price. Use --method auto."
            )
        if self.needs_curvature and not level.objective.has_curvature:
            raise InputError(
                f"the steps of --method {method} need a cost such as alpha * u**2 * dx. Without "
                "one, use --method auto, with any start but zero and l1."
            )
