"""The objective of a result as exact integrals have it, which a bound for the continuum is about.

A mesh's quadrature may count a narrow peak several times over, and so flatter the result.
"""

import numpy as np

from app.bounds import enclosing, simplex
from app.bounds.cells import Cells
from app.bounds.energy import Energy, Terms
from app.core.arrays import Floats
from app.forms.subdivision import Subdivision


def idle_range(energy: Energy, cells: Cells, tolerance: float) -> Floats:
    """The least and the most that the form may be at u = 0."""

    def integrals(parts: Subdivision, terms: Terms) -> tuple[Floats, Floats]:
        return terms.idle.corners.mean(axis=0) * parts.sizes, terms.idle.radius * parts.sizes

    ranges = (
        enclosing.integral(energy, cells, outer, integrals, tolerance) for outer in (False, True)
    )
    return np.sum(list(ranges), axis=0)


def gain_range(energy: Energy, cells: Cells, u: Floats, tolerance: float) -> Floats:
    """Likewise of what u adds to that. `cells` are the energy's own; u is by cell and corner."""
    rim = cells.boundary
    squares = (np.einsum("ck,cka->ca", u - u[:, :1], cells.slopes) ** 2).sum(axis=1)
    on_rim = np.take_along_axis(u[rim.cells], rim.corners, axis=1)

    def over(outer: bool, values: Floats, squares: Floats) -> Floats:
        points, weights = simplex.gauss(cells.dim - outer, 4)

        def integrals(parts: Subdivision, terms: Terms) -> tuple[Floats, Floats]:
            t = points @ np.einsum("okp,po->kp", parts.weights, values[parts.owners])
            factors = (terms.a, squares[parts.owners] / 2), (terms.c, t**2 / 2), (terms.g, -t)
            middle = sum(points @ datum.corners * factor for datum, factor in factors)
            doubt = sum(datum.radius * np.abs(factor) for datum, factor in factors)
            return weights @ middle * parts.sizes, np.max(doubt, axis=0) * parts.sizes

        return enclosing.integral(energy, cells, outer, integrals, tolerance, values.any(axis=1))

    return over(False, u, squares) + over(True, on_rim, np.zeros(len(on_rim)))
