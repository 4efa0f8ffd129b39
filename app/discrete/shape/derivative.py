"""The derivatives of the objective and of the support's cost by the places of the nodes."""

from collections.abc import Sequence
from functools import cached_property
from numbers import Real

import numpy as np
import ufl
from dolfinx import fem, la

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import InputError
from app.discrete.assembly import dependence
from app.discrete.assembly.space import constants_on
from app.discrete.assembly.variables import assign, gathered
from app.discrete.mesh_problem import MeshProblem
from app.discrete.shape.band import Band
from app.forms import rules
from app.forms.compile import compile_form
from app.forms.confine import confined
from app.protocols import Immovable, Point


class ShapeDerivative:
    """Each derivative has a row for each owned vertex, and is right on the band's inner ones.
    The `edges` are those of the band's sites."""

    def __init__(self, level: MeshProblem, band: Band) -> None:
        problem = level.problem
        mesh = level.space.mesh
        if name := dependence.cell_size_in(problem):
            raise Immovable(f"the problem holds {name}, so moving nodes would change its forms")
        if mesh.geometry.dim != band.dim:
            raise Immovable("the mesh is a curve or a surface in space")
        if not level.incidence.dim:
            raise Immovable("the unknown lives on points")
        self._level = level
        self._band = band
        self._space = fem.functionspace(mesh, mesh.ufl_domain().ufl_coordinate_element())
        self._rows = np.empty(len(band.points), dtype=np.int64)
        self._rows[level.space.V.dofmap.list] = self._space.dofmap.list
        self.data = dependence.nodal_data(problem)
        self._weighted: tuple[ufl.Form, list[fem.Form]] | None = None
        if not isinstance(problem.weight, Real):
            sites = level.assembler.sites
            inside = fem.Function(constants_on(sites.mesh))
            places = inside.function_space.dofmap.list[np.flatnonzero(band.sites), 0]
            inside.x.array[places] = band.support
            inside.x.scatter_forward()
            cost = level.assembler.adopt(problem.weight * inside * sites.measure)
            self._weighted = cost, self._compile(cost)

    @cached_property
    def _terms(self) -> list[tuple[list[fem.Form], float, Sequence[int]]]:
        """With their weights and steps. An edge that is only smoothed does without them."""
        discretisation = self._level.discretisation
        steps = self._level.assembler.variables.steps
        terms = [(t.form, t.weight, t.steps) for t in discretisation.terms if t.form is not None]
        terms += [(equation.tested[1], 1.0, steps) for equation in discretisation.equations]
        return [(self._compile(form), weight, steps) for form, weight, steps in terms]

    def of_objective(self, point: Point, edges: Floats) -> Floats:
        """By the envelope theorem, u, the states and their adjoints move with their nodes."""
        level = self._level
        band = self._band
        variables = level.assembler.variables
        total = np.zeros((band.owned, band.dim))
        adjoints = variables.frames(point.u, point.adjoint)
        for step, frame in enumerate(variables.frames(point.u, point.state)):
            variables.move_to(frame, step)
            for equation in level.discretisation.equations:
                assign(equation.tested[0], adjoints[step][equation.index])
            for forms, weight, steps in self._terms:
                if step in steps:
                    total += weight * self._assemble(forms)
        if l1 := float(level.problem.l1):
            incidence = level.incidence
            magnitudes = incidence.pool(variables.layout.durations * np.abs(point.u))
            means = incidence.D @ (l1 * incidence.shares * magnitudes)
            total += band.by_node(means[band.sites] * band.sizes(edges)[1])
        return total

    def cost(self, edges: Floats) -> float:
        """Of the support within the band. The mesh's nodes must be where the edges say."""
        if self._weighted:
            return self._level.assembler.scalar(self._weighted[0])
        measure = parallel.total(self._band.comm, self._band.sizes(edges)[0][self._band.support])
        return float(self._level.problem.weight) * measure

    def of_cost(self, edges: Floats) -> Floats:
        if self._weighted:
            return self._assemble(self._weighted[1])
        weights = float(self._level.problem.weight) * self._band.support
        return self._band.by_node(weights * self._band.sizes(edges)[1])

    def _compile(self, form: ufl.Form) -> list[fem.Form]:
        mesh = self._level.space.mesh
        velocity = ufl.TestFunction(self._space)
        try:
            derivatives = [ufl.derivative(form, ufl.SpatialCoordinate(mesh), velocity)]
            # UFL carries every function along with the nodes, but data stay where they are.
            for datum in (datum for datum in self.data if datum in form.coefficients()):
                change = ufl.derivative(form, datum, ufl.dot(ufl.grad(datum), velocity))
                derivatives.append(ufl.algorithms.expand_derivatives(change))
            parts = [part for each in derivatives for part in rules.safe_parts(each)]
            maps = self._level.assembler.sites.entity_maps
            forms = [compile_form(part, mesh.comm, maps) for part in parts]
            return forms if maps else [confined(form, self._band.cells) for form in forms]
        except (InputError, ValueError, NotImplementedError) as error:
            cause = error.__cause__ or error
            raise Immovable(f"a form has no shape derivative ({cause})") from error

    def _assemble(self, forms: list[fem.Form]) -> Floats:
        vector = la.vector(self._space.dofmap.index_map, self._band.dim)
        for form in forms:
            fem.assemble_vector(vector.array, form)
        return gathered(vector).reshape(-1, self._band.dim)[self._rows[: self._band.owned]]
