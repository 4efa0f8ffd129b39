"""Checking a gradient and a Hessian against the values of the objective."""

from dataclasses import dataclass

import numpy as np

from app.core import parallel
from app.core.errors import InputError
from app.numerics.krylov import Accuracy
from app.protocols import Level, Objective
from app.sparsity.keys import noise, scramble

_STEPS = 0.02 / 2.0 ** np.arange(5)
_SHRINKINGS = 12
_ROUND_OFF = 1e-11


@dataclass(frozen=True)
class TaylorTest:
    """The remainders of the first- and second-order expansions, and the orders at which they fall.

    The orders should be 2 and 3. One is infinite if its remainder is round-off, as the second is
    for a quadratic objective.
    """

    steps: list[float]
    gradient_remainders: list[float]
    hessian_remainders: list[float]
    gradient_order: float
    hessian_order: float

    @property
    def passed(self) -> bool:
        return self.gradient_order > 1.8 and self.hessian_order > 2.7


def taylor(level: Level) -> TaylorTest:
    """Expand the smooth part around a rough function, in another rough direction."""
    objective = level.objective
    keys = level.incidence.keys
    size = _typical_size(level.objective)
    for _ in range(_SHRINKINGS):
        u, direction = (objective.movable * size * (1 + noise(k)) for k in (keys, scramble(keys)))
        u = objective.origin.u + u
        point = objective.evaluate(u)
        if np.isfinite(point.value):
            break
        size /= 4  # a nonlinear equation may have no state so far out
    else:
        raise InputError(
            "the objective is not finite near u = 0, so it has no derivatives to test."
        )
    slope = parallel.dot(objective.comm, point.gradient, direction)
    product = objective.hessian.hessian_times(point, direction)
    curvature = parallel.dot(objective.comm, product, direction)
    trials = (objective.evaluate(u + step * direction) for step in _STEPS)
    values = np.array([trial.value - objective.l1_term(trial.u) for trial in trials])
    first = values - point.value + objective.l1_term(u) - _STEPS * slope
    second = first - _STEPS**2 / 2 * curvature
    floor = _ROUND_OFF * max(abs(point.value), abs(slope), abs(curvature))

    def order(remainders: np.ndarray) -> float:
        seen = np.abs(remainders[np.abs(remainders) > floor])
        if not np.isfinite(remainders).all():
            return 0.0
        return float(np.log2(seen[-2] / seen[-1])) if len(seen) > 1 else np.inf

    remainders = np.abs(first).tolist(), np.abs(second).tolist()
    return TaylorTest(_STEPS.tolist(), *remainders, order(first), order(second))


def _typical_size(objective: Objective) -> float:
    step = np.where(objective.movable, objective.upper - objective.lower, 0.0)
    if objective.has_curvature:
        step = objective.hessian.newton_step(
            objective.origin, objective.movable, -objective.origin.gradient, Accuracy(1e-3)
        )
    return parallel.largest(objective.comm, np.abs(step[np.isfinite(step)])) or 1.0
