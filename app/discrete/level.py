"""A problem stated on one mesh, and again on each mesh that is made from it."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy as shallow_copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from dolfinx import fem
from ufl.domain import extract_domains

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.core.errors import InputError
from app.core.stopwatch import Stopwatch
from app.discrete.assembly import dependence
from app.discrete.assembly.assembler import Assembler
from app.discrete.assembly.sides import has_interior_facets, with_sides
from app.discrete.assembly.space import Space
from app.discrete.checks.missed_data import MissedData
from app.discrete.checks.sameness import same_problem
from app.discrete.discretisation import Discretisation
from app.discrete.objectives.dense import Dense
from app.discrete.objectives.energy import Energy
from app.discrete.options import DiscreteOptions
from app.discrete.transfer import prolongation
from app.discrete.unknowns.constraints import boundary_values, site_costs
from app.discrete.unknowns.unknowns import Unknowns
from app.forms.compile import refusing_depth
from app.mesh.distribute.ghosts import lacks_ghosts, with_ghosts
from app.mesh.distribute.replica import replica
from app.mesh.group_index import Name
from app.mesh.grouped import GroupedMesh, with_points
from app.mesh.refine import refinement
from app.numerics.matrix import Matrix, Owner
from app.numerics.multigrid import Transfer
from app.problem.checks import forms
from app.problem.domain import Domain, domain_of, groups_of
from app.problem.functions import is_piecewise_linear
from app.problem.problem import Problem
from app.protocols.motion import Motion
from app.protocols.objective import Objective, Point
from app.sparsity.incidence import Incidence

DENSE_UNKNOWNS = 2000  # up to which a search repays forming the reduced Hessian
NO_GHOSTS = (
    "on several ranks dS needs ghost cells, and the problem is tied to a mesh that has none. Give "
    "a function define(domain) that makes all it uses from its domain, or make the mesh with "
    "ghost_mode=GhostMode.shared_facet."
)


@dataclass(frozen=True)
class Statement:
    """How to state the problem on any mesh. `dirichlet`, if given, replaces the problem's own."""

    define: Callable[[Domain], Problem]
    dirichlet: Sequence[Name] | None = None
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    keeps_groups: bool = False  # on refinements, even if the problem names none
    options: DiscreteOptions = field(default_factory=DiscreteOptions)


class MeshLevel(Owner):
    """Owns the levels that are made from it. The objective is assembled when first used.

    Attributes:
        unmoved: the level that differs from this one only by the places of its nodes, if any.
        is_auxiliary: whether it is moved or coarsened from the run's own, or refined from such.
    """

    def __init__(
        self,
        statement: Statement,
        domain: Domain,
        parent: "tuple[MeshLevel, Ints] | None" = None,
        unmoved: "MeshLevel | None" = None,
        input_keys: Ints | None = None,
        aside: bool = False,
    ) -> None:
        super().__init__()
        self._statement = statement
        self._given = groups_of(domain)
        self.unmoved = unmoved
        self.parent: MeshLevel | None = parent[0] if parent else None
        self.is_auxiliary: bool = aside or bool(self.parent and self.parent.is_auxiliary)
        self._is_first = parent is None and not aside
        self._parent_cells = parent[1] if parent else None
        with statement.stopwatch("assembly"), refusing_depth():
            self.domain, self.problem = self._stated(domain)
            domain = self.domain
            problem = self.problem
            self.space: Space = Space(_linear_space(problem, domain))
            self._transfers: list[Transfer] = []
            if unmoved is not None:
                assert np.array_equal(self.space.cells, unmoved.space.cells)
                keys = unmoved.vertices.local_keys
                self._transfers = unmoved._transfers
            elif parent is None:
                keys = self.space.input_keys(input_keys)
            else:
                coarse, parent_of = parent
                transfer, keys = prolongation.connect(
                    coarse.space, coarse.vertices, self.space, parent_of
                )
                self.own(transfer.prolongation)
                self._transfers = [transfer, *coarse._transfers]
            self.depth = len(self._transfers)
            self.vertices: Incidence = self.own(self.space.incidence(keys))
            if parent is not None and self.space.dim > 1:
                self.space.outer_nodes = prolongation.outer_nodes(
                    coarse.space, coarse.vertices, self.vertices, parent_of
                )
            self.assembler = Assembler(problem, self.space)
            names = [u.name for u in problem.unknowns]
            costs = site_costs(problem, self.assembler)
            self.unknowns = self.own(Unknowns(names, self.assembler, self.vertices, costs))
            self.incidence: Incidence = self.unknowns.incidence
            self.neighbours: Incidence = self.unknowns.neighbours

    @cached_property
    def discretisation(self) -> Discretisation:
        given = self._statement.dirichlet
        held = boundary_values(self.problem.dirichlet if given is None else given)
        with self._statement.stopwatch("assembly"), refusing_depth():
            return self.own(
                Discretisation(
                    self.problem,
                    self.domain,
                    self.assembler,
                    self.unknowns,
                    self.vertices,
                    held,
                    self._transfers,
                    probe=self._is_first,
                    coarsest=self._coarsest(),
                )
            )

    @cached_property
    def objective(self) -> Objective:
        objective = self.discretisation.objective
        before = self.unmoved and self.unmoved.objective
        if isinstance(objective, Energy) and isinstance(before, Energy):
            objective.hierarchy = before.hierarchy
        return objective

    @cached_property
    def copy(self) -> Self | None:
        """None if it is too large, or unless the user's function states the same problem on it."""
        space = self.space
        vertices = self.vertices
        if vertices.node_count > self._statement.options.copied_nodes:
            return None
        own = space.points[: space.owned]
        cells = vertices.numbers[space.cells]
        grouped, keys = replica(self._grouped, own, cells, vertices.node_keys)
        copy = self._aside(grouped, keys)
        return copy if copy and same_problem(self, copy) else None

    @property
    def copy_for_fit(self) -> Self | None:
        """Data that follow the nodes call the user's function, which may expect all ranks."""
        return None if dependence.nodal_data(self.problem) else self.copy

    @cached_property
    def copy_for_search(self) -> Self | None:
        copy = self.copy
        objective = self.objective
        comm = self.space.comm
        implicit = objective.quadratic and self.problem.state is not None
        if copy and implicit and parallel.count(comm, objective.movable) <= DENSE_UNKNOWNS:
            copy = shallow_copy(copy)
            copy.objective = Dense(copy.objective, comm)
        return copy

    @property
    def centres(self) -> Floats:
        return self.assembler.sites.centres

    @property
    def piecewise_constant(self) -> bool:
        return self.unknowns.piecewise_constant

    def motion(self, point: Point) -> Motion:
        from app.discrete.shape.motion import MeshMotion

        return MeshMotion(self, point)

    def interpolate(self, other: Self, u: Floats) -> Floats:
        from app.discrete.transfer.carrying import carried

        return carried(other, u, self)

    def notes(self) -> list[str]:
        """What the user should know of how the problem was understood."""
        notes = self.discretisation.notes()
        own = self.problem.dirichlet
        valued = isinstance(own, Mapping) and any(not np.isscalar(v) or v for v in own.values())
        if valued and self._statement.dirichlet is not None:
            notes.append("--dirichlet replaces the problem's boundary values by zeros.")
        if float(self.problem.l1) and any(part.width > 1 for part in self.unknowns.parts):
            notes.append("The L1 term of a vector is that of each of its components.")
        return notes

    def finer(self, cells: Mask | None = None) -> Self:
        """The problem after splitting these cells, or all."""
        # Boundary conditions name groups too, and are looked up with the objective.
        problem = self.problem
        named = (
            self._statement.dirichlet,
            problem.dirichlet,
            problem.region,
            problem.state_dirichlet,
        )
        used = groups_of(self.domain).used or has_interior_facets(problem)
        keep_groups = (
            used or self._statement.keeps_groups or any(name is not None for name in named)
        )
        with self._statement.stopwatch("mesh"):
            grouped, parent_of = refinement.refine(self._given.grouped, cells, keep_groups)
        return self.own(type(self)(self._statement, domain_of(grouped), (self, parent_of)))

    def coarsened(self, cells: int) -> Self | None:
        from app.mesh.generate.coarsening import coarsened  # a run on a unit domain never needs it

        with self._statement.stopwatch("mesh"):
            if (grouped := coarsened(self._given.grouped, cells)) is None:
                return None
        return self._aside(grouped)

    def moved(self, shift: Floats) -> Self:
        """The problem stated again, after moving each owned vertex by a row of `shift`."""
        space = self.space
        dim = self.space.dim
        local = np.column_stack([self.vertices.with_ghosts(x) for x in shift.reshape(-1, dim).T])
        points = space.geometry_at(space.points[:, :dim] + local)
        domain = domain_of(with_points(self._grouped, points))
        return self.own(type(self)(self._statement, domain, unmoved=self, aside=True))

    def stated_again(self) -> Problem:
        """With its data taken where the mesh's nodes are now."""
        return self._statement.define(self.domain)

    def quadrature_change(self, point: Point) -> float:
        return self.discretisation.quadrature_change(point)

    def prolong(self, coarse: Floats) -> Floats:
        assert self.parent is not None
        if self.unknowns.plain:
            return self._transfers[0].prolongation @ coarse
        tables = [
            prolongation.carry(
                self._site_prolongation if part.constant else self._transfers[0].prolongation, table
            )
            for part, table in zip(
                self.unknowns.parts, self.parent.unknowns.split(coarse), strict=True
            )
        ]
        return self.unknowns.join(tables)

    def _coarsest(self) -> MissedData | None:
        level = (self.unmoved or self).parent
        if level is None:
            return None
        while level.parent is not None:
            level = level.parent
        return MissedData(level.problem, level.assembler, level.vertices)

    def _aside(self, grouped: GroupedMesh, keys: Ints | None = None) -> Self | None:
        """The problem on a mesh that the user has not asked for, unless it is tied to its own."""
        try:
            level = self.own(
                type(self)(self._statement, domain_of(grouped), input_keys=keys, aside=True)
            )
            failed = dependence.has_foreign_tags(level.problem, level.space.mesh)
            failed = failed or not np.isfinite(level.objective.origin.value)
        except Exception:  # whatever is tied to the first mesh may fail in any way
            failed = True
        return None if parallel.anywhere(self.space.comm, failed) else level

    @property
    def _grouped(self) -> GroupedMesh:
        return groups_of(self.domain).grouped

    def _stated(self, domain: Domain) -> tuple[Domain, Problem]:
        """Interior facets need ghost cells. Refining goes on from the mesh without them."""
        define = self._statement.define
        problem = self.parent.problem if self.parent else define(domain)
        twinned = has_interior_facets(problem) and domain.dim > 1 and lacks_ghosts(domain.mesh)
        if twinned:
            domain = domain_of(with_ghosts(self._given.grouped))
        if twinned or self.parent:
            problem = define(domain)
        if not has_interior_facets(problem):
            return domain, problem
        own = domain.mesh.ufl_domain()
        tied = any(other != own for _, form in forms(problem) for other in extract_domains(form))
        if domain.dim > 1 and (lacks_ghosts(domain.mesh) or (twinned and tied)):
            raise InputError(NO_GHOSTS)
        return domain, problem if tied else with_sides(problem, groups_of(domain).grouped)

    @cached_property
    def _site_prolongation(self) -> Matrix:
        assert self.parent is not None and self._parent_cells is not None
        coarse = self.parent.assembler.sites
        fine = self.assembler.sites
        return self.own(prolongation.between_sites(coarse, fine, self._parent_cells))


def _linear_space(problem: Problem, domain: Domain) -> fem.FunctionSpace:
    """The scalar, piecewise linear functions: the problem's own space of them, if it has one."""
    functions = [*problem.unknowns, *problem.states]
    for function in functions:
        if function.function_space.mesh is not domain.mesh:
            raise InputError(
                f"{function.name} must live on the domain's mesh: make it with domain.function()."
            )
    linear = (f.function_space for f in functions if is_piecewise_linear(f) and not f.ufl_shape)
    return next(linear, None) or domain.test_function().ufl_function_space()
