"""The rules of shape that a run is under, and what is said of them."""

import math
from dataclasses import asdict
from typing import Any

from app.core import parallel
from app.core.errors import InputError
from app.discrete.level import MeshLevel
from app.driver.settings import Settings
from app.protocols import Level, Rules, Solution, balls_on, support_of
from app.solvers.strategies import OF_THE_PAPER

# A proposed size: so many cells across, or this share of the support's width if that is more.
GOOD_CELLS = 5
GOOD_SHARE = 0.08


def rules_of(level: MeshLevel, refinements: int, settings: Settings, K: float) -> Rules:
    """The settings override the problem's own. `K` is the least of the run's budgets."""
    problem = level.problem
    min_size = settings.min_size or problem.min_size
    pieces = settings.pieces or problem.pieces
    uniform = problem.uniform if settings.uniform is None else settings.uniform
    rules = Rules(min_size and float(min_size), pieces and int(pieces), bool(uniform))
    if rules and settings.method in OF_THE_PAPER:
        names = " and ".join(name for name, value in asdict(rules).items() if value)
        raise InputError(
            f"--method {settings.method} is the paper's, which knows no {names}. Use --method auto."
        )
    if rules.uniform and not level.piecewise_constant:
        raise InputError(
            "uniform needs a piecewise constant unknown: make it with domain.function(degree=0)."
        )
    if rules.min_size:
        _check_size(level, refinements, rules.min_size, K)
    return rules


def described(solution: Solution) -> dict[str, Any]:
    """`rules` of result.json."""
    rules = solution.budget.rules
    broken = rules.broken_by(solution.level, solution.point.u)
    return asdict(rules) | {"broken": broken, "objective_without": solution.without_rules}


def proposed_size(solution: Solution) -> float | None:
    """For a fine mixture: one that the mesh resolves, and of which the budget holds several."""
    level = solution.level
    dim = level.neighbours.dim
    support = support_of(level, solution.point.u)
    measure = parallel.total(level.incidence.comm, level.incidence.sizes[support])
    if dim == 0:
        return None
    size = _rounded_up(max(GOOD_CELLS * _cell_width(level), GOOD_SHARE * measure ** (1 / dim)))
    return size if 2 * _ball(size, dim) <= measure else None


def _check_size(level: Level, refinements: int, size: float, K: float) -> None:
    incidence = level.incidence
    dim = level.neighbours.dim
    if dim == 0:
        raise InputError("min_size does not apply to an unknown on points, which have no size.")
    width = _cell_width(level) / 2**refinements
    if size < width * (1 - 1e-6):
        more = math.ceil(math.log2(width / size))
        raise InputError(
            f"the mesh is too coarse for min_size = {size:g}: its cells are about {width:.3g} "
            f"wide. Raise it to {_rounded_up(width):g}, or raise --refine by {more}."
        )
    allowed = support_of(level, level.objective.movable)
    cheapest = parallel.smallest(incidence.comm, (incidence.costs / incidence.sizes)[allowed])
    needed = cheapest * _ball(size, dim)
    if math.isfinite(needed) and needed > K * (1 + 1e-9):
        raise InputError(
            f"K = {K:g} is too small for min_size = {size:g}: a single ball of that diameter takes "
            f"{needed:.3g}. Raise K, or lower min_size."
        )


def _cell_width(level: Level) -> float:
    return balls_on(level).usual_width(support_of(level, level.objective.movable))


def _ball(diameter: float, dim: int) -> float:
    return float(math.pi ** (dim / 2) / math.gamma(dim / 2 + 1) * (diameter / 2) ** dim)


def _rounded_up(length: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return float(f"{math.ceil(length / unit - 1e-6) * unit:.2g}")
