"""The bounds that a proof has found, and how far the best is from the result."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.protocols.bound import Bound as Bound

SPREAD = 0.1  # the mean of 1 - share over a relaxed support, if that is spread thinly


@dataclass
class Tally:
    """A proof ends when a bound is within `wanted` of the result's `value`.

    Attributes:
        report: hears of each bound, with the cells that it took.
    """

    report: Callable[[Bound, int], None]
    value: float = 0.0
    wanted: float = 0.0
    bounds: list[Bound] = field(default_factory=list)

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


def is_spread(comm: parallel.Comm, shares: Floats, sizes: Floats) -> bool:
    partly = parallel.total(comm, shares * (1 - shares) * sizes)
    return partly > SPREAD * parallel.total(comm, shares * sizes)
