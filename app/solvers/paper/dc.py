"""The paper's DC algorithm, with its schedule for K, its penalty method and inexact steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.protocols import Budget, Level, Point, Solution, WarmStart, prolonged
from app.solvers import newton
from app.solvers.journal import Kind, State
from app.solvers.levels import Levels
from app.solvers.paper.optimality import multiplier, selected_sites
from app.solvers.penalty import Penalty
from app.solvers.strategy import Context, DCSettings, Strategy
from app.sparsity import subgradient as largest_k
from app.sparsity.subgradient import Subgradient

MAX_STEPS = 1000  # at the final K
NOISE = 1e-6  # of the largest multiplier at u = 0
FIRST_TOLERANCE = 1e-3  # of the inexact method; step k has this over k


class DC[L: Level](Strategy[L]):
    def solve(
        self, levels: Levels[L], budget: Budget, starts: Sequence[WarmStart[L]]
    ) -> Solution[L]:
        level = levels.finest
        return dc(self.context, level, starts[0].on(level), budget, self.context.plan.paper)

    def carry(self, coarse: Solution[L], level: L, starts: Sequence[WarmStart[L]]) -> Solution[L]:
        last_rho = DCSettings(self.context.plan.paper.rhos[-1:])
        return dc(self.context, level, prolonged(level, coarse.point), coarse.budget, last_rho)


@dataclass(frozen=True)
class _Notes:
    """`final` counts the steps at the final K. `tight` ends the inexact method's loose steps."""

    step: int = 0
    final: int = 0
    tight: bool = True
    converged: bool = False


_STAGE = Kind("dc", _Notes)


def default_rho(level: Level) -> float:
    """1e8 times the size of the multiplier at u = 0, to a power of ten: 1e9 on the paper's data."""
    objective = level.objective
    size = parallel.largest(objective.comm, np.abs(multiplier(level, objective.origin)))
    if size == 0 and not objective.quadratic:  # zero is critical, and gives no scale
        far = objective.admit(np.where(np.isfinite(objective.upper), objective.upper, 1.0))
        size = parallel.largest(objective.comm, np.nan_to_num(np.abs(multiplier(level, far))))
    return float(f"1e{min(round(np.log10(size)) + 8, 200)}") if size > 0 else 1.0


def dc[L: Level](
    context: Context, level: L, start: Point, budget: Budget, settings: DCSettings
) -> Solution[L]:
    """One DC run for each rho, each from the end of the last. The first has the schedule."""
    state = State(start, _Notes())
    for rho in settings.rhos:
        run = _Run(context, level, state.point, budget, rho, settings)
        state = context.journal.stage(level, _STAGE, run)
        settings = replace(settings, schedule=None)
    return Solution(level, state.point, budget, state.notes.converged, closed=True)


@dataclass(frozen=True)
class _Run:
    context: Context
    level: Level
    start: Point
    budget: Budget
    rho: float
    settings: DCSettings

    def __call__(self, held: State[_Notes] | None) -> State[_Notes]:
        level = self.level
        journal = self.context.journal
        objective = level.objective
        state = held or State(self.start, _Notes(tight=not self.settings.inexact))
        point = state.point
        step = state.notes.step
        final = state.notes.final
        tight = state.notes.tight
        subgradient = self.subgradient(point, self.scheduled(step + 1))
        while final < MAX_STEPS:
            step += 1
            budget = self.scheduled(step)
            final += budget == self.budget
            tolerance = newton.TIGHT if tight else max(FIRST_TOLERANCE / step, newton.TIGHT)
            penalty = Penalty(*subgradient.slopes(self.rho), objective.lower, objective.upper)
            minimum = newton.minimise(
                objective, penalty, point, tolerance, journal.pulse, self.context.options.newton
            )
            point = minimum.point
            previous = subgradient
            subgradient = self.subgradient(point, self.scheduled(step + 1))
            # The subproblem's own selection bounds the penalty too, and greedy may do worse.
            before = parallel.dot(objective.comm, previous.outside, np.abs(point.u))
            after = parallel.dot(objective.comm, subgradient.outside, np.abs(point.u))
            journal.counts.dc += 1
            journal.counts.newton += minimum.steps
            journal.record(level, "dc", point, budget, self.rho, min(before, after))
            if not minimum.converged:
                break
            repeats = not parallel.anywhere(objective.comm, subgradient.vector != previous.vector)
            if budget == self.budget and (repeats or minimum.steps == 0 or before < after):
                if tight:
                    return State(point, _Notes(converged=True))
                tight = True
            journal.hold(level, State(point, _Notes(step, final, tight)))
        return State(point, _Notes(converged=False))

    def scheduled(self, step: int) -> Budget:
        factor = self.settings.schedule
        if factor is None:
            return self.budget
        return self.budget.limited_to(
            max(factor**step * self.level.incidence.measure, self.budget.K)
        )

    def subgradient(self, point: Point, budget: Budget) -> Subgradient:
        selected = selected_sites(self.level, budget, point.u, _tie_breaker(self.level, point))
        return largest_k.subgradient(self.level.incidence, point.u, selected, self.zero_sign())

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
