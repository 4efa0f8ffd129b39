"""The data of an energy, enclosed on parts of the cells that are halved until little is in doubt.

No place is left out: a peak that is narrower than any part widens the enclosure of the part that
holds it, which is therefore halved.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from app.bounds import simplex
from app.bounds.cells import Cells
from app.bounds.energy import Coefficients, Energy
from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import Unsuitable
from app.forms.enclosure import Enclosure, joined, where
from app.forms.subdivision import Subdivision, subdivided

# By dimension, beyond four for each cell: for data that jump, or that the cells do not resolve.
EXTRA_PARTS = {0: 0, 1: 50_000, 2: 300_000, 3: 600_000}
BLOCK = 8000  # parts at a time, which stay in the processor's cache


def enclosed(
    energy: Energy,
    cells: Cells,
    outer: bool = False,
    errors_of: Callable[[Subdivision, Coefficients], Floats] | None = None,
    only: Mask | slice = slice(None),
    least: int = 0,
) -> tuple[Subdivision, Coefficients]:
    """On parts of the cells or, if `outer`, of the facets in `cells.boundary`.

    Args:
        errors_of: what each part has in doubt, as a share of what all may have, which is met as
            far as the parts allow. By default a, c, g and the weight have the energy's tolerance.
        only: the cells or facets that matter.
        least: the number of parts that it takes anyway.
    """
    comm = cells.comm
    dim = cells.dim - outer
    evaluator = energy.evaluator(cells, outer)
    errors_of = errors_of or partial(_relative_errors, energy)

    def evaluate(corners: Floats, parts: Subdivision) -> Coefficients:
        blocks = [slice(first, first + BLOCK) for first in range(0, max(len(parts), 1), BLOCK)]
        with parallel.together(comm):
            found = [evaluator(corners[..., block], parts.owners[block]) for block in blocks]
            data = Coefficients(*map(joined, zip(*found, strict=True)))
            lacking = (data.a.high <= 0) | (data.weight.high <= 0)
            if (data.c.high < 0).any() or (not outer and lacking.any()):
                raise Unsuitable("the weight of |grad u|², of u² or of the measure is too low")
        return data

    def is_rough(parts: Subdivision, found: Sequence[Enclosure]) -> Mask:
        data = Coefficients(*found)
        unusable = _unusable(data, outer)
        with np.errstate(invalid="ignore"):
            errors = np.where(unusable, 0.0, errors_of(parts, data))
        count = parallel.total(comm, len(parts))
        error = parallel.total(comm, errors)
        return unusable | ((error > 1) & (2 * count * errors > error))

    first = _first_parts(energy, cells, outer, only, least)
    most = 4 * parallel.total(comm, len(first)) + EXTRA_PARTS[dim]
    parts, found = subdivided(comm, first, lambda new: evaluate(new.corners, new), is_rough, most)
    # A part that no halving has made usable, as around the centre of sin(r)/r, is sampled.
    unusable = _unusable(Coefficients(*found), outer)
    if parallel.anywhere(comm, unusable):
        energy.has_singularities = True
        sampled = evaluate(simplex.generic_point(dim)[None] @ parts.corners, parts)
        if parallel.anywhere(comm, unusable & _unusable(sampled, outer)):
            raise Unsuitable("the data are not finite everywhere")
        found = [where(unusable, *pair) for pair in zip(sampled, found, strict=True)]
    return parts, Coefficients(*found)


def _first_parts(
    energy: Energy, cells: Cells, outer: bool, only: Mask | slice, least: int
) -> Subdivision:
    """So many at least; and where data are sampled, about as fine as the run's cells."""
    dim = cells.dim - outer
    fineness = cells.grain / cells.sizes
    if outer:
        whole = Subdivision.whole(cells.boundary_corners, cells.boundary.sizes)
        fineness = fineness[cells.boundary.cells] ** (dim / cells.dim)
    else:
        whole = Subdivision.whole(cells.corners, cells.sizes)
    parts = whole[only]
    largest = whole.sizes * (2.01 * fineness if energy.has_fields else np.inf)
    if least:
        largest = np.minimum(largest, parallel.total(cells.comm, parts.sizes) / least)
    while dim and (split := parts.sizes > largest[parts.owners]).any():
        parts = Subdivision.joined([parts[~split], parts[split].halved()])
    return parts


def _relative_errors(energy: Energy, parts: Subdivision, data: Coefficients) -> Floats:
    errors = np.zeros(len(parts))
    for datum in (data.a, data.c, data.g, data.weight):
        known = np.isfinite(datum.radius)
        size = parallel.dot(energy.comm, np.where(known, datum.magnitude, 0.0), parts.sizes)
        if size > 0:
            errors += datum.radius * parts.sizes / (energy.tolerance * size)
    return errors


def _unusable(data: Coefficients, outer: bool) -> Mask:
    """Where an enclosure is unbounded, or does not show the sign that a bound needs."""
    radii = [datum.radius for datum in (data.a, data.c, data.g, data.weight, data.idle)]
    unusable = ~np.isfinite(radii).all(axis=0) | (data.c.low < 0)
    if not outer:
        unusable |= (data.a.low <= 0) | (data.weight.low <= 0)
    return np.asarray(unusable)
