"""The certificate of a result: a proven bound, and its gap."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

from app.core.errors import SolverError
from app.protocols import Bound, Level, Solution

WIDE = 0.1  # a gap from which the result may be far from the best
SEARCH_AGAIN = "Try a finer mesh, or as --start the result for a larger budget, and compare."
_ON_THE_MESH = "The problem is the discrete one: this mesh, with its quadrature."
_INTEGRALS = "Integrals are exact; a run's own objective also has its quadrature's error."
_ROUND_OFF = "Round-off and the error of linear solves do not count."


def advice_for(solution: Solution) -> str:
    """On a wide gap."""
    if solution.budget.rules:
        return "Or the rules cost so much, as the bound ignores them. Loosen them, and compare."
    return SEARCH_AGAIN


@dataclass(frozen=True)
class Gaps:
    """How far lower bounds are from the `value` of a feasible result.

    Attributes:
        origin: the value of the point that needs least of the budget.
        held: whether boundary values rule out u = 0.
    """

    value: float
    origin: float
    held: bool = False

    @classmethod
    def on(cls, level: Level, value: float) -> Self:
        return cls(value, level.objective.origin.value, level.objective.is_held)

    @property
    def scale(self) -> float:
        """What a gap is a share of."""
        if self.held:
            return abs(self.value)
        return max(min(abs(self.value), self.origin - self.value), 0.0)

    def to(self, bound: float) -> float:
        excess = self.value - bound
        # What is lost in the round-off of f(0) is no gap.
        if excess <= 1e-13 * abs(self.value if self.held else self.origin):
            return 0.0
        return excess / self.scale if self.scale > 0 else math.inf

    def certificate(
        self, bound: Bound, advice: str = SEARCH_AGAIN, exact: float | None = None
    ) -> dict[str, Any]:
        """With `advice` on a wide gap. `exact` is the result's objective with exact integrals, if
        its quadrature flatters it."""
        judged = self if exact is None else replace(self, value=exact)
        if bound.value - judged.value > 1e-6 * (abs(self.value) + abs(self.origin)):
            raise SolverError(
                f"the lower bound {bound.value:.10g} lies above the feasible result "
                f"{self.value:.10g}. One of the two is wrong, and that is a fault of this "
                "program. Rely on neither."
            )
        least = min(bound.value, self.value)
        gap = judged.to(least)
        proved = {"bound": least, "holds_for": bound.holds_for, "kind": bound.kind, "gap": gap}
        scope = _ON_THE_MESH if bound.holds_for == "mesh" else _INTEGRALS
        proved["assumes"] = [*bound.sampled, scope, _ROUND_OFF]
        if gap > WIDE:
            proved["advice"] = advice
        return proved
