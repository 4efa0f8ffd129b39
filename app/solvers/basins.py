"""Telling the points of different basins from near twins, and which of them are worth keeping."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.protocols import Level
from app.sparsity.knapsack import quantised


class HasCoefficients(Protocol):
    @property
    def u(self) -> Floats: ...


def by_gain[T](items: Sequence[T], gains: Sequence[float]) -> list[T]:
    """Best first. Gains that differ by round-off keep their order on every partition."""
    return [items[i] for i in np.argsort(-quantised(np.array(gains)), kind="stable")]


def distinct[T: HasCoefficients](
    level: Level, ranked: Iterable[T], most: int, apart: float
) -> list[T]:
    """The first of each basin. The `difference` of two basins is more than `apart`."""
    kept: list[T] = []
    for item in ranked:
        if len(kept) < most and all(difference(level, item.u, old.u) > apart for old in kept):
            kept.append(item)
    return kept


def difference(level: Level, a: Floats, b: Floats) -> float:
    """The measure on which two functions differ in sign, with zero as a third."""
    incidence = level.incidence
    changed = np.sign(incidence.signed(a)) != np.sign(incidence.signed(b))
    return parallel.total(incidence.comm, incidence.lumped_cost[changed])
