"""The data of an energy, enclosed on parts of the cells that are halved until little is in doubt.

No place is left out: a peak that is narrower than any part widens the enclosure of the part that
holds it, which is therefore halved.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.bounds import simplex
from app.bounds.cells import Cells
from app.bounds.energy import Energy, Evaluator, Terms
from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import Unsuitable
from app.forms import enclosure
from app.forms.subdivision import Subdivision

# By dimension, beyond four for each cell: for data that jump, or that the cells do not resolve.
EXTRA_PARTS = {0: 0, 1: 50_000, 2: 300_000, 3: 600_000}
HALVINGS = 24  # of a cell's width; the coordinates have no digits for much more
BLOCK = 8000  # parts at a time, which stay in the processor's cache

type Errors = Callable[[Subdivision, Terms], Floats]
"""What each part has in doubt, as a share of what all may have. Collective."""


@dataclass(frozen=True)
class Enclosed:
    parts: Subdivision
    terms: Terms


def in_cells(energy: Energy, cells: Cells, least_parts: int = 0) -> Enclosed:
    """With a, c, g and the weight each within the energy's tolerance, as far as the parts allow."""
    return _Enclosing(energy, cells, outer=False).until(_relative(energy), least_parts)


def on_boundary(energy: Energy, cells: Cells) -> Enclosed:
    """The parts' owners are the facets of `cells.boundary`."""
    return _Enclosing(energy, cells, outer=True).until(_relative(energy))


def integral(
    energy: Energy,
    cells: Cells,
    outer: bool,
    integrals: Callable[[Subdivision, Terms], tuple[Floats, Floats]],
    tolerance: float,
    only: Mask | None = None,
) -> Floats:
    """The least and the most of an integral over the cells or the boundary.

    Args:
        integrals: gives the middle and the radius of that over each part.
        tolerance: for the sum of the radii, which is met if the parts allow.
        only: the cells or facets outside which the integrand is zero.
    """
    enclosing = _Enclosing(energy, cells, outer, only)
    found = enclosing.until(lambda parts, terms: integrals(parts, terms)[1] / tolerance)
    middle, radius = (parallel.total(cells.comm, x) for x in integrals(found.parts, found.terms))
    return np.array([middle - radius, middle + radius])


def _relative(energy: Energy) -> Errors:
    def errors(parts: Subdivision, terms: Terms) -> Floats:
        found = np.zeros(len(parts))
        for datum in (terms.a, terms.c, terms.g, terms.weight):
            known = np.isfinite(datum.radius)
            size = parallel.dot(energy.comm, np.where(known, datum.magnitude, 0.0), parts.sizes)
            if size > 0:
                found += datum.radius * parts.sizes / (energy.tolerance * size)
        return found

    return errors


class _Enclosing:
    def __init__(self, energy: Energy, cells: Cells, outer: bool, only: Mask | None = None) -> None:
        self._energy = energy
        self._comm = cells.comm
        self._outer = outer
        self._evaluator: Evaluator = energy.evaluator(cells, outer)
        self._dim = cells.dim - outer
        fineness = cells.grain / cells.sizes
        if outer:
            self._whole = Subdivision.whole(cells.boundary_corners, cells.boundary.sizes)
            fineness = fineness[cells.boundary.cells] ** (self._dim / cells.dim)
        else:
            self._whole = Subdivision.whole(cells.corners, cells.sizes)
        self._grain = fineness * self._whole.sizes
        self._only = np.ones(len(self._whole), bool) if only is None else only

    def until(self, errors_of: Errors, least_parts: int = 0) -> Enclosed:
        comm = self._comm
        parts = self._first_parts(least_parts)
        terms = self._evaluate(parts.corners, parts)
        most = 4 * parallel.total(comm, len(parts)) + EXTRA_PARTS[self._dim]
        smallest = self._whole.sizes * 0.5 ** (HALVINGS * self._dim)
        while True:
            unusable = self._unusable(terms)
            with np.errstate(invalid="ignore"):
                errors = np.where(unusable, 0.0, errors_of(parts, terms))
            count = parallel.total(comm, len(parts))
            error = parallel.total(comm, errors)
            split = unusable | ((error > 1) & (2 * count * errors > error))
            split &= parts.sizes > smallest[parts.owners]
            if not 0 < parallel.count(comm, split) <= most - count:
                return Enclosed(parts, self._usable(parts, terms))
            halves = parts[split].halved()
            parts = Subdivision.joined([parts[~split], halves])
            kept = Terms(*(datum[~split] for datum in terms))
            terms = _joined([kept, self._evaluate(halves.corners, halves)])

    def _first_parts(self, least: int) -> Subdivision:
        """So many at least; and where data are sampled, about as fine as the run's cells."""
        parts = self._whole[self._only]
        comm = self._comm
        largest = np.full(len(self._whole), np.inf)
        if self._energy.has_fields:
            largest = 2.01 * self._grain
        if least:
            largest = np.minimum(largest, parallel.total(comm, parts.sizes) / least)
        while self._dim and (split := parts.sizes > largest[parts.owners]).any():
            parts = Subdivision.joined([parts[~split], parts[split].halved()])
        return parts

    def _evaluate(self, corners: Floats, parts: Subdivision) -> Terms:
        blocks = [slice(first, first + BLOCK) for first in range(0, max(len(parts), 1), BLOCK)]
        with parallel.together(self._comm):
            terms = _joined([self._evaluator(corners[..., b], parts.owners[b]) for b in blocks])
            lacking = (terms.a.high <= 0) | (terms.weight.high <= 0)
            if (terms.c.high < 0).any() or (not self._outer and lacking.any()):
                raise Unsuitable("the weight of |grad u|², of u² or of the measure is too low")
        return terms

    def _unusable(self, terms: Terms) -> Mask:
        """Where an enclosure is unbounded, or does not show the sign that a bound needs."""
        data = terms.a, terms.c, terms.g, terms.weight, terms.idle
        unusable = ~np.isfinite([datum.radius for datum in data]).all(axis=0) | (terms.c.low < 0)
        if not self._outer:
            unusable |= (terms.a.low <= 0) | (terms.weight.low <= 0)
        return np.asarray(unusable)

    def _usable(self, parts: Subdivision, terms: Terms) -> Terms:
        """A part that no halving has made usable, as around the centre of sin(r)/r, is sampled."""
        unusable = self._unusable(terms)
        if not parallel.anywhere(self._comm, unusable):
            return terms
        self._energy.has_singularities = True
        points = simplex.generic_point(self._dim)[None] @ parts.corners
        sampled = self._evaluate(points, parts)
        if parallel.anywhere(self._comm, unusable & self._unusable(sampled)):
            raise Unsuitable("the data are not finite everywhere")
        return Terms(
            *(enclosure.where(unusable, *pair) for pair in zip(sampled, terms, strict=True))
        )


def _joined(several: list[Terms]) -> Terms:
    return Terms(*map(enclosure.joined, zip(*several, strict=True)))
