"""-df/dK at a result, where the run has found it."""

from app.core import parallel
from app.discrete.level import MeshLevel
from app.discrete.shape.marginal import gain_of_growth
from app.driver.lower_bound import Unlimited
from app.protocols.level import Found
from app.solvers.fit.fitting import is_mixture
from app.sparsity import knapsack

NODES_ACROSS = 3  # a support with fewer grows by leaps


def marginal_value(
    found: Found[MeshLevel], K: float, method: str, unlimited: Unlimited
) -> float | None:
    level = found.level
    point = found.point
    notes = found.notes
    incidence = level.incidence
    objective = level.objective
    measure = incidence.support_measure(point.u)
    if not (notes["converged"] and knapsack.fits(measure, K)):
        return None
    dearest = parallel.largest(incidence.comm, incidence.patches)
    if unlimited.leaves_nothing(found, K) or (objective.price and measure + dearest < K):
        return 0.0
    if "marginal" in notes:
        return None if notes["marginal"] is None else float(notes["marginal"])
    # The edge that the paper's methods leave is not balanced, and another K gives another one.
    if method != "auto" or level.piecewise_constant:
        return None
    nodes = parallel.count(incidence.comm, incidence.active(point.u))
    if nodes < NODES_ACROSS**incidence.dim or is_mixture(level, point):
        return None
    gain = gain_of_growth(level, point)
    return None if gain is None or gain <= 0 else max(gain - objective.price, 0.0)
