"""The user's `--start` as a point on any level."""

import numpy as np

from app.protocols import Budget, Level, Point, WarmStart
from app.solvers.incumbent import Incumbent
from app.solvers.paper.sparsa import l1_minimum
from app.solvers.strategy import Context

_CONSTANTS = {"zero": 0.0, "one": 1.0, "minus-one": -1.0}


def chosen_start[L: Level](
    context: Context, budget: Budget, incumbent: Incumbent[L]
) -> WarmStart[L]:
    """The incumbent is told of a point that the user has given, as no result may be worse."""
    start = context.plan.start

    def on(level: L) -> Point:
        objective = level.objective
        if start == "unconstrained":
            return context.unconstrained(level)
        if start == "l1":
            return l1_minimum(context, level, context.unconstrained(level), budget).point
        if isinstance(start, str):
            point = objective.admit(np.full_like(objective.origin.u, _CONSTANTS[start]))
        else:
            point = objective.admit(start(level))
        incumbent.offer(level, point)
        return point

    return WarmStart(on)
