"""The search for a calibration: descend, prove, and refine the cells and layers that cost most."""

import copy
from collections.abc import Callable
from dataclasses import InitVar, dataclass, replace

import numpy as np

from app.bounds import calibration
from app.bounds.calibration import Side
from app.bounds.cells import Cells
from app.bounds.energy import Energy
from app.bounds.fluxes import Fluxes
from app.bounds.inverse import Inverse
from app.bounds.minorant import minorant
from app.bounds.rearrangement import Rearranged
from app.bounds.smoothed import Relaxed, Scales, Smoothed
from app.core import parallel
from app.core.arrays import Floats
from app.numerics import lbfgs
from app.protocols import Budget
from app.sparsity import knapsack


@dataclass(frozen=True)
class CalibrationOptions:
    """They decide how sharp a bound is and how soon it comes, but not whether it is true."""

    layers: int = 4  # for each sign, at first and up to the height of u
    most_knots: int = 14  # for each sign; a step's work grows with them
    steps: int = 40  # for each softness
    memory: int = 6  # of L-BFGS, which keeps three tables of fields for each
    refined: float = 0.6  # of the estimated error lies in the cells that are split
    trial_softness: float = 0.05  # is enough to compare shifts
    first_softness: float = 0.012  # to end on the first cells
    # Shares of a to move into c. The bound is flat near the best, which rises as K falls.
    shifts: tuple[float, ...] = (0.1, 0.3, 0.5, 0.7, 0.85)
    stalled: float = 0.05  # of the gap: what a round of refinement must gain
    rounds: int = 12
    fine_enough: float = 1e6  # Gauss points times knots, beyond which it is not refined
    too_large: float = 1e7  # and beyond which it is not begun
    doubt: float = 0.05  # of the wanted gap, for the data's enclosures; a bound loses twice that


@dataclass(frozen=True)
class Guess:
    """What a solution tells of the relaxed one. Heights are above zero and below.

    Attributes:
        heights, free_heights: of u, with the budget and without.
        energy: what u gains, or costs if it has boundary values.
        measure: the size of its support.
    """

    heights: Floats
    free_heights: Floats
    energy: float
    measure: float


@dataclass(eq=False)
class Search:
    """`bound` is proved by the present fields, and `error` estimates what finer ones could add,
    and `softening` what harder maxima could. `small` is what is known of all u with so small a
    support, if they vanish on the rim."""

    energy: Energy
    cells: InitVar[Cells]
    budget: Budget
    guess: Guess
    pulse: Callable[[], None]
    options: CalibrationOptions
    small: Rearranged | None = None

    def __post_init__(self, cells: Cells) -> None:
        guess = self.guess
        self._comm = cells.comm
        self.shift = 0.0
        self._move_to(cells)
        height = float(guess.heights.max())
        density = guess.energy / guess.measure
        a = parallel.dot(self._comm, self.data.a.mean(axis=0), cells.sizes)
        a /= parallel.total(self._comm, cells.sizes)
        self._scales = Scales(height, density, height / (2 * density / a) ** 0.5)
        self._reach = [parallel.largest(self._comm, reach) for reach in self.data.reach]
        self.sides = [self._first_side(index) for index in (0, 1) if self._reach[index] > 0]
        self._squares = 2 * density * self.data.a.mean(axis=0)
        self.bound = -np.inf
        self.error = np.inf
        self.softening = np.inf
        self.relaxed: Relaxed
        self._errors: Floats

    @property
    def size(self) -> int:
        """Of the work in a step."""
        return self.fluxes.cells.total * sum(len(side.knots) for side in self.sides)

    def shifted(self, share: float, softness: float) -> "Search":
        """Another, which goes on from these fields with this share of a moved into c."""
        other = copy.copy(self)
        other._shift_by(share)
        other.improve([softness])
        return other

    def improve(self, softnesses: list[float], steps: int | None = None) -> None:
        """A softness is about the share of the energy that it costs the bound, times three."""
        data = self.data
        fluxes = self.fluxes
        scales = self._scales
        options = self.options
        steps = steps or options.steps
        fields = np.concatenate([side.fields for side in self.sides])
        stiff = 2 * (scales.height / (options.layers + 1)) ** 2
        gram = fluxes.gram(
            scales.density / data.a.mean(axis=0),
            np.full(fluxes.cells.count, stiff),
            stiff / scales.length * data.rim.natural,
        )
        with Inverse(gram, len(fields)) as inverse:
            for softness in softnesses:
                lent = self._lent()
                function = Smoothed(data, fluxes, self.sides, lent, self.budget, scales, softness)
                length = softness * scales.density
                memory = lbfgs.Memory(self._comm, options.memory)
                fields = lbfgs.minimise(
                    function, inverse, fields, memory, length, steps, self.pulse
                )
                self.relaxed = function.relaxed(fields)
                self._squares = self.relaxed.squares
        tables = np.split(fields, np.cumsum([len(side.knots) for side in self.sides])[:-1])
        self.sides = [replace(s, fields=t) for s, t in zip(self.sides, tables, strict=True)]
        sides = self.drained()
        self.bound, losses = calibration.lower_bound(data, fluxes, sides, lent, self.budget)
        self.softening = softnesses[-1] * self.guess.energy / 3
        self._estimate(losses, lent)

    def refine(self) -> None:
        """Split the cells and the layers that cost most, and add a layer where u goes beyond."""
        relaxed = self.relaxed
        coarse = self.fluxes
        self.sides = list(map(self._layered, self.sides, relaxed.layers, relaxed.beyond))
        errors = knapsack.quantised(self._errors)
        marked = self.options.refined * parallel.total(self._comm, errors)
        least = calibration.threshold(self._comm, errors, errors, marked)
        cells, parents = coarse.cells.finer(errors >= least)
        self._move_to(cells)
        self.sides = [
            replace(side, fields=self.fluxes.carried(coarse, side.fields, parents))
            for side in self.sides
        ]
        self._squares = self._squares[parents]

    def drained(self) -> list[Side]:
        """The sides, with as much of a drain in the last fields as makes ψ fall beyond them."""
        data = self.data
        fluxes = self.fluxes
        cells = fluxes.cells
        corners = fluxes.basis(np.eye(cells.dim + 1))
        inner = data.c.min(axis=0) == 0
        outer = data.rim.natural & (data.rim.c.min(axis=0) == 0)

        def derivatives(field: Floats) -> Floats:
            local = fluxes.local(field[None])
            div = fluxes.values(local[0], corners)[1]
            outflow = fluxes.outflow(local)[0]
            return np.concatenate([div[:, inner].ravel(), -outflow[:, outer].ravel()])

        sides = []
        drain = None
        for side in self.sides:
            g = data.g[side.index] - data.energy.l1
            sources = np.append(g[:, inner], data.rim.g[side.index][:, outer])
            unbounded = side.knots[-1] < data.reach[side.index]
            where = np.append(
                np.tile(unbounded[inner], len(g)),
                np.tile(unbounded[cells.boundary.cells][outer], cells.dim),
            )
            rising = (derivatives(side.fields[-1]) + sources)[where]
            fields = side.fields.copy()
            if parallel.anywhere(self._comm, rising > 0):
                drain = self._drain(inner, outer) if drain is None else drain
                falling = -derivatives(drain)[where]
                needed = np.divide(rising, falling, 0 * rising, where=falling > 0)
                fields[-1] += 1.001 * parallel.largest(self._comm, needed) * drain
            sides.append(replace(side, fields=fields))
        return sides

    def _move_to(self, cells: Cells) -> None:
        self.fluxes = Fluxes(cells)
        self._unshifted = minorant(self.energy, cells)
        self._shift_by(self.shift)

    def _shift_by(self, share: float) -> None:
        self.shift = share
        self.data = self._unshifted
        if self.small is not None:
            self.data = self._unshifted.for_small_supports(self.small, share)

    def _drain(self, inner: Floats, outer: Floats) -> Floats:
        """A small field with a divergence near -1 in these cells, that leaves by these facets."""
        fluxes = self.fluxes
        cells = fluxes.cells
        firm = 1e4 * parallel.total(self._comm, cells.sizes) ** (2 / cells.dim)
        corners = fluxes.basis(np.eye(cells.dim + 1))[-1].mean(axis=0)
        load = -firm * np.outer(corners, inner * cells.sizes / cells.determinants)[None]
        sizes = firm * outer * cells.boundary.sizes / cells.dim
        fluxes.add_outflow(load, np.tile(sizes, (1, cells.dim, 1)))
        gram = fluxes.gram(np.ones(cells.count), firm * inner, firm / self._scales.length * outer)
        with Inverse(gram, 1) as inverse:
            return inverse(fluxes.summed(load))[0]

    def _first_side(self, index: int) -> Side:
        guess = self.guess
        height = max(guess.heights[index], guess.heights.max() / 4)
        # A sign that even the free solution hardly takes needs few layers.
        taken = guess.free_heights[index] > 0.02 * height or guess.heights[index]
        layers = self.options.layers if taken else 1
        knots = [*np.linspace(0, height, layers + 1), 1.5 * height]
        top = 1.2 * guess.free_heights[index]
        extra = int(np.clip(np.ceil(np.log2(max(top / knots[-1], 1))), 0, 4))
        knots += list(np.geomspace(knots[-1], max(top, 1.5 * knots[-1]), extra + 1)[1:])
        reach = self._reach[index]
        if knots[-1] >= 0.95 * reach:
            knots = [*(knot for knot in knots if knot < 0.95 * reach), reach]
        return Side(index, np.array(knots), np.zeros((len(knots), self.fluxes.size)))

    def _layered(self, side: Side, errors: Floats, beyond: float) -> Side:
        knots = side.knots
        reach = self._reach[side.index]
        room = max(self.options.most_knots - len(knots), 0)
        # A layer's error counts as much as that of the cells, for the work that it adds.
        worst = np.argsort(-errors)[:room]
        worst = worst[errors[worst] > self.error * self.fluxes.cells.total / self.size]
        knots = np.sort(np.append(knots, (knots[worst] + knots[worst + 1]) / 2))
        if beyond > 1e-3 * self._scales.height * self.guess.measure and knots[-1] < reach:
            knots = np.append(knots, min(2 * knots[-1], reach))
        weights = np.array([np.interp(knots, side.knots, unit) for unit in np.eye(len(side.knots))])
        return Side(side.index, knots, weights.T @ side.fields)

    def _lent(self) -> Floats:
        """The best share for the present fields, with a floor under their size."""
        data = self.data
        cells = self.fluxes.cells
        squares = np.maximum(self._squares, 0.2 * self._scales.density * data.a.mean(axis=0))
        return np.clip(data.ripple / np.sqrt(squares * cells.sizes), 1e-12, 0.5)

    def _estimate(self, losses: Floats, lent: Floats) -> None:
        relaxed = self.relaxed
        data = self.data
        cells = self.fluxes.cells
        used = cells.sizes * relaxed.shares.mean(axis=0)
        energies = cells.sizes * relaxed.squares / (2 * data.a.mean(axis=0))
        ripples = calibration.ripple_cost(data, lent)
        self._errors = ripples + lent * energies
        self._errors += data.slack * np.maximum(energies, self._scales.density * used)
        if np.isfinite(self.bound):
            self._errors += np.abs(losses - ripples - relaxed.losses)
        self.error = parallel.total(self._comm, self._errors) + sum(map(np.sum, relaxed.layers))
