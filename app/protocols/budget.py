"""What a support may be."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from numpy.typing import NDArray

from app.core.arrays import Floats, Mask
from app.protocols.level import Level
from app.protocols.objective import Point
from app.protocols.rules import Rules
from app.sparsity import knapsack


@dataclass(frozen=True)
class Budget:
    """A support may cost at most K, and each unit of its cost adds the `price` to the objective.

    A result is feasible if the budget `admits` it, so a further rule on the support belongs there.
    `select` proposes sites, and knows only of K.
    """

    K: float
    price: float = 0.0
    rules: Rules = field(default_factory=Rules)

    def limited_to(self, K: float) -> Self:
        """The same rules with another limit."""
        return replace(self, K=K)

    @property
    def without_rules(self) -> Self:
        return replace(self, rules=Rules())

    def cost(self, level: Level, u: Floats | Mask) -> float:
        """Of the support of these coefficients."""
        return level.incidence.support_measure(u)

    def covers(self, cost: float) -> bool:
        """Up to the round-off of a sum of costs."""
        return knapsack.within(cost, self.K)

    def admits(self, level: Level, u: Floats | Mask) -> bool:
        if not self.covers(self.cost(level, u)):
            return False
        return not (self.rules and self.rules.broken_by(level, 1.0 * u))

    def value(self, level: Level, point: Point) -> float:
        """What the user minimises: the point's value, and the price of its support."""
        if not self.price:
            return point.value
        return point.value + self.price * self.cost(level, point.u)

    def select(
        self,
        level: Level,
        priorities: Sequence[NDArray],
        among: Mask | None = None,
        fill: bool = True,
    ) -> Mask:
        """The sites of highest priority within K. Those of boundary values come first.

        Args:
            priorities: not negative, with one entry for each site. Each breaks the ties of those
                before it. Pass scores through `quantised`, so that round-off decides nothing.
            among: the sites that may be taken; by default all.
            fill: go on past the first site that is too dear, and take cheaper ones.
        """
        incidence = level.incidence
        order = [*priorities, incidence.site_keys]
        if level.objective.is_held:
            held = incidence.sites_at(incidence.active(level.objective.pinned))
            order.insert(0, 1.0 * held)
            among = None if among is None else among | held
        take = knapsack.greedy if fill else knapsack.leading
        return take(incidence.comm, order, incidence.costs, self.K, among)
