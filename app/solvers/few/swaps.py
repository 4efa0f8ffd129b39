"""The best few sites of a model, by an iterated local search. It is serial, and takes no solve."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.protocols import Budget
from app.solvers.few.model import Model
from app.solvers.few.options import FewOptions
from app.sparsity import knapsack

# Values are compared on this grid, so that round-off decides nothing. The first of a tie wins.
GRID = 2.0**-30
_BATCH = 5000  # coefficients whose responses are copied at once
_CALL = 2e7  # operations that the interpreter's share of a move is worth


@dataclass(frozen=True)
class Layout:
    """The `values` have a row for each of the `sites`. `value` includes their price."""

    sites: Ints
    values: Floats
    value: float

    def beats(self, other: "Layout") -> bool:
        return self.value < other.value - GRID


class Swaps:
    """Drop a site, rank all others by what they gain once the rest has adapted, and try the best
    with their bounds. Where no such swap gains, kick the layout and descend again.

    The budget's price is in the model's scale. `work` is counted from sizes alone, so that the
    search ends at the same move on any machine.
    """

    def __init__(self, model: Model, budget: Budget, options: FewOptions) -> None:
        self._model = model
        self._budget = budget
        self._options = options
        self._costs = model.table.costs
        self._most = min(options.most_sites, options.most_coefficients // model.width)
        self._allowed = np.ones(model.count, dtype=bool)
        self._ends: dict[frozenset[int], Layout] = {}
        self._work = 0.0

    def search(
        self, sites: Ints, values: Floats, work: float, kicks: int, allowed: Mask | None = None
    ) -> Layout:
        """From these sites, among those that are `allowed`. So many `kicks` in a row may fail."""
        self._allowed = np.ones_like(self._allowed) if allowed is None else allowed
        self._ends = {}
        self._work = work
        best = self._solved(sites, values)
        if work > 0 and (supports := self._all_supports()) is not None:
            return self._best_of(supports, best)
        best = trial = self._descended(best)
        random = np.random.default_rng(0)
        failures = 0
        while failures < kicks and self._work > 0:
            # Two kicks in three go on from where the last one ended, to get further away.
            trial = self._descended(self._kicked(trial if failures % 3 else best, random))
            failures += 1
            if trial.beats(best):
                best = trial
                failures = 0
        return best

    def _all_supports(self) -> list[Ints] | None:
        """A table for each number of sites, if they are so few that all can be tried."""
        sites = np.flatnonzero(self._allowed)
        tables = [sites[:, None]]
        room = float(self._options.enumerated)
        while len(last := tables[-1]):
            room -= len(last) * (last.shape[1] * self._model.width + 2) ** 2
            left = self._budget.K * (1 + knapsack.SLACK) - self._costs[last].sum(axis=1)
            roomy = left >= self._costs.min()
            last = last[roomy]
            if room < 0 or len(last) * len(sites) > self._options.enumerated:
                return None
            fits = (sites > last[:, -1:]) & (self._costs[sites] <= left[roomy, None])
            rows, added = np.nonzero(fits)
            tables.append(np.column_stack([last[rows], sites[added]]))
        return tables[:-1]

    def _best_of(self, supports: list[Ints], best: Layout) -> Layout:
        for table in supports:
            batches = table.size * self._model.width // _BATCH + 1
            for batch in np.array_split(table, min(batches, len(table))):
                problems = self._model.on(batch)
                x = problems.minima(np.zeros_like(problems.b))
                values = problems.values(x) + self._budget.price * self._costs[batch].sum(axis=1)
                first = np.argmin(np.round(values / GRID))
                trial = self._solved(batch[first], x[first])
                best = trial if trial.beats(best) else best
        return best

    def _descended(self, layout: Layout) -> Layout:
        layout = self._filled(layout)
        path = []
        waiting = list(layout.sites)
        while waiting and self._work > 0:
            path.append(key := frozenset(layout.sites.tolist()))
            if key in self._ends:
                layout = self._ends[key]
                break
            site = waiting.pop(0)
            trial = self._filled(self._without(layout, [site]), [site])
            if trial.beats(layout):
                # Those that have just been tried come last.
                first = [each for each in waiting if each in trial.sites]
                waiting = first + [each for each in trial.sites if each not in first]
                layout = trial
        self._ends.update(dict.fromkeys(path, layout))
        return layout

    def _kicked(self, layout: Layout, random: np.random.Generator) -> Layout:
        """In turn at random: replace two sites or more, or force a new one in. That may be dearer
        than any that a swap has room for, or pay its price only together with another."""
        order = list(random.permutation(layout.sites))
        if random.random() < 0.5:
            dropped = order[: 2 + random.integers(max(len(order) // 2, 1))]
            return self._filled(self._without(layout, dropped), dropped)
        rest = self._without(layout, order[:1])
        among = self._allowed & (self._costs <= self._budget.K * (1 + knapsack.SLACK))
        among[layout.sites] = False
        gains = self._gains(rest, rest.values.ravel() != 0)
        ranked = _leading(gains, among, self._model.count)
        if not len(ranked):
            return layout
        forced = ranked[int(len(ranked) ** random.random()) - 1]  # each scale of rank as often
        count = int(random.integers(len(order) + 1)) if self._budget.price else 1
        while not self._budget.covers(float(self._costs[[forced, *order[count:]]].sum())):
            count += 1
        rest = self._without(layout, order[:count])
        return self._filled(self._with_each(rest, np.array([forced]))[0], order[:count])

    def _filled(
        self, layout: Layout, dropped: list[int] | None = None, fork: bool = True
    ) -> Layout:
        """Add sites while they gain, but not the `dropped` ones. With `fork`, the first is also
        chosen by its gain for its cost, as two cheap sites may beat a dear one."""
        room = self._budget.K * (1 + knapsack.SLACK) - self._costs[layout.sites].sum()
        among = self._allowed & (self._costs <= room)
        among[[*layout.sites, *(dropped or ())]] = False
        if not among.any() or len(layout.sites) >= self._most or self._work <= 0:
            return layout
        thrifty = among & (self._costs + self._costs[among].min() <= room) & fork
        shortlist = self._shortlist(layout, among, thrifty, dropped)
        if not len(shortlist):
            return layout
        trials = self._with_each(layout, shortlist)
        gains = layout.value - np.array([trial.value for trial in trials])
        everyone = np.ones(len(trials), dtype=bool)
        rates = gains * self._costs[shortlist].min() / self._costs[shortlist]
        best = layout
        firsts = [*_leading(gains, everyone, 1), *_leading(rates, thrifty[shortlist], 1)]
        for first in dict.fromkeys(firsts):
            if trials[first].beats(layout):
                trial = self._filled(trials[first], dropped, fork=False)
                best = trial if trial.beats(best) else best
        return best

    def _shortlist(
        self, layout: Layout, among: Mask, thrifty: Mask, dropped: list[int] | None
    ) -> Ints:
        """A coefficient at its bound can give way but not follow, so there are two rankings."""
        table = self._model.table
        length = self._options.shortlist
        x = layout.values
        used = (x != 0).ravel()
        free = used & ((table.lower[layout.sites] < x) & (x < table.upper[layout.sites])).ravel()
        lists = []
        for adapting in [used] if (used == free).all() else [used, free]:
            gains = self._gains(layout, adapting) - self._budget.price * self._costs
            rates = gains * self._costs[among].min() / self._costs
            lists += [_leading(gains, among, length), _leading(rates, thrifty, length // 2)]
        for site in (dropped or [])[:1]:
            distances = np.linalg.norm(table.centres - table.centres[site], axis=1)
            nearness = 2 - distances / (distances.max() or 1.0)
            lists.append(_leading(nearness, among, self._options.nearest))
        return np.unique(np.concatenate(lists))

    def _gains(self, layout: Layout, adapting: Mask) -> Floats:
        model = self._model
        sweeps = self._options.sweeps
        each = (model.rows + model.width) * (layout.values.size + 8) + 40 * sweeps * model.width
        self._work -= _CALL + model.count * model.width * each
        return model.gains(layout.sites, layout.values.ravel(), adapting, sweeps)

    def _with_each(self, layout: Layout, added: Ints) -> list[Layout]:
        supports = np.column_stack([np.tile(layout.sites, (len(added), 1)), added])
        start = np.pad(layout.values.ravel(), (0, self._model.width))
        return self._minima(supports, np.tile(start, (len(added), 1)))

    def _without(self, layout: Layout, dropped: list[int]) -> Layout:
        kept = ~np.isin(layout.sites, dropped)
        return self._solved(layout.sites[kept], layout.values[kept])

    def _solved(self, sites: Ints, values: Floats) -> Layout:
        return self._minima(sites[None], values.reshape(1, -1))[0]

    def _minima(self, supports: Ints, starts: Floats) -> list[Layout]:
        """A site that stays empty is left out, and costs nothing."""
        model = self._model
        size = starts.shape[1]
        steps = 2 * model.width + 4
        self._work -= steps * (_CALL / 8 + len(starts) * size**2 * (size / 8 + 40))
        problems = model.on(supports)
        x = problems.minima(starts)
        layouts = []
        for sites, row, value in zip(supports, x, problems.values(x), strict=True):
            values = row.reshape(-1, model.width)
            used = values.any(axis=1)
            price = self._budget.price * self._costs[sites[used]].sum()
            layouts.append(Layout(sites[used], values[used], value + price))
        return layouts


def _leading(scores: Floats, among: Mask, count: int) -> Ints:
    """The places of the highest positive scores, in their order."""
    steps = np.round(scores / GRID)
    places = np.flatnonzero(among & (steps > 0))
    if len(places) > count > 0:
        places = places[steps[places] >= np.partition(steps[places], -count)[-count]]
    return places[np.argsort(-steps[places], kind="stable")[:count]]
