"""Checking what a proof has read of a problem against the user's own forms, at random functions.

The form compiler shares no code with the reading, so a term that it has lost or changed shows.
"""

from collections.abc import Callable
from itertools import permutations

import numpy as np
import ufl
from dolfinx import fem

from app.bounds import simplex
from app.bounds.cells import Cells
from app.bounds.energy import Coefficients, Energy
from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import Unsuitable
from app.forms.compile import compile_form
from app.protocols import Objective, Point

TOLERANCE = 1e-7  # of the size of the terms
_MISREAD = "this program reads the problem otherwise than its forms state it, by a fault of its own"


def check_energy(energy: Energy, cells: Cells, height: float) -> None:
    """Raises `Unsuitable` unless each cell has the same integrals by both, for one generic rule of
    quadrature. `cells` are the energy's own, and `height` is a typical size of u."""
    level = energy.level
    u = level.problem.unknowns[0]
    trial = fem.Function(u.function_space)
    weight = ufl.as_ufl(level.problem.weight) * ufl.dx(level.space.mesh)
    written = _compiled(cells, ufl.replace(energy.form, {u: trial}))
    read = _Read(energy, cells)
    _require_close(cells, read.costs, _compiled(cells, weight))
    # A rough function shows a, and even ones show c and g, which a would hide.
    rough = np.random.default_rng(cells.comm.rank).uniform(-1, 1, len(trial.x.array))
    for values in (0.0, 0.7, -1.3, rough):
        trial.x.array[:] = height * values
        trial.x.scatter_forward()
        _require_close(cells, read.values(cells.by_corner(trial)), written)


def check_tangent(objective: Objective, point: Point, cost: Callable[[Floats], Floats]) -> None:
    """Raises `Unsuitable` unless the objective less a quadratic cost lies above its tangent at the
    point, at random functions near and far. `cost` multiplies by that cost's Hessian."""
    comm = objective.comm
    random = np.random.default_rng(objective.comm.rank)
    height = parallel.largest(comm, np.abs(point.u))
    for size in (0.1, 1.0, 10.0):
        noise = random.uniform(-1, 1, len(point.u))
        for change in (height * noise, point.u * np.sign(size - 0.5)):
            other = objective.admit(point.u + size * change)
            step = other.u - point.u
            terms = np.array(
                [
                    other.value - objective.l1_term(other.u),
                    objective.l1_term(point.u) - point.value,
                    -parallel.dot(comm, point.gradient, step),
                    -parallel.dot(comm, cost(step), step) / 2,
                ]
            )
            if terms.sum() < -TOLERANCE * (np.abs(terms).sum() + abs(objective.origin.value)):
                raise Unsuitable(_MISREAD)


def _require_close(cells: Cells, read: Floats, forms: list[fem.Form]) -> None:
    """`read` is by term and cell. The forms may split the terms otherwise."""
    dofs = forms[0].function_spaces[0].dofmap.map()[: cells.count, 0]
    written = np.array([fem.assemble_vector(form).array[dofs] for form in forms])
    apart = parallel.total(cells.comm, np.abs(read.sum(axis=0) - written.sum(axis=0)))
    size = parallel.total(cells.comm, np.abs(read)) + parallel.total(cells.comm, np.abs(written))
    if not apart <= TOLERANCE * size:
        raise Unsuitable(_MISREAD)


def _rule(dim: int, outer: bool) -> Floats:
    """Barycentric points of equal weight. On a facet they do not depend on its corners' order."""
    if outer:
        return np.array(list(permutations(simplex.generic_point(dim - 1))))
    return simplex.generic_point(dim)[None]


def _compiled(cells: Cells, form: ufl.Form) -> list[fem.Form]:
    """Each integral on its own and by cell, as it was written but for its rule."""
    each_cell = ufl.TestFunction(fem.functionspace(cells.mesh, ("DG", 0)))
    forms = []
    for integral in form.integrals():
        points = _rule(cells.dim, outer=integral.integral_type() != "cell")[:, 1:]
        weights = np.full(len(points), simplex.volume(points.shape[1]) / len(points))
        rule = {
            "quadrature_rule": "custom",
            "quadrature_points": points,
            "quadrature_weights": weights,
        }
        tested = integral.reconstruct(
            integral.integrand() * each_cell, metadata=rule if points.size else {}
        )
        forms.append(compile_form(ufl.Form([tested]), cells.comm))
    return forms


class _Read:
    """The energy's data at the points of the same rule."""

    def __init__(self, energy: Energy, cells: Cells) -> None:
        self._cells = cells
        self._inside = _rule(cells.dim, outer=False)[0][cells.order]
        self._on_rim = _rule(cells.dim, outer=True)
        inner = energy.evaluator(cells, False)
        outer = energy.evaluator(cells, True)
        facets = np.arange(len(cells.boundary.cells))
        with parallel.together(cells.comm):
            points = np.einsum("ck,cka->ac", self._inside, cells.corners)
            self._inner = inner(points[:, None], np.arange(cells.count))
            places = ((point @ cells.boundary_corners).T for point in self._on_rim)
            self._outer = [outer(place[:, None], facets) for place in places]
        self.costs = (self._inner.weight.high * cells.sizes)[None]

    def values(self, u: Floats) -> Floats:
        """By term and cell, for a function with these values by cell and corner."""
        cells = self._cells
        rim = cells.boundary
        terms = _terms(self._inner, (self._inside * u).sum(axis=1), cells.squared_gradients(u))
        found = list(terms * cells.sizes)
        for point, data in zip(self._on_rim, self._outer, strict=True):
            terms = _terms(data, cells.on_boundary(u) @ point, 0.0) * rim.sizes / len(self._on_rim)
            found += [np.bincount(rim.cells, term, cells.count) for term in terms]
        return np.array(found)


def _terms(data: Coefficients, u: Floats, squared_gradient: Floats | float) -> Floats:
    terms = [*data.terms(u, squared_gradient), (data.idle, 1.0)]
    return np.array([datum.high * factor for datum, factor in terms])
