"""The objective of a result as exact integrals have it, which a bound for the continuum is about.

A mesh's quadrature may count a narrow peak several times over, and so flatter the result.
"""

import numpy as np

from app.bounds import simplex
from app.bounds.cells import Cells
from app.bounds.enclosing import enclosed
from app.bounds.energy import Coefficients, Energy
from app.core import parallel
from app.core.arrays import Floats
from app.forms.subdivision import Subdivision


def integral_range(energy: Energy, cells: Cells, u: Floats | None, tolerance: float) -> Floats:
    """The least and the most that the form may be at u = 0, or that a given u may add to that.
    `cells` are the energy's own, and u is by cell and corner."""
    inside = _over(energy, cells, False, u, tolerance)
    return inside + _over(energy, cells, True, u if u is None else cells.on_boundary(u), tolerance)


def _over(energy: Energy, cells: Cells, outer: bool, u: Floats | None, tolerance: float) -> Floats:
    points, weights = simplex.gauss(cells.dim - outer, 4)
    squares = None if u is None or outer else cells.squared_gradients(u)

    def integrals(parts: Subdivision, data: Coefficients) -> tuple[Floats, Floats]:
        """The middle and the radius of that over each part."""
        if u is None:
            return data.idle.corners.mean(axis=0) * parts.sizes, data.idle.radius * parts.sizes
        t = points @ np.einsum("okp,po->kp", parts.weights, u[parts.owners])
        terms = data.terms(t, 0.0 if squares is None else squares[parts.owners])
        middle = sum(points @ datum.corners * factor for datum, factor in terms)
        doubt = sum(datum.radius * np.abs(factor) for datum, factor in terms)
        return weights @ middle * parts.sizes, np.max(doubt, axis=0) * parts.sizes

    only = slice(None) if u is None else u.any(axis=1)
    found = enclosed(energy, cells, outer, lambda *found: integrals(*found)[1] / tolerance, only)
    middle, radius = (parallel.total(cells.comm, each) for each in integrals(*found))
    return np.array([middle - radius, middle + radius])
