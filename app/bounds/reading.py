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
from app.bounds.energy import Energy, Terms
from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import Unsuitable
from app.forms.compile import compile_form
from app.protocols.objective import Objective, Point

TOLERANCE = 1e-7  # of the size of the terms
_MISREAD = "this program reads the problem otherwise than its forms state it, by a fault of its own"


def check_energy(energy: Energy, cells: Cells, height: float) -> None:
    """Raises `Unsuitable` unless each cell has the same integrals by both, for one generic rule of
    quadrature. `cells` are the energy's own, and `height` is a typical size of u."""
    level = energy.level
    space = level.space
    u = level.problem.unknowns[0]
    trial = fem.Function(u.function_space)
    weight = ufl.as_ufl(level.problem.weight) * ufl.dx(space.mesh)
    written = _Written(cells, ufl.replace(energy.form, {u: trial}))
    read = _Read(energy, cells)
    _require_close(cells, read.costs(), _Written(cells, weight).values())
    # A rough function shows a, and even ones show c and g, which a would hide.
    rough = np.random.default_rng(cells.comm.rank).uniform(-1, 1, len(trial.x.array))
    for values in (0.0, 0.7, -1.3, rough):
        trial.x.array[:] = height * values
        trial.x.scatter_forward()
        _require_close(cells, read.values(cells.by_corner(trial)), written.values())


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


def _require_close(cells: Cells, read: Floats, written: Floats) -> None:
    """Both are by term and cell. The terms may be split otherwise."""
    apart = parallel.total(cells.comm, np.abs(read.sum(axis=0) - written.sum(axis=0)))
    size = parallel.total(cells.comm, np.abs(read)) + parallel.total(cells.comm, np.abs(written))
    if not apart <= TOLERANCE * size:
        raise Unsuitable(_MISREAD)


def _rule(dim: int, outer: bool) -> Floats:
    """Barycentric points of equal weight. On a facet they do not depend on its corners' order."""
    if outer:
        return np.array(list(permutations(simplex.generic_point(dim - 1))))
    return simplex.generic_point(dim)[None]


class _Written:
    """Each integral compiled on its own, as it was written but for its rule."""

    def __init__(self, cells: Cells, form: ufl.Form) -> None:
        V = fem.functionspace(cells.mesh, ("DG", 0))
        self._dofs = V.dofmap.list[: cells.count, 0]
        self._forms = []
        for integral in form.integrals():
            outer = integral.integral_type() != "cell"
            points = _rule(cells.dim, outer)[:, 1:]
            rule = {
                "quadrature_rule": "custom",
                "quadrature_points": points,
                "quadrature_weights": np.full(len(points), simplex.volume(points.shape[1]))
                / len(points),
            }
            tested = integral.reconstruct(
                integral.integrand() * ufl.TestFunction(V), metadata=rule if points.size else {}
            )
            self._forms.append(compile_form(ufl.Form([tested]), cells.comm))

    def values(self) -> Floats:
        return np.array([fem.assemble_vector(form).array[self._dofs] for form in self._forms])


class _Read:
    """The energy's data at the points of the same rule."""

    def __init__(self, energy: Energy, cells: Cells) -> None:
        self._cells = cells
        rim = cells.boundary
        self._inside = _rule(cells.dim, outer=False)[0][cells.order]
        self._on_rim = _rule(cells.dim, outer=True)
        inner = energy.evaluator(cells, False)
        outer = energy.evaluator(cells, True)
        with parallel.together(cells.comm):
            points = np.einsum("ck,cka->ac", self._inside, cells.corners)
            self._inner = inner(points[:, None], np.arange(cells.count))
            self._outer = [
                outer((point @ cells.boundary_corners).T[:, None], np.arange(len(rim.cells)))
                for point in self._on_rim
            ]

    def costs(self) -> Floats:
        return (self._inner.weight.high * self._cells.sizes)[None]

    def values(self, u: Floats) -> Floats:
        """By term and cell, for a function with these values by cell and corner."""
        cells = self._cells
        rim = self._cells.boundary
        slopes = np.einsum("ck,cka->ca", u - u[:, :1], cells.slopes)
        bending = self._inner.a.high * (slopes**2).sum(axis=1) / 2
        inside = (self._inside * u).sum(axis=1)
        terms = [each * cells.sizes for each in (bending, *_lower_terms(self._inner, inside))]
        on_facets = np.take_along_axis(u[rim.cells], rim.corners, axis=1)
        for point, data in zip(self._on_rim, self._outer, strict=True):
            for each in _lower_terms(data, on_facets @ point):
                terms.append(
                    np.bincount(rim.cells, each * rim.sizes, cells.count) / len(self._on_rim)
                )
        return np.array(terms)


def _lower_terms(data: Terms, u: Floats) -> list[Floats]:
    return [data.c.high * u**2 / 2, -data.g.high * u, data.idle.high]
