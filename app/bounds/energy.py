"""Recognising f(u) = ∫ a|∇u|²/2 + c u²/2 − g u, with the last two terms on the boundary too."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import permutations
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import MeshTags
from ufl.algorithms import extract_coefficients
from ufl.classes import Integral

from app.bounds.cells import Cells
from app.bounds.functions import Functions
from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.core.errors import Unsuitable
from app.discrete.assembly import dependence
from app.discrete.assembly.assembler import degree_limit
from app.discrete.level import MeshLevel
from app.discrete.unknowns.constraints import BoundaryValues
from app.forms import rules
from app.forms.enclosure import Enclosure, hull, where
from app.forms.polynomials import VALUE, ZERO, Polynomial, enclose, expand, plain, total
from app.forms.terms import Expr
from app.mesh.group_index import GroupIndex
from app.problem.checks import bound_pairs, listed
from app.problem.domain import groups_of
from app.problem.functions import Piecewise


class Coefficients(NamedTuple):
    """The data on some simplices. On the boundary a is zero.

    Attributes:
        idle: the integrand where u is zero.
        up, down: how far u may go above zero, and below.
    """

    a: Enclosure
    c: Enclosure
    g: Enclosure
    weight: Enclosure
    idle: Enclosure
    up: Enclosure
    down: Enclosure

    def terms(self, u: Floats, squared_gradient: Floats | float) -> list[tuple[Enclosure, Any]]:
        """What u adds to the integrand is the sum of the products of these pairs."""
        return [(self.a, squared_gradient / 2), (self.c, u**2 / 2), (self.g, -u)]


type Evaluator = Callable[[Floats, Ints], Coefficients]
"""For simplices with these corners, by axis and corner, each within the cell or facet given."""


@dataclass(eq=False)
class Energy:
    """`form` with the constraints of the level's problem, or else `Unsuitable` is raised.

    Its coefficients are read from the level, so a bound on any other mesh is for the same data.
    `constant` is the value at u = 0, which the form need not have. A `source` takes the place of g.

    Attributes:
        has_fields: whether data are known only by samples, and vary as finely as the level's cells.
        has_singularities: whether a formula had to be sampled where it has no usable enclosure.
        tolerance: the share of each datum's integral that its enclosure may leave in doubt.
    """

    level: MeshLevel
    form: ufl.Form
    constant: float
    held: BoundaryValues
    source: fem.Function | None = None

    def __post_init__(self) -> None:
        level = self.level
        problem = level.problem
        objective = level.objective
        space = level.space
        if not level.unknowns.plain:
            raise Unsuitable("the unknown is not one scalar, piecewise linear function")
        if space.mesh.geometry.dim != space.dim:
            raise Unsuitable("the mesh is a curve or a surface in space")
        self.comm = space.comm
        self.l1 = float(problem.l1)
        self.pinned = parallel.anywhere(self.comm, objective.pinned)
        self._carried: Functions | None = None
        self._u = problem.unknowns[0]
        self._weight = plain(problem.weight)
        checked = map(self._checked, self.form.integrals())
        self._integrals = [(integral, plain(integral.integrand())) for integral in checked]
        self._values = space.function("held", objective.origin.u) if self.pinned else plain(0.0)
        lower, upper = bound_pairs(problem)[0]
        self._reach = [self._reach_of(1, upper), self._reach_of(-1, lower)]
        read = [self._weight, *self._reach, *(integrand for _, integrand in self._integrals)]
        data = [f for each in read for f in extract_coefficients(each) if f is not self._u]
        data += [] if self.source is None else [self.source]
        self.has_fields = not all(isinstance(function, Piecewise) for function in data)
        self._functions = list(dict.fromkeys([*data, *extract_coefficients(self._values)]))
        self.has_singularities = False
        self.tolerance = 1e-3

    def held_facets(self, cells: Cells) -> Mask:
        """Those of the boundary on which u is given. To ignore inner ones only lowers a bound."""
        if None in self.held:
            return np.ones(len(cells.boundary.facets), bool)
        names = [name for group in self.held for name in listed(group)]
        named = GroupIndex(cells.grouped).facets(names) if names else np.zeros(0, int)
        return cells.facets.marked(named)[cells.boundary.facets]

    def held_values(self, cells: Cells, points: Floats) -> Floats:
        """Of the function that has the boundary values, at points by axis and then in any shape."""
        corners = points.reshape(len(points), 1, -1)
        functions = self._functions_for(cells)
        with parallel.together(self.comm):
            values = enclose(self._values, corners, functions.reader(corners)).high
        return values.reshape(points.shape[1:])

    def evaluator(self, cells: Cells, outer: bool) -> Evaluator:
        """For parts of the cells or, if `outer`, of the facets in `cells.boundary`. The evaluator
        is not collective, as this is."""
        region = self.level.problem.region
        functions = self._functions_for(cells)
        inside: Mask = np.ones(cells.count, bool)
        if region is not None:
            names = region if isinstance(region, set) else listed(region)
            inside = np.isin(np.arange(cells.count), GroupIndex(cells.grouped).cells(names))
        inside = inside[cells.boundary.cells] if outer else inside
        integrands = [
            (integrand, self._covered(cells, integral))
            for integral, integrand in self._integrals
            if (integral.integral_type() != "cell") == outer
        ]

        def evaluate(corners: Floats, places: Ints) -> Coefficients:
            read = functions.reader(corners)
            with np.errstate(all="ignore"):
                polynomial = total(
                    *(
                        _only(covered[places], expand(integrand, self._u, corners, read))
                        for integrand, covered in integrands
                    )
                )
                a, c, g = _coefficients(polynomial, 0 if outer else cells.dim)
                if self.source and not outer:
                    g = read(self.source, 0)
            reach = (where(inside[places], enclose(r, corners, read), ZERO) for r in self._reach)
            found = a, c, g, enclose(self._weight, corners, read), polynomial.get((), ZERO), *reach
            return Coefficients(*(each.spread(*corners.shape[1:]) for each in found))

        return evaluate

    def _functions_for(self, cells: Cells) -> Functions:
        points = cells.corners.reshape(-1, cells.dim)
        box = np.array([points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)])
        if self._carried is None or parallel.anywhere(self.comm, box != self._carried.box):
            self._carried = Functions(self.level.space, self._functions, box)
        return self._carried

    def _reach_of(self, sign: int, bound: Expr | float) -> Expr:
        if isinstance(bound, Real) or not dependence.varies(bound):
            return plain(sign * bound)
        # The run interpolates its bounds, which may let u go further than they do.
        objective = self.level.objective
        nodal = sign * (objective.upper if sign > 0 else objective.lower)
        return plain(ufl.max_value(sign * bound, self.level.space.function("bound", nodal)))

    def _checked(self, integral: Integral) -> Integral:
        kind = integral.integral_type()
        grouped = groups_of(self.level.domain).grouped
        if kind not in ("cell", "exterior_facet"):
            raise Unsuitable("the objective has an integral over interior facets")
        if _has_coarse_rule(integral, degree_limit(self.level.problem)):
            raise Unsuitable("an integral has a coarse rule of its own, and so is another problem")
        tags = (grouped.cells if kind == "cell" else grouped.facets).tags
        if integral.subdomain_id() != "everywhere":
            if tags is None or integral.subdomain_data() is not tags:
                raise Unsuitable("an integral is over tags that are not the domain's groups")
            facets = self.level.assembler.facets
            covered = None if kind == "cell" else facets.covered(integral)
            if covered is not None and facets.anywhere(covered & ~facets.outer):
                raise Unsuitable("the objective has an integral over interior facets")
        return integral

    def _covered(self, cells: Cells, integral: Integral) -> Mask:
        """By cell, or by facet of `cells.boundary`."""
        of_cells = integral.integral_type() == "cell"
        if integral.subdomain_id() == "everywhere":
            return np.ones(cells.count if of_cells else len(cells.boundary.cells), bool)
        tags: MeshTags = (cells.grouped.cells if of_cells else cells.grouped.facets).tags
        tagged = tags.indices[np.isin(tags.values, integral.subdomain_id())]
        if of_cells:
            return np.isin(np.arange(cells.count), tagged)
        return cells.facets.marked(tagged)[cells.boundary.facets]


def _has_coarse_rule(integral: Integral, limit: int) -> bool:
    """Coarser than the default, and not exact."""
    fixed = rules.with_fixed_rule(integral, limit)
    if not rules.has_own_rule(integral) or rules.is_exact(integral, fixed):
        return False
    metadata = fixed.metadata()
    return metadata.get("quadrature_rule") == "custom" or metadata["quadrature_degree"] < limit


def _only(here: Mask, polynomial: Polynomial) -> Polynomial:
    if here.all():
        return polynomial
    return {key: where(here, value, ZERO) for key, value in polynomial.items()}


def _coefficients(terms: Polynomial, dim: int) -> tuple[Enclosure, Enclosure, Enclosure]:
    known = {(), (VALUE,), (VALUE, VALUE), *((axis, axis) for axis in range(dim))}
    if any(terms[key].magnitude.any() for key in terms.keys() - known):
        raise Unsuitable("the objective has terms beside |grad u|², u² and u")
    squares = [terms.get((axis, axis), ZERO) for axis in range(dim)] or [ZERO]
    if any(
        (one.low - other.high > 1e-12 * one.magnitude).any()
        for one, other in permutations(squares, 2)
    ):
        raise Unsuitable("the energy is not isotropic")
    # Should the axes differ between the places where that shows, the least of them is enclosed.
    a = reduce(hull, squares)
    return a.scaled(2), terms.get((VALUE, VALUE), ZERO).scaled(2), -terms.get((VALUE,), ZERO)
