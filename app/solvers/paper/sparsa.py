"""The paper's L1 comparison: SpaRSA for f(u) + weight * ||u||_1, and the weight that meets K."""

from app.core import parallel
from app.protocols.level import Level
from app.protocols.objective import Point
from app.solvers import newton
from app.solvers.exchange import moves
from app.solvers.journal import Journal, Outcome
from app.solvers.penalty import Penalty
from app.sparsity import knapsack

# The paper's parameters. Its bounds on alpha are taken relative to the Hessian's diagonal.
MEMORY = 5
ALPHA_RANGE = 1e20
ETA = 2.0
SIGMA = 0.01
TOLERANCE = 1e-5
MAX_STEPS = 100_000
WEIGHT_TOLERANCE = 1e-4


def l1_penalty(level: Level, weight: float) -> Penalty:
    slopes = weight * level.incidence.spread(level.incidence.lumped_cost)
    return Penalty(slopes, slopes, level.objective.lower, level.objective.upper)


def sparsa(level: Level, start: Point, K: float, weight: float, journal: Journal) -> Outcome:
    """Proximal gradient steps of Barzilai-Borwein length with a non-monotone test."""
    objective = level.objective
    comm = level.objective.comm
    penalty = l1_penalty(level, weight)

    whole = penalty.plus(objective.l1_weights)

    def merit(point: Point) -> float:
        # Measured from f(0), so that a constant in f does not change when the method stops.
        return (
            point.value
            - objective.origin.value
            + parallel.total(comm, penalty.local_value(point.u))
        )

    def run(held: Outcome | None) -> Outcome:
        scale = parallel.largest(comm, objective.movable * objective.curvatures(start)) or 1.0
        first = Outcome(start, {"alpha": scale, "merits": [merit(start)], "steps": 0})
        point = (held or first).point
        state = (held or first).notes
        alpha = state["alpha"]
        merits = state["merits"]
        for steps in range(state["steps"] + 1, MAX_STEPS + 1):
            while True:
                journal.pulse()
                trial = objective.evaluate(whole.proximal_step(point.u, point.gradient, alpha)[0])
                step = trial.u - point.u
                reached = merit(trial)
                length = parallel.dot(comm, step, step)
                if (
                    reached <= max(merits) - SIGMA / 2 * alpha * length
                    or alpha >= scale * ALPHA_RANGE
                ):
                    break
                alpha *= ETA
            journal.record(level, "l1", trial, K)
            if abs(reached - merits[-1]) <= TOLERANCE * abs(merits[-1]) and (
                length <= TOLERANCE**2 * parallel.dot(comm, trial.u, trial.u)
            ):
                return Outcome(trial, {"converged": True, "weight": weight, "steps": steps})
            curvature = parallel.dot(comm, step, trial.gradient - point.gradient) / length
            alpha = min(max(curvature, scale / ALPHA_RANGE), scale * ALPHA_RANGE)
            point = trial
            merits = [*merits[-MEMORY:], reached]
            journal.hold(level, Outcome(point, {"alpha": alpha, "merits": merits, "steps": steps}))
        return Outcome(point, {"converged": False, "weight": weight, "steps": MAX_STEPS})

    return journal.stage(level, "l1", run)


def sparsa_within(level: Level, start: Point, K: float, journal: Journal) -> Outcome:
    """SpaRSA with the least weight whose result fits in K."""
    bisected = journal.stage(level, "weight", lambda _: _bisect(level, start, K, journal))
    weight = bisected.notes["weight"]
    if weight >= _silencing_weight(level) * (1 - WEIGHT_TOLERANCE):
        # The minimum is zero, which SpaRSA would approach for ever.
        weight = _silencing_weight(level) * (1 + WEIGHT_TOLERANCE)
        start = level.objective.origin
    raised = 10 * WEIGHT_TOLERANCE
    while True:
        outcome = sparsa(level, start, K, weight, journal)
        if knapsack.fits(level.incidence.support_measure(outcome.point.u), K):
            return outcome
        # SpaRSA stops short of the minimum, and so may end a few cells over.
        weight = weight * (1 + raised)
        raised = 2 * raised


def _silencing_weight(level: Level) -> float:
    """From this weight on, u = 0 is the minimum."""
    pull = moves.pull(level, level.objective.origin)
    incidence = level.incidence
    return parallel.largest(incidence.comm, pull / incidence.spread(incidence.lumped_cost))


def _bisect(level: Level, point: Point, K: float, journal: Journal) -> Outcome:
    """Find the weight with Newton's method, whose exact solutions make the measure reliable."""
    objective = level.objective
    low = 0.0
    high = _silencing_weight(level)
    floor = 1e-12 * high
    while high - low > WEIGHT_TOLERANCE * high and high > floor:
        weight = (low + high) / 2
        point = newton.minimise(
            objective, l1_penalty(level, weight), point, pulse=journal.pulse
        ).point
        journal.record(level, "weight", point, K)
        if knapsack.fits(level.incidence.support_measure(point.u), K):
            high = weight
        else:
            low = weight
    return Outcome(point, {"weight": high})
