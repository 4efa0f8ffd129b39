"""What the search for a calibration minimises: the negative of its bound, with Gauss points for
control points and with soft maxima. It proves nothing.

The weights of the soft maxima solve a relaxed problem, in which u has at each point a distribution
of values.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from app.bounds import simplex
from app.bounds.calibration import Side, held_weights
from app.bounds.fluxes import Fluxes
from app.bounds.minorant import Minorant
from app.core import parallel
from app.core.arrays import Floats
from app.protocols import Budget

NEVER = -1e100  # the gain of a value that the bounds forbid


@dataclass(frozen=True)
class Scales:
    """Typical sizes: of u, of the energy in a unit of measure, and of the way on which u falls."""

    height: float
    density: float
    length: float


@dataclass(frozen=True)
class Relaxed:
    """The relaxed solution, and what the mesh and the layers seem to cost the bound.

    Attributes:
        points, shares, mean: by point and cell, its share in the support, and the mean of u.
        squares: the mean of |σ|² over the support, by cell.
        losses: as those of `calibration.lower_bound`, without the ripple's.
        layers: for each side, the energy of the variation of σ across each layer.
        beyond: for each side, the integral of what u has beyond the last knot.
    """

    points: Floats
    shares: Floats
    mean: Floats
    squares: Floats
    losses: Floats
    layers: list[Floats]
    beyond: Floats


class Smoothed:
    """A function of the fields of all sides, one table below the other. The gains that are compared
    are the control values of each layer: at its knots, and then in its middle."""

    def __init__(
        self,
        data: Minorant,
        fluxes: Fluxes,
        sides: Sequence[Side],
        lent: Floats,
        budget: Budget,
        scales: Scales,
        softness: float,
    ) -> None:
        self._data = data
        self._fluxes = fluxes
        self._K = budget.K
        self._price = budget.price
        self._scales = scales
        self._width = softness * scales.density
        self._worth = 0.0
        cells = fluxes.cells
        rim = data.rim
        self._comm = fluxes.comm
        self._points, weights = simplex.gauss(cells.dim, 5 if cells.dim != 2 else 4)
        self._basis = fluxes.basis(self._points).reshape(-1, len(fluxes.dofs))
        self._metric = np.einsum("arc,asc->rsc", fluxes.piola, fluxes.piola)
        self._a = (1 - lent) * (self._points @ data.a)
        self._weight = self._points @ data.weight
        self._sizes = np.outer(weights, cells.sizes)

        self._ends = np.cumsum([len(side.knots) for side in sides]) - 1
        squares, derivatives, starts = zip(*(_controls(side.knots) for side in sides), strict=True)
        self._of_squares = block_diag(*squares)
        self._of_derivatives = block_diag(*derivatives)
        t = np.concatenate([side.knots for side in sides])[:, None, None]
        index = np.concatenate([[side.index] * len(side.knots) for side in sides])
        self._signs = 1.0 - 2 * index
        g = data.g[index] - t * data.c - data.energy.l1
        self._source = self._points @ g
        self._pull = rim.g[index] - t * rim.c
        self._held = np.concatenate([held_weights(data, fluxes, side) for side in sides])
        reach = [data.reach[side.index] for side in sides]
        allowed = np.concatenate([s[:, None] < r for s, r in zip(starts, reach, strict=True)])
        self._barred = None if allowed.all() else np.where(allowed, 0.0, NEVER)[:, None]
        self._open = np.array([s.knots[-1] < r for s, r in zip(sides, reach, strict=True)])[:, None]
        self._rim_sizes = np.tile(rim.natural * cells.boundary.sizes / cells.dim, (cells.dim, 1))
        self._natural = parallel.anywhere(self._comm, rim.natural)

    def __call__(self, fields: Floats) -> tuple[float, Floats]:
        fluxes = self._fluxes
        local = fluxes.local(fields)
        table, turned, squares, derivatives = self._values(local)
        value, _, _, mass = self._spread(squares, derivatives)
        tails, by_derivatives = self._cell_tails(derivatives)
        np.multiply(turned, (_mix(self._of_squares.T, mass) / self._a)[:, None], table[:, :-1])
        table[:, -1] = _mix(self._of_derivatives.T, mass)
        table[self._ends, -1] += by_derivatives
        table[:, -1] /= fluxes.cells.determinants
        gradient = self._basis.T @ table.reshape(len(fields), len(self._basis), fluxes.cells.count)
        if self._natural or self._data.energy.pinned:
            on_rim, by_outflow = self._rim(fluxes.outflow(local))
            fluxes.add_outflow(gradient, by_outflow)
            value += on_rim
        value = self._worth * self._K + parallel.total(self._comm, value + tails)
        return value, fluxes.summed(gradient)

    def relaxed(self, fields: Floats) -> Relaxed:
        fluxes = self._fluxes
        local = fluxes.local(fields)
        table, turned, squares, derivatives = self._values(local)
        _, most, shares, mass = self._spread(squares, derivatives)
        beyond = self._cell_tails(derivatives)[1]
        at_knots = _mix(self._of_squares.T, mass)
        heights = _mix(self._of_derivatives.T, mass)
        heights[self._ends] += beyond
        squared_steps = (np.diff(table[:, :-1], axis=0) * np.diff(turned, axis=0)).sum(axis=1)
        across = squared_steps / (2 * self._a) / 4
        across = (across * (at_knots[1:] + at_knots[:-1]) / 2).sum(axis=(1, 2))
        by_side = np.split(np.append(parallel.reduce(self._comm, across), 0.0), self._ends[:-1] + 1)
        excess = np.maximum(most - (self._worth + self._price) * self._weight, 0.0)
        beyond = beyond.sum(axis=(1, 2))
        if self._natural:
            pull = self._pull - fluxes.outflow(local)
            beyond += self._rim_tails(pull)[1].sum(axis=(1, 2)) * self._scales.length
        return Relaxed(
            (self._points @ fluxes.cells.corners).transpose(1, 0, 2),
            shares,
            np.tensordot(self._signs, heights, 1) / self._sizes,
            (2 * self._a * at_knots * squares).sum(axis=(0, 1)) / fluxes.cells.sizes,
            (self._sizes * excess).sum(axis=0),
            [layers[:-1] for layers in by_side],  # the last lies between two sides
            parallel.reduce(self._comm, beyond),
        )

    def _values(self, local: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """By knot: the fields on the reference cell, those times the metric, |σ|²/2a, and the
        derivative of the rest of ψ."""
        cells = self._fluxes.cells
        table = (self._basis @ local).reshape(len(local), cells.dim + 1, *self._a.shape)
        turned = np.einsum("rsc,mspc->mrpc", self._metric, table[:, :-1])
        squares = np.einsum("mrpc,mrpc->mpc", turned, table[:, :-1])
        squares /= 2 * self._a
        return table, turned, squares, table[:, -1] / cells.determinants + self._source

    def _spread(self, squares: Floats, derivatives: Floats) -> tuple[float, Floats, Floats, Floats]:
        """This rank's soft sum over the support; the largest gain and the share of each point; and
        the measure at each of its control values."""
        gains = _mix(self._of_squares, squares)
        gains += _mix(self._of_derivatives, derivatives)
        if self._barred is not None:
            gains += self._barred
        most, soft = _soft_maximum(gains, self._width)
        soft -= self._price * self._weight
        self._find_worth(soft)
        value, shares = _soft_plus(soft - self._worth * self._weight, self._width)
        gains *= self._sizes * shares
        return float(np.vdot(self._sizes, value)), most, shares, gains

    def _find_worth(self, gains: Floats) -> None:
        """Of a unit of the budget: where the shares use it up, or zero. Starts from the last."""
        costs = self._sizes * self._weight
        width = self._width
        worth = self._worth
        low = 0.0
        high = parallel.largest(self._comm, (gains + 40 * width) / self._weight)
        zero_tried = False
        for _ in range(100):
            shares = expit((gains - worth * self._weight) / width)
            rates = self._weight * shares * (1 - shares) / width
            sums = np.array([np.vdot(costs, shares), np.vdot(costs, rates)])
            used, rate = parallel.reduce(self._comm, sums)
            if abs(used - self._K) <= 1e-8 * self._K or (worth == 0 and used < self._K):
                break
            low, high = (worth, high) if used > self._K else (low, worth)
            zero_tried |= worth == 0
            worth += (used - self._K) / max(rate, 1e-30 * self._K / width)
            if not low < worth < high:
                worth = (low + high) / 2 if low > 0 or zero_tried else 0.0
        self._worth = float(worth)

    def _tails(self, derivatives: Floats, width: float, sizes: Floats) -> tuple[float, Floats]:
        """A penalty that keeps ψ falling beyond the last knots, and its gradient."""
        height = self._scales.height
        value, shares = _soft_plus(height * derivatives, width)
        return float(np.vdot(sizes, value)), height * sizes * shares

    def _cell_tails(self, derivatives: Floats) -> tuple[float, Floats]:
        """At the corners, as a proof needs it everywhere."""
        cells = self._fluxes.cells
        outwards = np.linalg.pinv(self._points)
        sizes = np.tile(cells.sizes / (cells.dim + 1), (cells.dim + 1, 1)) * self._open
        value, by_corners = self._tails(outwards @ derivatives[self._ends], self._width, sizes)
        return value, outwards.T @ by_corners

    def _rim_tails(self, pull: Floats) -> tuple[float, Floats]:
        sizes = self._rim_sizes * self._open[..., self._fluxes.cells.boundary.cells]
        return self._tails(pull[self._ends], self._width * self._scales.length, sizes)

    def _rim(self, outflow: Floats) -> tuple[float, Floats]:
        """The boundary's part, and its derivatives by the outflow."""
        pull = self._pull - outflow
        sizes = self._rim_sizes
        gains = _mix(self._of_derivatives, pull)
        if self._barred is not None:
            gains += self._barred[..., self._fluxes.cells.boundary.cells]
        soft = _soft_maximum(gains, self._width * self._scales.length)[1]
        tails, by_tails = self._rim_tails(pull)
        by_pull = _mix(self._of_derivatives.T, gains * sizes * (soft > NEVER / 2))
        by_pull[self._ends] += by_tails
        value = np.vdot(sizes, np.maximum(soft, 0.0)) + tails - np.vdot(self._held, outflow)
        return float(value), -by_pull - self._held


def _controls(knots: Floats) -> tuple[Floats, Floats, Floats]:
    """How the control values follow from the squares and from the derivatives at the knots, and the
    height that u must be able to pass for each to count."""
    unit = np.eye(len(knots))
    halves = np.diff(knots)[:, None] / 2
    heights = np.vstack([0 * knots, np.cumsum(halves * (unit[1:] + unit[:-1]), axis=0)])
    return (
        np.vstack([unit, (unit[1:] + unit[:-1]) / 2]),
        np.vstack([heights, heights[:-1] + halves * unit[:-1]]),
        np.concatenate([[0.0], knots[:-1], knots[:-1]]),
    )


def _mix(matrix: Floats, table: Floats) -> Floats:
    return np.tensordot(matrix, table, 1)


def _soft_maximum(gains: Floats, width: float) -> tuple[Floats, Floats]:
    """The largest along the first axis, and its soft form. The gains become their weights."""
    most = gains.max(axis=0)
    gains -= most
    gains /= width
    np.exp(np.maximum(gains, -40.0, out=gains), out=gains)
    total = gains.sum(axis=0)
    gains /= total
    return most, most + width * np.log(total)


def _soft_plus(x: Floats, width: float) -> tuple[Floats, Floats]:
    """With its derivative."""
    small = np.exp(-np.minimum(np.abs(x) / width, 40.0))
    return np.maximum(x, 0.0) + width * np.log1p(small), np.where(x > 0, 1.0, small) / (1 + small)
