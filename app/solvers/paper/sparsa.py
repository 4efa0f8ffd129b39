"""The paper's L1 comparison: SpaRSA for f(u) + weight * ||u||_1, and the weight that meets K."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.core import parallel
from app.protocols import Budget, L1Run, Level, Point, Solution, WarmStart
from app.solvers import newton
from app.solvers.exchange import moves
from app.solvers.journal import Kind, State
from app.solvers.levels import Levels
from app.solvers.penalty import Penalty
from app.solvers.strategy import Context, Strategy

# The paper's parameters. Its bounds on alpha are taken relative to the Hessian's diagonal.
MEMORY = 5
ALPHA_RANGE = 1e20
ETA = 2.0
SIGMA = 0.01
TOLERANCE = 1e-5
MAX_STEPS = 100_000
WEIGHT_TOLERANCE = 1e-4


class L1[L: Level](Strategy[L]):
    def solve(
        self, levels: Levels[L], budget: Budget, starts: Sequence[WarmStart[L]]
    ) -> Solution[L]:
        return l1_minimum(self.context, levels.finest, starts[0].on(levels.finest), budget)

    def carry(self, coarse: Solution[L], level: L, starts: Sequence[WarmStart[L]]) -> Solution[L]:
        return l1_minimum(self.context, level, starts[0].on(level), coarse.budget)


@dataclass(frozen=True)
class _Notes:
    weight: float = 0.0
    alpha: float = 0.0
    merits: Sequence[float] = ()
    steps: int = 0
    converged: bool = False


_SPARSA = Kind("l1", _Notes)
_BISECTION = Kind("weight", _Notes)


def l1_minimum[L: Level](context: Context, level: L, start: Point, budget: Budget) -> Solution[L]:
    """With the user's weight, or else with the least one whose result is within the budget."""
    given = context.plan.l1_weight
    if given is not None:
        return _sparsa(context, level, start, budget, given)
    bisected = context.journal.stage(
        level, _BISECTION, lambda _: _bisect(context, level, start, budget)
    )
    weight = bisected.notes.weight
    if weight >= _silencing_weight(level) * (1 - WEIGHT_TOLERANCE):
        # The minimum is zero, which SpaRSA would approach for ever.
        weight = _silencing_weight(level) * (1 + WEIGHT_TOLERANCE)
        start = level.objective.origin
    raised = 10 * WEIGHT_TOLERANCE
    while not (solution := _sparsa(context, level, start, budget, weight)).feasible:
        # SpaRSA stops short of the minimum, and so may end a few cells over.
        weight *= 1 + raised
        raised *= 2
    return solution


def _penalty(level: Level, weight: float) -> Penalty:
    weights = weight * level.incidence.spread(level.incidence.lumped_cost)
    return Penalty(weights, weights, level.objective.lower, level.objective.upper)


def _sparsa[L: Level](
    context: Context, level: L, start: Point, budget: Budget, weight: float
) -> Solution[L]:
    """Proximal gradient steps of Barzilai-Borwein length with a non-monotone test."""
    journal = context.journal
    objective = level.objective
    comm = objective.comm
    penalty = _penalty(level, weight)
    whole = penalty.plus(objective.l1_weights)

    def merit(point: Point) -> float:
        # Measured from f(0), so that a constant in f does not change when the method stops.
        added = parallel.total(comm, penalty.local_value(point.u))
        return point.value - objective.origin.value + added

    def run(held: State[_Notes] | None) -> State[_Notes]:
        scale = parallel.largest(comm, objective.movable * objective.curvatures(start)) or 1.0
        state = held or State(start, _Notes(weight, scale, [merit(start)]))
        for steps in range(state.notes.steps + 1, MAX_STEPS + 1):
            point = state.point
            alpha = state.notes.alpha
            merits = state.notes.merits
            while True:
                journal.pulse()
                trial = objective.evaluate(whole.proximal_step(point.u, point.gradient, alpha)[0])
                step = trial.u - point.u
                reached = merit(trial)
                length = parallel.dot(comm, step, step)
                falls = reached <= max(merits) - SIGMA / 2 * alpha * length
                if falls or alpha >= scale * ALPHA_RANGE:
                    break
                alpha *= ETA
            journal.record(level, "l1", trial, budget)
            stalls = abs(reached - merits[-1]) <= TOLERANCE * abs(merits[-1])
            if stalls and length <= TOLERANCE**2 * parallel.dot(comm, trial.u, trial.u):
                return State(trial, _Notes(weight, steps=steps, converged=True))
            curvature = parallel.dot(comm, step, trial.gradient - point.gradient) / length
            alpha = min(max(curvature, scale / ALPHA_RANGE), scale * ALPHA_RANGE)
            state = State(trial, _Notes(weight, alpha, [*merits[-MEMORY:], reached], steps))
            journal.hold(level, state)
        return state

    end = journal.stage(level, _SPARSA, run)
    l1 = L1Run(weight, end.notes.steps, given=context.plan.l1_weight is not None)
    return Solution(level, end.point, budget, end.notes.converged, closed=True, l1=l1)


def _silencing_weight(level: Level) -> float:
    """From this weight on, u = 0 is the minimum."""
    pull = moves.pull(level, level.objective.origin)
    incidence = level.incidence
    return parallel.largest(incidence.comm, pull / incidence.spread(incidence.lumped_cost))


def _bisect(context: Context, level: Level, point: Point, budget: Budget) -> State[_Notes]:
    """Find the weight with Newton's method, whose exact solutions make the measure reliable."""
    journal = context.journal
    low = 0.0
    high = _silencing_weight(level)
    floor = 1e-12 * high
    while high - low > WEIGHT_TOLERANCE * high and high > floor:
        weight = (low + high) / 2
        penalty = _penalty(level, weight)
        point = newton.minimise(
            level.objective, penalty, point, pulse=journal.pulse, options=context.options.newton
        ).point
        journal.record(level, "weight", point, budget)
        if budget.admits(level, point.u):
            high = weight
        else:
            low = weight
    return State(point, _Notes(high))
