"""The paper's DC algorithm, with its schedule for K, its penalty method and inexact steps."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.protocols.level import Level
from app.protocols.objective import Point
from app.solvers import newton
from app.solvers.journal import Journal, Outcome
from app.solvers.paper.optimality import multiplier
from app.solvers.penalty import Penalty
from app.sparsity import subgradient as largest_k
from app.sparsity.subgradient import Subgradient

type ZeroSign = Literal["zero", "plus", "minus", "load"]

MAX_STEPS = 1000  # at the final K
NOISE = 1e-6  # of the largest multiplier at u = 0
FIRST_TOLERANCE = 1e-3  # of the inexact method; step k has this over k


@dataclass(frozen=True)
class DCSettings:
    rhos: tuple[float, ...]
    schedule: float | None = None
    zero_sign: ZeroSign = "zero"
    inexact: bool = False


def default_rho(level: Level) -> float:
    """1e8 times the size of the multiplier at u = 0, to a power of ten: 1e9 on the paper's data."""
    objective = level.objective
    size = parallel.largest(objective.comm, np.abs(multiplier(level, objective.origin)))
    if size == 0 and not objective.quadratic:  # zero is critical, and gives no scale
        far = objective.admit(np.where(np.isfinite(objective.upper), objective.upper, 1.0))
        size = parallel.largest(objective.comm, np.nan_to_num(np.abs(multiplier(level, far))))
    return float(f"1e{min(round(np.log10(size)) + 8, 200)}") if size > 0 else 1.0


def dc(level: Level, start: Point, K: float, settings: DCSettings, journal: Journal) -> Outcome:
    """One DC run for each rho, each from the end of the last. The first has the schedule."""
    outcome = Outcome(start)
    for index, rho in enumerate(settings.rhos):
        run = _Run(level, outcome.point, K, rho, settings, journal, scheduled=index == 0)
        outcome = journal.stage(level, "dc", run)
    return outcome


@dataclass(frozen=True)
class _Run:
    level: Level
    start: Point
    K: float
    rho: float
    settings: DCSettings
    journal: Journal
    scheduled: bool

    def __call__(self, held: Outcome | None) -> Outcome:
        level = self.level
        journal = self.journal
        objective = self.level.objective
        state = held or Outcome(
            self.start, {"step": 0, "final": 0, "tight": not self.settings.inexact}
        )
        point = state.point
        step, final, tight = (state.notes[name] for name in ("step", "final", "tight"))
        subgradient = self.subgradient(point, self.budget(step + 1))
        while final < MAX_STEPS:
            step += 1
            budget = self.budget(step)
            final += budget == self.K
            tolerance = newton.TIGHT if tight else max(FIRST_TOLERANCE / step, newton.TIGHT)
            penalty = Penalty(*subgradient.slopes(self.rho), objective.lower, objective.upper)
            solution = newton.minimise(objective, penalty, point, tolerance, journal.pulse)
            point = solution.point
            previous = subgradient
            subgradient = self.subgradient(point, self.budget(step + 1))
            # The subproblem's own selection bounds the penalty too, and greedy may do worse.
            before = parallel.dot(objective.comm, previous.outside, np.abs(point.u))
            after = parallel.dot(objective.comm, subgradient.outside, np.abs(point.u))
            journal.counts.dc += 1
            journal.counts.newton += solution.steps
            journal.record(level, "dc", point, budget, self.rho, min(before, after))
            if not solution.converged:
                break
            repeats = not parallel.anywhere(objective.comm, subgradient.vector != previous.vector)
            if budget == self.K and (repeats or solution.steps == 0 or before < after):
                if tight:
                    return Outcome(point, {"converged": True})
                tight = True
            journal.hold(level, Outcome(point, {"step": step, "final": final, "tight": tight}))
        return Outcome(point, {"converged": False})

    def budget(self, step: int) -> float:
        factor = self.settings.schedule
        if factor is None or not self.scheduled:
            return self.K
        return max(factor**step * self.level.incidence.measure, self.K)

    def subgradient(self, point: Point, K: float) -> Subgradient:
        incidence = self.level.incidence
        selected = largest_k.select_sites(
            incidence, point.u, K, _tie_breaker(self.level, point), self.level.objective.pinned
        )
        return largest_k.subgradient(incidence, point.u, selected, self.zero_sign())

    def zero_sign(self) -> Floats | float:
        objective = self.level.objective
        if self.settings.zero_sign == "load":
            return np.where(objective.movable, np.sign(-objective.origin.gradient), 0.0)
        return (
            objective.movable * {"zero": 0.0, "plus": 1.0, "minus": -1.0}[self.settings.zero_sign]
        )


def _tie_breaker(level: Level, point: Point) -> Floats:
    """The multiplier, but not what a solve has left of it, as that varies with the partition."""
    sizes = np.abs(multiplier(level, point))
    objective = level.objective
    noise = NOISE * parallel.largest(objective.comm, np.abs(multiplier(level, objective.origin)))
    return np.where((point.u != 0) & (sizes < noise), 0.0, sizes)
