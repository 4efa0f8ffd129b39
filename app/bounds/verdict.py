"""The bounds that a proof has found for a result, and what may be said of the best."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import SolverError, Unsuitable
from app.discrete.level import MeshLevel
from app.discrete.unknowns import exact_cost
from app.protocols import Bound, Budget, Point

SPREAD = 0.1  # the mean of 1 - share over a relaxed support, if that is spread thinly
_SPREAD = "its relaxed problem spreads the budget thinly, as no layout can"
_WEAK = {
    "unconstrained": "it ignores the budget",
    "rearrangement": "it is sharp only if the load has one round peak, with room for a ball",
    "evident": "no sharper one was found",
}

type Start = Callable[[MeshLevel], Floats]


@dataclass(frozen=True)
class Proof:
    """What is known of a result.

    Attributes:
        bound: the best, if there is one that may be compared with the result.
        doubt: why there is none.
        over_budget: whether that is as the support costs more than K with exact integrals.
        exact: the result's objective with exact integrals, if its quadrature flatters it.
        weakness: why a wide gap may be due to the bound.
        start: the coefficients of an energy's relaxed solution on any level.
    """

    bound: Bound | None
    start: Start | None
    doubt: str = ""
    over_budget: bool = False
    exact: float | None = None
    weakness: str | None = None


@dataclass
class Tally:
    """A proof ends when a bound is within `wanted` of the point's value.

    Attributes:
        notable: what quadrature may flatter that value by, unmentioned.
        report: hears of each bound, with the cells that it took.
        doubt: why the last bound that was tried does not apply.
        no_energy: why the objective of a problem without states is not bounded as an energy.
        excess: the least and the most that exact integrals add to the value of an energy.
    """

    level: MeshLevel
    point: Point
    budget: Budget
    wanted: float
    notable: float
    evident: float | None
    report: Callable[[Bound, int], None]
    bounds: list[Bound]
    doubt: str | None = None
    no_energy: str | None = None
    excess: Floats = field(default_factory=lambda: np.zeros(2))

    @cached_property
    def value(self) -> float:
        return self.budget.value(self.level, self.point)

    @property
    def best(self) -> Bound | None:
        return max(self.bounds, key=lambda bound: bound.value, default=None)

    @property
    def gap(self) -> float:
        return self.value - (self.best.value if self.best else -np.inf)

    @property
    def is_enough(self) -> bool:
        return self.gap <= self.wanted

    def add(self, bound: Bound, cells: int = 0) -> None:
        if np.isfinite(bound.value):
            self.bounds.append(bound)
            if cells:
                self.report(bound, cells)

    @contextmanager
    def trying(self) -> Iterator[None]:
        try:
            yield
        except (Unsuitable, SolverError) as error:
            self.doubt = str(error)

    def proof(self, start: Start | None) -> Proof:
        if (best := self.best) is None:
            return Proof(None, start, self.doubt or "no bound was found")
        exact = None
        if best.holds_for != "mesh":  # then it is for exact integrals, of the weight too
            low, high = self.value + self.excess
            beaten = self.value < best.value
            if (cost := exact_cost.exact_cost(self.level, self.point.u)) is not None:
                if cost[0] > self.budget.K * (1 if beaten else 1 + exact_cost.NOTABLE):
                    return Proof(None, start, "with exact integrals the support is over K", True)
                counted = self.budget.cost(self.level, self.point.u)
                low += self.budget.price * (cost[0] - counted)
                high += self.budget.price * (cost[1] - counted)
            if low - self.value > self.notable or (beaten and best.value <= high):
                exact = float(high)
        best = best.or_better(self.evident, None)
        weakness = _SPREAD if best.spread else _WEAK.get(best.kind)
        if self.no_energy and best.holds_for == "mesh":
            weakness = f"the sharper ones for an energy do not apply, as {self.no_energy}"
        return Proof(best, start, exact=exact, weakness=weakness)


def is_spread(comm: parallel.Comm, shares: Floats, sizes: Floats) -> bool:
    partly = parallel.total(comm, shares * (1 - shares) * sizes)
    return partly > SPREAD * parallel.total(comm, shares * sizes)
