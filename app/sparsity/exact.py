"""The exact 0/1 knapsack for few items, by dynamic programming around the critical item.

A MILP solver will not do: its tolerances take a set for fitting that is 1e-9 too heavy, and the
cells of a mesh make countless such sets.
"""

from dataclasses import dataclass

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.core.errors import InputError, SolverError
from app.sparsity import knapsack
from app.sparsity.keys import scramble

MAX_ITEMS = 2000
GAP = 1e-10  # the share of the optimum that may be missed


@dataclass(frozen=True)
class Limits:
    """On the sets that are tried. They bound memory and time alike on every machine."""

    at_once: int = 1 << 20
    in_all: int = 1 << 26


def exact(
    comm: parallel.Comm, values: Floats, weights: Floats, K: float, limits: Limits = Limits()
) -> Mask:
    """The items of total weight at most K with the largest sum of weight * value."""
    useful = (values > 0) & (weights <= K * (1 + knapsack.SLACK))
    if (count := parallel.count(comm, useful)) > MAX_ITEMS:
        raise InputError(
            f"the exact knapsack takes up to {MAX_ITEMS} non-zero items, not {count}. Use greedy: "
            "fractional_bound says how far it can be from exact."
        )
    selected = np.zeros(len(values), dtype=bool)
    if count:
        parts = comm.allgather(np.array([values[useful], weights[useful]]))
        items = np.hstack(parts)
        chosen = parallel.on_root(comm, lambda: _solve(items[0], items[1], K, limits))
        first = sum(part.shape[1] for part in parts[: comm.rank])
        selected[useful] = chosen[first : first + np.count_nonzero(useful)]
    return selected


class _Front:
    """Sets, as changes to a first one, by rising weight. None is beaten by a lighter one."""

    def __init__(self, weight: float, profit: float, grain: float) -> None:
        self.weights = np.array([weight])
        self.profits = np.array([profit])
        self._grain = grain
        self._steps: list[tuple[int, int, Ints]] = []
        self._work = 0

    def has_room(self, limits: Limits) -> bool:
        return 0 < len(self.weights) <= limits.at_once and self._work <= limits.in_all

    def branch(self, item: int, weight: float, profit: float) -> None:
        """Add the sets in which this item is flipped, which changes weight and profit so."""
        weights = np.concatenate([self.weights, self.weights + weight])
        profits = np.concatenate([self.profits, self.profits + profit])
        order = np.argsort(weights, kind="stable")
        record = np.maximum.accumulate(np.floor(profits[order] / self._grain))
        kept = order[np.diff(record, prepend=-np.inf) > 0]
        self._steps.append((item, len(self.weights), kept.astype(np.int32)))
        self.weights = weights[kept]
        self.profits = profits[kept]
        self._work += len(kept)

    def keep(self, mask: Mask) -> None:
        item, count, origins = self._steps.pop()
        self._steps.append((item, count, origins[mask]))
        self.weights = self.weights[mask]
        self.profits = self.profits[mask]

    def best_within(self, room: Floats) -> tuple[Ints, Floats]:
        index = np.searchsorted(self.weights, room, "right") - 1
        return index, np.where(index < 0, -np.inf, self.profits[index])

    def flips(self, index: int) -> list[int]:
        flipped = []
        for item, count, origins in reversed(self._steps):
            changed, index = divmod(int(origins[index]), count)
            if changed:
                flipped.append(item)
        return flipped


def _solve(values: Floats, weights: Floats, K: float, limits: Limits) -> Mask:
    chosen = np.zeros(len(values), dtype=bool)
    capacity = K * (1 + knapsack.SLACK)
    values = values / values.max()
    rising = np.sort(weights)
    most = np.searchsorted(np.cumsum(rising), capacity, "right")
    if rising[-most:].sum() <= capacity:  # only the number of items counts
        chosen[np.argsort(-values * weights, kind="stable")[:most]] = True
        return chosen
    if capacity < 1 / GAP and not (weights % 1).any():  # no set of whole weights fills the rest
        capacity -= capacity % np.gcd.reduce(weights.astype(np.int64))
        capacity *= 1 + knapsack.SLACK
    # Among equal values, mixed weights fill the budget sooner than sorted ones.
    order = np.lexsort((scramble(np.arange(len(values))), -values))
    chosen[order] = _search(values[order], weights[order] / capacity, limits)
    return chosen


def _search(values: Floats, weights: Floats, limits: Limits) -> Mask:
    """For falling values and a budget of one. It starts from the leading items that fit, and
    flips those around the first that does not, until no set can still beat the best."""
    count = len(values)
    profits = values * weights
    critical = int(np.searchsorted(np.cumsum(weights), 1, "right"))
    leading = np.arange(count) < critical
    if critical == count:
        return leading
    signs = np.where(leading, -1, 1)
    weight = float(weights[leading].sum())
    best = float(profits[leading].sum())
    # Half of the gap goes to merging sets of nearly equal profit, and half to the bounds.
    margin = GAP / 2 * max(best, profits.max())
    # The fractional bound, if an item is flipped.
    bounds = best + (1 - weight) * values[critical]
    bounds -= np.abs(values - values[critical]) * weights
    outwards = np.argsort(np.abs(np.arange(count) - critical + 0.5), kind="stable")
    waiting = (item for item in outwards if bounds[item] > best + margin)

    front = _Front(weight, best, margin / count)
    flips = []
    hopes = np.array([np.inf])
    low = high = critical
    for item in waiting:
        front.branch(item, signs[item] * weights[item], signs[item] * profits[item])
        (index,), (profit,) = front.best_within(np.ones(1))
        if profit > best:
            best = profit
            flips = front.flips(index)
        low = min(low, item)
        high = max(high, item + 1)
        room = 1 - front.weights
        gain = values[high] if high < count else 0.0
        loss = values[low - 1] if low else 1 / knapsack.SLACK**2  # nothing is left to take out
        hopes = front.profits + room * np.where(room >= 0, gain, loss)
        front.keep(hopes > best + margin)
        if not front.has_room(limits):
            break

    # Where values tie, bounds rule nothing out. A second front squares the sets that are tried.
    if len(front.weights):
        second = _Front(0.0, 0.0, margin / count)
        while second.has_room(limits) and (item := next(waiting, None)) is not None:
            second.branch(item, signs[item] * weights[item], signs[item] * profits[item])
        partners, added = second.best_within(1 - front.weights)
        index = int(np.argmax(totals := front.profits + added))
        if totals[index] > best:
            best = totals[index]
            flips = front.flips(index) + second.flips(partners[index])
        if hopes.max() > best + margin and next(waiting, None) is not None:
            raise SolverError(
                "the exact knapsack has too many sets of nearly equal worth to try them all. "
                "Use greedy: fractional_bound says how far it can be from exact."
            )
    leading[flips] ^= True
    return leading
