"""An energy whose data are linear on each cell, and that lies below the true one."""

from dataclasses import dataclass, replace

import numpy as np

from app.bounds import simplex
from app.bounds.cells import Cells
from app.bounds.enclosing import enclosed
from app.bounds.energy import Energy
from app.bounds.rearrangement import Rearranged
from app.bounds.simplex import Rule
from app.core import parallel
from app.core.arrays import Floats, Mask
from app.forms.enclosure import Enclosure
from app.forms.subdivision import Subdivision
from app.geometry.measures import diameters


@dataclass(frozen=True)
class BoundaryTerms:
    """The terms on the boundary, by corner and facet.

    Attributes:
        natural: the facets on which u is free.
        c: from below.
        g: from above, and then its negative from above.
        held: the boundary values at the points of `rule`; zero on natural facets.
        constant: this rank's integral of the terms at those values.
    """

    natural: Mask
    c: Floats
    g: Floats
    rule: Rule
    held: Floats
    constant: float


@dataclass(frozen=True)
class Minorant:
    """By corner and cell: a, c and the weight from below.

    Attributes:
        g: the projection of the load, and then its negative; each raised by the doubt in its mean.
        ripple: by cell. The rest of g does no more work there than ripple times the norm of ∇u.
        reach: how far u may go above zero and below, by cell.
        slack: the share of the data that is given away in each cell.
    """

    energy: Energy
    a: Floats
    c: Floats
    weight: Floats
    g: Floats
    ripple: Floats
    reach: Floats
    slack: Floats
    rim: BoundaryTerms

    def for_small_supports(self, small: Rearranged, share: float) -> "Minorant":
        """Within their heights, and with this share of the least a moved into c. By their
        eigenvalue that lowers each one's energy, and it makes it dearer to spread u thinly."""
        moved = share * parallel.smallest(self.energy.comm, self.a)
        reach = np.minimum(self.reach, small.heights[:, None])
        return replace(self, a=self.a - moved, c=self.c + moved * small.eigenvalue, reach=reach)


def minorant(energy: Energy, cells: Cells) -> Minorant:
    parts, data = enclosed(energy, cells)
    whole = _Owners(parts, cells.sizes)
    positive = data.a, data.c, data.weight
    a, c, weight = lows = [whole.positive_below(datum) for datum in positive]
    slack = np.zeros(cells.count)
    for datum, low in zip(positive, lows, strict=True):
        slack += _share_lost(whole.mean(datum.corners.mean(axis=0)), low.mean(axis=0))

    reach = np.array([whole.largest(end.high) for end in (data.up, data.down)])
    least = np.array([-whole.largest(-end.low) for end in (data.up, data.down)])
    varies = np.isfinite(reach) & (reach > least)
    slack += _share_lost(np.where(varies, reach, 0), np.where(varies, least, 0)).max(axis=0) / 2

    load = whole.projection(data.g)
    doubt = whole.mean(data.g.radius)
    # Payne and Weinberger's constant for a convex cell, for the rest less its mean
    poincare = diameters(cells.corners) / np.pi
    ripple = poincare * whole.distance(data.g, load) * (reach > 0).any(axis=0)
    g = np.array([load + doubt, doubt - load])
    return Minorant(energy, a, c, weight, g, ripple, reach, slack, _rim(energy, cells))


def _rim(energy: Energy, cells: Cells) -> BoundaryTerms:
    parts, data = enclosed(energy, cells, outer=True)
    boundary = cells.boundary
    whole = _Owners(parts, boundary.sizes)
    c = whole.positive_below(data.c)
    g = np.array([-whole.below(-data.g), -whole.below(data.g)])

    # Boundary values may vary as finely as the run's cells.
    widths = (cells.sizes / cells.grain)[boundary.cells] ** (1 / cells.dim)
    cuts = 2 ** round(np.log2(parallel.largest(cells.comm, widths, 4.0))) if energy.pinned else 1
    rule = simplex.gauss(cells.dim - 1, simplex.DATA_DEGREE, cuts)
    given = energy.held_facets(cells)
    held = energy.held_values(cells, (rule.points @ cells.boundary_corners).T) * given
    work = (rule.points @ g * np.maximum([held, -held], 0.0)).sum(axis=0)
    constant = rule.weights @ (rule.points @ c * held**2 / 2 - work) @ boundary.sizes
    return BoundaryTerms(~given, c, g, rule, held, float(constant))


class _Owners:
    """From enclosures on parts to linear functions on the simplices that own them, by corner."""

    def __init__(self, parts: Subdivision, sizes: Floats) -> None:
        self._parts = parts
        self._sizes = sizes
        width = len(parts.weights)
        self._mass = (1 + np.eye(width)) / (width * (width + 1))  # of a simplex of size one

    def mean(self, values: Floats) -> Floats:
        parts = self._parts
        return np.bincount(parts.owners, values * parts.sizes, len(self._sizes)) / self._sizes

    def largest(self, values: Floats) -> Floats:
        found = np.full(len(self._sizes), -np.inf)
        np.maximum.at(found, self._parts.owners, values)
        return found

    def projection(self, datum: Enclosure) -> Floats:
        """Of the middle of the enclosure."""
        # About one of the values, so that a constant stays exact.
        level = self.largest(datum.corners[0])
        moments = self._mass @ (datum.corners - level[self._parts.owners])
        tested = np.einsum("okp,kp->op", self._parts.weights, moments)
        return np.asarray(level + np.linalg.solve(self._mass, [self.mean(row) for row in tested]))

    def distance(self, datum: Enclosure, linear: Floats) -> Floats:
        """At least the L² norm of their difference."""
        apart = datum.corners - self._on_parts(linear)
        root_mean_square = np.sqrt((apart * (self._mass @ apart)).sum(axis=0)) + datum.radius
        return np.asarray(np.sqrt(self._sizes * self.mean(root_mean_square**2)))

    def below(self, datum: Enclosure) -> Floats:
        linear = self.projection(datum)
        values = self._on_parts(linear)
        over_corners = (values - datum.corners).max(axis=0) + datum.radius
        return linear - self.largest(np.minimum(over_corners, values.max(axis=0) - datum.low))

    def positive_below(self, datum: Enclosure) -> Floats:
        """Across a jump the least value is the better."""
        linear = self.below(datum)
        least = -self.largest(-datum.low)
        better = (linear.min(axis=0) >= least / 2) & (linear.mean(axis=0) > least)
        return np.where(better, linear, least)

    def _on_parts(self, linear: Floats) -> Floats:
        first = linear[0, self._parts.owners]
        owned = linear[:, self._parts.owners]
        return np.asarray(first + np.einsum("okp,op->kp", self._parts.weights, owned - first))


def _share_lost(whole: Floats, kept: Floats) -> Floats:
    return np.divide(whole - kept, whole, np.zeros(whole.shape), where=whole > 0)
