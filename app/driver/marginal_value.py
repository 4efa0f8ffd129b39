"""-df/dK at a result, where the run has found it."""

from app.core import parallel
from app.discrete.level import MeshLevel
from app.discrete.shape.marginal import gain_of_growth
from app.driver.unlimited import Unlimited
from app.protocols import Solution
from app.solvers.fit.fitting import is_mixture

NODES_ACROSS = 3  # a support with fewer grows by leaps


def marginal_value(solution: Solution[MeshLevel], unlimited: Unlimited) -> float | None:
    level = solution.level
    point = solution.point
    budget = solution.budget
    incidence = level.incidence
    if not (solution.converged and solution.feasible):
        return None
    if budget.rules and not solution.balanced:
        return None  # a rule may forbid the growth that a further unit would pay for
    dearest = parallel.largest(incidence.comm, incidence.patches)
    if unlimited.leaves_nothing(solution) or (budget.price and solution.cost + dearest < budget.K):
        return 0.0
    if not solution.balanced:
        return None if solution.marginal is None else float(solution.marginal)
    nodes = parallel.count(incidence.comm, incidence.active(point.u))
    if nodes < NODES_ACROSS**incidence.dim or is_mixture(level, point):
        return None
    gain = gain_of_growth(level, point)
    return None if gain is None or gain <= 0 else max(gain - budget.price, 0.0)
