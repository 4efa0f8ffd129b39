"""A problem stated on one mesh."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from dolfinx import fem

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.core.stopwatch import Stopwatch
from app.discrete.assembly import dependence
from app.discrete.assembly.assembler import Assembler
from app.discrete.assembly.sides import has_interior_facets, with_sides
from app.discrete.assembly.space import Space
from app.discrete.discretisation import Discretisation
from app.discrete.options import DiscreteOptions
from app.discrete.unknowns.constraints import boundary_values, site_costs
from app.discrete.unknowns.unknowns import Unknowns
from app.forms.compile import refusing_depth
from app.mesh.distribute.ghosts import lacks_ghosts, with_ghosts
from app.mesh.group_index import Name
from app.numerics.matrix import Owner
from app.numerics.multigrid import Transfer
from app.problem.domain import Domain, domain_of, groups_of
from app.problem.functions import is_piecewise_linear
from app.problem.problem import Problem
from app.protocols import Objective, Point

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


class MeshProblem(Owner):
    """The objective is assembled when first used. `like` is the problem on another mesh, which
    tells beforehand whether this one needs ghost cells.

    Attributes:
        transfers: lead down from the scalar linear functions to those of coarser meshes.
        is_first: whether it gets the costly checks, which one mesh of a run needs.
        coarsest: the problem on the mesh that this one stems from by refinement.
    """

    transfers: Sequence[Transfer] = ()
    is_first = True
    coarsest: "MeshProblem | None" = None

    def __init__(self, statement: Statement, domain: Domain, like: Problem | None = None) -> None:
        self.statement = statement
        with self._assembling():
            self.domain, self.problem = self._stated(domain, like)
            self.space = Space(_linear_space(self.problem, self.domain))
            self.vertices = self.own(self.space.incidence(self._keys()))
            self.assembler = Assembler(self.problem, self.domain, self.space)
            costs = site_costs(self.assembler)
            self.unknowns = self.own(Unknowns(self.assembler, self.vertices, costs))
        self.incidence = self.unknowns.incidence
        self.neighbours = self.unknowns.neighbours
        self.piecewise_constant = self.unknowns.piecewise_constant

    @cached_property
    def discretisation(self) -> Discretisation:
        given = self.statement.dirichlet
        held = boundary_values(self.problem.dirichlet if given is None else given)
        # A relaxation finds its optimum on each mesh, whatever the coarser ones have seen.
        coarsest = None if self.piecewise_constant or not self.coarsest else self.coarsest.unknowns
        options = self.statement.options
        with self._assembling():
            return self.own(
                Discretisation(
                    self.unknowns, held, self.transfers, options, self.is_first, coarsest
                )
            )

    @cached_property
    def objective(self) -> Objective:
        return self.discretisation.objective

    @property
    def centres(self) -> Floats:
        return self.assembler.sites.centres

    def notes(self) -> list[str]:
        """What the user should know of how the problem was understood."""
        notes = self.discretisation.notes()
        own = self.problem.dirichlet
        valued = isinstance(own, Mapping) and any(not np.isscalar(v) or v for v in own.values())
        if valued and self.statement.dirichlet is not None:
            notes.append("--dirichlet replaces the problem's boundary values by zeros.")
        if float(self.problem.l1) and any(part.width > 1 for part in self.unknowns.parts):
            notes.append("The L1 term of a vector is that of each of its components.")
        return notes

    def quadrature_change(self, point: Point) -> float:
        """What finer quadrature would add to the point's value."""
        return self.discretisation.verification.finer_change(point)

    def _keys(self) -> Ints:
        """For the local vertices, the same on any partition."""
        return self.space.input_keys()

    def _define(self, domain: Domain) -> Problem:
        return self.statement.define(domain)

    @contextmanager
    def _assembling(self) -> Iterator[None]:
        with self.statement.stopwatch("assembly"), refusing_depth():
            yield

    def _stated(self, domain: Domain, like: Problem | None) -> tuple[Domain, Problem]:
        """Interior facets need ghost cells, and get a twin of a mesh that has none."""
        problem = like or self._define(domain)
        twinned = has_interior_facets(problem) and domain.dim > 1 and lacks_ghosts(domain.mesh)
        if twinned:
            domain = domain_of(with_ghosts(groups_of(domain).grouped))
        if twinned or like:
            problem = self._define(domain)
        if not has_interior_facets(problem):
            return domain, problem
        tied = dependence.has_foreign_forms(problem, domain.mesh)
        if domain.dim > 1 and (lacks_ghosts(domain.mesh) or (twinned and tied)):
            raise InputError(NO_GHOSTS)
        return domain, problem if tied else with_sides(problem, groups_of(domain).grouped)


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
