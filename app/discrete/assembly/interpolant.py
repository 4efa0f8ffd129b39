"""Data as the coefficients of any element. Where cells disagree, they are averaged by their size,
which no partition changes."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import has_type
from ufl.core.expr import Expr

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import InputError
from app.discrete.assembly.assembler import Assembler
from app.discrete.assembly.space import function_in
from app.discrete.states.parts import StatePart, summed
from app.geometry.measures import cell_measures

type Datum = Floats | Expr | Callable[..., Any]
"""Numbers or UFL in a part's shape, or a function of points as DOLFINx interpolates it. That may
take the time as a second argument, or read it from the problem's clock."""


@dataclass(eq=False)
class Interpolant:
    """A datum in these blocks of a part: on some facets, or everywhere.

    Attributes:
        mask: the state's owned coefficients that it gives.
        steady: whether it is the same at all times.
    """

    assembler: Assembler
    part: StatePart
    datum: Datum
    what: str
    blocks: list[int] | None = None
    facets: Mask | None = None

    def __post_init__(self) -> None:
        self._mesh = self.part.V.mesh
        self._cells = np.arange(len(self.assembler.space.cells))
        # Each patch: the reference normal, and which nodes count, by cell.
        self._patches: list[tuple[Floats | None, Mask | slice]] = [(None, slice(None))]
        self._normal = isinstance(self.datum, Expr) and has_type(self.datum, ufl.FacetNormal)
        if self.facets is not None:
            self._restrict(self.facets)
        elif self._normal:
            raise InputError(f"{self.what} holds a facet's normal, which a cell does not have.")
        self._sizes = self._sum(lambda _: self._scales[:, None, None])
        self.mask: Mask = self._sizes > 0
        self._form = self._sampler(self.datum) if isinstance(self.datum, Expr) else None
        if self._form is not None:
            self.steady = not self.assembler.variables.time_occurs_in(self._form)
        else:
            self.steady = self.assembler.variables.clock is None or not callable(self.datum)

    def at(self, t: float) -> Floats:
        """All owned coefficients; zero outside the `mask`."""
        datum = self.datum
        if (
            isinstance(datum, np.ndarray)
            and np.ptp(datum) == 0
            and (self._nodal or not datum.any())
        ):
            return np.where(self.mask, datum.flat[0], 0.0)
        self.assembler.variables.set_clock(t)
        with np.errstate(invalid="ignore"):  # what is not finite is refused later
            total = self._sum(lambda normal: self._coefficients(self._weighted_values(normal, t)))
        return np.divide(total, self._sizes, np.zeros(len(total)), where=self.mask)

    @property
    def _nodal(self) -> bool:
        element = self.part.element
        plain = element.is_quadrature or element.is_real
        return bool(plain or (not self.part.mapped and self.part.V.element.interpolation_ident))

    @cached_property
    def _points(self) -> Floats:
        element = self.part.element
        dim = self._mesh.topology.dim
        if element.is_real:
            return np.full((1, dim), 1 / (dim + 1))
        if element.is_quadrature:
            return np.asarray(element.custom_quadrature()[0])
        return np.array(element.basix_element.points)

    @cached_property
    def _corners(self) -> Floats:
        space = self.assembler.space
        return space.points[space.cells[self._cells]]

    @cached_property
    def _scales(self) -> Floats:
        """The sizes of the cells over that of the reference cell."""
        space = self.assembler.space
        return math.factorial(space.dim) * cell_measures(space.points, space.cells[self._cells])

    def _restrict(self, facets: Mask) -> None:
        part = self.part
        sides = facets[self.assembler.facets.of_cells]
        if self._normal:
            self._cells = np.flatnonzero(sides.any(axis=1))
            normals = basix.cell.facet_outward_normals(self._mesh.basix_cell())
            nodes = [np.isin(np.arange(part.base.dim), own) for own in part.on_facets]
            on_sides = sides[self._cells].T[:, :, None] & np.array(nodes)[:, None]
            self._patches = list(zip(normals, on_sides, strict=True))
            return
        cells, side = np.nonzero(sides)
        on_them = part.dofs(cells)[np.arange(len(cells))[:, None], part.on_facets[side]]
        marks = function_in(part.whole, summed(part.whole, on_them, 1.0))
        # A cell that touches the facets with a corner has its say, too.
        touched = marks.x.array[part.dofs(self._cells)[:, :, 0]] > 0
        self._cells = np.flatnonzero(touched.any(axis=1))
        self._patches = [(None, touched[self._cells])]

    def _sum(self, table_for: Callable[[Floats | None], Floats]) -> Floats:
        dofs = self.part.dofs(self._cells)
        total = []
        for normal, nodes in self._patches:
            tables = dofs, np.broadcast_to(table_for(normal), dofs.shape)
            places, values = (table[nodes][..., self.blocks or slice(None)] for table in tables)
            total.append(summed(self.part.whole, places, values))
        return np.sum(total, axis=0)

    def _sampler(self, expression: Expr) -> ufl.Form:
        """A form that has the values at the element's points, so that it compiles as any other."""
        mesh = self._mesh
        if self._normal:
            self._direction = fem.Constant(mesh, np.ones(mesh.topology.dim))
            outward = ufl.JacobianInverse(mesh).T * self._direction
            unit = outward / ufl.sqrt(ufl.dot(outward, outward))
            expression = ufl.replace(expression, {ufl.FacetNormal(mesh): unit})
        flat = [expression[index] for index in np.ndindex(self.part.shape)]
        weights = np.ones(len(self._points))
        element = basix.ufl.quadrature_element(
            mesh.basix_cell(), (len(flat),), points=self._points, weights=weights
        )
        self._samples = fem.functionspace(mesh, element)
        rule = {"quadrature_points": self._points, "quadrature_weights": weights}
        dx = ufl.dx(
            0,
            domain=mesh,
            subdomain_data=[(0, self._cells.astype(np.int32))],
            metadata={"quadrature_rule": "custom", **rule},
        )
        q = ufl.TestFunction(self._samples)
        return self.assembler.adopt(sum(value * q[i] for i, value in enumerate(flat)) * dx)

    def _weighted_values(self, normal: Floats | None, t: float) -> Floats:
        """By cell, point and component, times the cell's scale."""
        shape = len(self._cells), len(self._points), len(self.part.components)
        if self._form is not None:
            if normal is not None:
                self._direction.value = normal
            values = self.assembler.vector(self._form, self._samples).reshape(-1, shape[2])
            return values[self._samples.dofmap.list[self._cells]]
        if not callable(self.datum):
            return self._scales[:, None, None] * np.broadcast_to(self.datum.ravel(), shape)
        points = barycentric(self._points) @ self._corners
        variables = self.assembler.variables
        times = _time_argument(self.datum, None if variables.clock is None else float(t))
        if None in times:
            raise InputError(
                f"{self.what} is a function of (x, t), and the problem has no time. Give it "
                "time=domain.time(end, steps), or give a function of x alone."
            )
        with parallel.together(self._mesh.comm), variables.users_clock_at(t):
            try:
                found = np.asarray(self.datum(points.reshape(-1, 3).T, *times), dtype=float)
                found = found.reshape(shape[2], *shape[:2])
            except Exception as error:
                raise InputError(
                    f"{self.what} must take points of shape (3, n), and in time perhaps t, and "
                    f"return values of shape ({shape[2]}, n), but: {error}"
                ) from error
        return self._scales[:, None, None] * np.moveaxis(found, 0, -1)

    def _coefficients(self, values: Floats) -> Floats:
        """By cell, node and block."""
        part = self.part
        if self._nodal:
            return values[..., part.blocks]
        element = part.element.basix_element
        if element.interpolation_nderivs:
            raise InputError(f"{self.what} must be zero in an element that holds derivatives.")
        if part.V.element.needs_dof_transformations:
            self._mesh.topology.create_entity_permutations()
        if not len(values):
            return np.zeros(part.dofs(self._cells).shape)
        if part.mapped:
            maps = jacobians(self._corners[..., : self._mesh.geometry.dim])
            values = element.pull_back(np.ascontiguousarray(values), *maps)
            values = values.swapaxes(1, 2).reshape(len(values), -1, 1)
        else:
            values = values[..., part.blocks]
        table = element.interpolation_matrix @ values
        if part.V.element.needs_dof_transformations:
            turns = self._mesh.topology.get_cell_permutation_info()[self._cells]
            part.V.element.Tt_inv_apply(table.reshape(-1), turns, 1)
        return np.asarray(table)


def _time_argument(function: Callable[..., Any], t: float | None) -> list[float | None]:
    """The time, if the function needs a second argument. One with a default often just binds a
    value, and is taken for the time only if it is called so and starts at zero or None."""
    try:
        _, second, *_ = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # it has no signature, or one argument
        return []
    if second.kind not in (second.POSITIONAL_ONLY, second.POSITIONAL_OR_KEYWORD):
        return []
    if second.default is second.empty:
        return [t]
    is_unset = second.default is None or (isinstance(second.default, Real) and second.default == 0)
    return [t] if t is not None and second.name in ("t", "time") and is_unset else []


def jacobians(corners: Floats) -> tuple[Floats, Floats, Floats]:
    """Of simplices, with their determinants and their inverses, as Basix's maps take them."""
    J = np.ascontiguousarray((corners[:, 1:] - corners[:, :1]).swapaxes(1, 2))
    square = J.shape[1] == J.shape[2]
    scales = np.linalg.det(J) if square else np.sqrt(np.linalg.det(J.swapaxes(1, 2) @ J))
    return J, scales, np.ascontiguousarray(np.linalg.pinv(J))


def barycentric(points: Floats) -> Floats:
    return np.column_stack([1 - points.sum(axis=1), points])
