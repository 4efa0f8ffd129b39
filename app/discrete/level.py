"""The levels of a run: the problem on its first mesh, and on each that is made from that."""

from copy import copy as shallow_copy
from functools import cached_property

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.core.errors import LargestKError, Unsuitable
from app.discrete.assembly import dependence
from app.discrete.assembly.sides import has_interior_facets
from app.discrete.checks.sameness import same_problem
from app.discrete.mesh_problem import MeshProblem, Statement
from app.discrete.objectives.dense import Dense
from app.discrete.shape.motion import MeshMotion
from app.discrete.transfer import prolongation
from app.discrete.transfer.carrying import carried
from app.mesh.distribute.replica import replica
from app.mesh.grouped import GroupedMesh, with_points
from app.mesh.refine import refinement
from app.numerics.matrix import Matrix
from app.problem.domain import Domain, domain_of, groups_of
from app.problem.problem import Problem
from app.protocols import Motion, Point


class MeshLevel(MeshProblem):
    """The first level of a run. Each level owns those that are made from it, and each way of
    making one is a subclass. `app.protocols.level.Level` explains the members."""

    parent: "MeshLevel | None" = None
    unmoved: "MeshLevel | None" = None
    is_auxiliary = False

    def __init__(self, statement: Statement, domain: Domain, like: Problem | None = None) -> None:
        self._given = groups_of(domain).grouped  # without the ghost cells that it may get
        super().__init__(statement, domain, like)

    @property
    def depth(self) -> int:
        return len(self.transfers)

    @cached_property
    def copy(self) -> "MeshLevel | None":
        """None if it is too large, or unless the user's function states the same problem on it."""
        if self.vertices.node_count > self.statement.options.copied_nodes:
            return None
        points = self.space.points[: self.space.owned]
        cells = self.vertices.numbers[self.space.cells]
        grouped = groups_of(self.domain).grouped
        copy = self._auxiliary(*replica(grouped, points, cells, self.vertices.node_keys))
        return copy if copy and same_problem(self, copy) else None

    @property
    def copy_for_fit(self) -> "MeshLevel | None":
        """Data that follow the nodes call the user's function, which may expect all ranks."""
        return None if dependence.nodal_data(self.problem) else self.copy

    @cached_property
    def copy_for_search(self) -> "MeshLevel | None":
        copy = self.copy
        comm = self.space.comm
        implicit = self.objective.quadratic and self.problem.state is not None
        most = self.statement.options.dense_unknowns
        if copy and implicit and parallel.count(comm, self.objective.movable) <= most:
            copy = shallow_copy(copy)
            copy.objective = Dense(copy.objective, comm)
        return copy

    def motion(self, point: Point) -> Motion:
        return MeshMotion(self, point)

    def interpolate(self, other: "MeshLevel", u: Floats) -> Floats:
        return carried(other, u, self)

    def prolong(self, coarse: Floats) -> Floats:
        raise NotImplementedError("only a refined level has a parent")

    def finer(self, cells: Mask | None = None) -> "MeshLevel":
        problem = self.problem
        # Boundary conditions name groups too, and are looked up with the objective.
        held = [self.statement.dirichlet, problem.dirichlet, problem.state_dirichlet]
        named = any(groups is not None for groups in [*held, problem.region])
        used = groups_of(self.domain).used or has_interior_facets(problem)
        keeps_groups = named or used or self.statement.keeps_groups
        with self.statement.stopwatch("mesh"):
            grouped, parent_cells = refinement.refine(self._given, cells, keeps_groups)
        return self.own(_Refined(self, domain_of(grouped), parent_cells))

    def coarsened(self, cells: int) -> "MeshLevel | None":
        from app.mesh.generate.coarsening import coarsened  # a run on a unit domain never needs it

        with self.statement.stopwatch("mesh"):
            grouped = coarsened(self._given, cells)
        return None if grouped is None else self._auxiliary(grouped)

    def moved(self, shift: Floats) -> "MeshLevel":
        dim = self.space.dim
        local = np.column_stack([self.vertices.with_ghosts(x) for x in shift.reshape(-1, dim).T])
        points = self.space.geometry_at(self.space.points[:, :dim] + local)
        grouped = with_points(groups_of(self.domain).grouped, points)
        return self.own(_Moved(self, domain_of(grouped)))

    def _auxiliary(self, grouped: GroupedMesh, keys: Ints | None = None) -> "MeshLevel | None":
        """None if any rank refuses the problem there, as it does one that is tied to its mesh."""
        try:
            level = self.own(_Auxiliary(self.statement, domain_of(grouped), keys))
            failed = dependence.has_foreign_tags(level.problem, level.space.mesh)
            failed = failed or not np.isfinite(level.objective.origin.value)
        except LargestKError:
            failed = True
        return None if parallel.anywhere(self.space.comm, failed) else level


class _Refined(MeshLevel):
    """`parent_cells` has the cell of the parent that each of its own was split from."""

    parent: MeshLevel
    is_first = False

    def __init__(self, parent: MeshLevel, domain: Domain, parent_cells: Ints) -> None:
        self.parent = parent
        self.is_auxiliary = parent.is_auxiliary
        self.coarsest = parent.coarsest if parent.parent else parent
        self._parent_cells = parent_cells
        super().__init__(parent.statement, domain, like=parent.problem)
        if self.space.dim > 1:
            with self._assembling():
                self.space.outer_nodes = prolongation.outer_nodes(
                    parent.space, parent.vertices, self.vertices, parent_cells
                )

    def prolong(self, coarse: Floats) -> Floats:
        of_nodes = self.transfers[0].prolongation
        if self.unknowns.plain:
            return of_nodes @ coarse
        tables = [
            prolongation.carry(self._of_sites if part.constant else of_nodes, table)
            for part, table in zip(
                self.unknowns.parts, self.parent.unknowns.split(coarse), strict=True
            )
        ]
        return self.unknowns.join(tables)

    @cached_property
    def _of_sites(self) -> Matrix:
        coarse = self.parent.assembler.sites
        return self.own(
            prolongation.between_sites(coarse, self.assembler.sites, self._parent_cells)
        )

    def _keys(self) -> Ints:
        """They come with the transfer from the parent."""
        parent = self.parent
        transfer, keys = prolongation.connect(
            parent.space, parent.vertices, self.space, self._parent_cells
        )
        self.own(transfer.prolongation)
        self.transfers = [transfer, *parent.transfers]
        return keys


class _Moved(MeshLevel):
    """It keeps the keys and the transfers of the unmoved level."""

    unmoved: MeshLevel
    is_first = False
    is_auxiliary = True

    def __init__(self, unmoved: MeshLevel, domain: Domain) -> None:
        self.unmoved = unmoved
        self.transfers = unmoved.transfers
        self.coarsest = unmoved.coarsest if unmoved.parent else None
        super().__init__(unmoved.statement, domain)

    def _keys(self) -> Ints:
        assert np.array_equal(self.space.cells, self.unmoved.space.cells)
        return self.unmoved.vertices.local_keys


class _Auxiliary(MeshLevel):
    """On a mesh that the user has not asked for: a coarsened one, or a copy. `input_keys` are
    those of a copy's nodes, in the order in which they were given."""

    is_first = False
    is_auxiliary = True

    def __init__(self, statement: Statement, domain: Domain, input_keys: Ints | None) -> None:
        self._input_keys = input_keys
        super().__init__(statement, domain)

    def _keys(self) -> Ints:
        return self.space.input_keys(self._input_keys)

    def _define(self, domain: Domain) -> Problem:
        try:
            return super()._define(domain)
        except Exception as error:  # the user's function, which may fail in any way on this mesh
            raise Unsuitable(f"the problem cannot be stated on another mesh: {error}") from error
