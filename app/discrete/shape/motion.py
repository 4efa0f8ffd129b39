"""A level whose nodes move for a while, with its objective assembled where they are."""

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.discrete.assembly import dependence
from app.discrete.mesh_problem import MeshProblem
from app.discrete.objectives.energy import Energy
from app.discrete.shape.band import Band
from app.discrete.shape.bends import Bends
from app.discrete.shape.borders import freedom
from app.discrete.shape.derivative import ShapeDerivative
from app.geometry.distortion import Distortion, by_corner
from app.geometry.measures import centres
from app.numerics.krylov import FIT, Accuracy
from app.numerics.matrix import Matrix, Owner, for_each_component, sparse_rows
from app.numerics.multigrid import Hierarchy
from app.numerics.restricted import RestrictedSolver
from app.protocols import Immovable, Motion, Point
from app.sparsity.balls import Balls

RINGS = 3  # on either side of the edge of a piecewise constant u on a large mesh: it moves little


class MeshMotion(Motion):
    """`destroy` puts the nodes back."""

    def __init__(self, level: MeshProblem, point: Point) -> None:
        self._level = level
        self._objective = level.discretisation.objective
        self._objective.forget()
        options = level.statement.options.motion
        self._dim = level.space.dim
        comm = level.space.comm
        incidence = level.incidence
        self._support = incidence.sites_at(incidence.active(point.u))
        wide = self._dim > 1 and parallel.count(comm, self._support) > options.wide**self._dim
        rings = options.rings[self._dim - 1]
        large = level.vertices.node_count > level.statement.options.copied_nodes
        if level.piecewise_constant and large:
            wide = True
            rings = min(rings, RINGS)
        band = self._band = Band(level, point.u, rings, inside=not wide)
        self._unmoved_cost = parallel.total(comm, incidence.costs[self._support & ~band.sites])
        self._derivative = ShapeDerivative(level, band)
        moving, self._directions = freedom(level, point, band)
        self._nodes = np.flatnonzero(moving)
        self._local = np.flatnonzero(level.vertices.with_ghosts(1.0 * moving))
        self._confine(self._directions)
        self.size = len(self._nodes) * self._dim
        self._placed = self._assembled = False
        self._points = band.points
        self._edges = band.edges
        self._site_edges = band.site_edges_of(band.points)
        self._bends: Bends | None = None
        self._distortion = Distortion(band.edges)
        self._costs = self._cell_costs()
        self._l1_weights = level.objective.l1_weights
        self._metric = self.own(Owner())
        self._width = parallel.total(comm, incidence.sizes[self._support]) ** (1 / incidence.dim)
        self.round_off = 1e-13 + 1e-14 * parallel.largest(comm, np.abs(band.points)) / self._width
        full = self._derivative.of_cost(self._site_edges)
        free = self._part(full)
        if not parallel.dot(comm, free, free) > 1e-20 * parallel.total(comm, full**2):
            raise Immovable("the support's whole edge lies on borders, or on jumps in the data")

    def destroy(self) -> None:
        super().destroy()
        if self._placed:
            self._level.assembler.confine(None)
            self._level.space.place(self._local, self._band.points[self._local])
            self._follow_data()
            self._objective.l1_weights = self._l1_weights
            if self._assembled:
                self._objective.reassemble()
                self._outdate()
                self._objective.forget()  # its memory goes to finer levels
        self._placed = self._assembled = False

    def whole(self, shift: Floats) -> Floats:
        table = np.zeros((self._band.owned, self._dim))
        table[self._nodes] = shift.reshape(-1, self._dim)
        return table.ravel()

    def part(self, whole: Floats) -> Floats:
        return whole.reshape(-1, self._dim)[self._nodes].ravel()

    def rounded(self, shift: Floats, share: float) -> Floats:
        if not (largest := parallel.largest(self._band.comm, np.abs(shift))):
            return shift
        grid = self._width * 2.0 ** np.round(np.log2(share * largest / self._width))
        return self._projected(grid * np.round(shift / grid))

    def place(self, shift: Floats) -> float:
        band = self._band
        points = band.points + band.with_ghosts(self.whole(shift).reshape(-1, self._dim))
        self._level.space.place(self._local, points[self._local])
        self._points = points
        self._edges = band.edges_of(points)
        self._site_edges = band.site_edges_of(points) if band.on_facets else self._edges
        self._placed = True
        if dependence.varies(self._level.problem.weight):
            self._follow_data()
        return self._unmoved_cost + self._derivative.cost(self._site_edges)

    def reassemble(self) -> None:
        level = self._level
        band = self._band
        objective = self._objective
        # Other objectives look at the whole mesh, if only to scale their steps.
        local = isinstance(objective, Energy) and objective.quadratic and not objective.has_kinks
        if local and not (self._assembled or level.piecewise_constant):
            level.assembler.confine(band.cells | self._support)
        self._assembled = True
        self._follow_data()
        objective.reassemble()
        self._outdate()
        if float(level.problem.l1):
            incidence = level.incidence
            sizes = self._site_sizes()
            growth = incidence.shares * incidence.D.transposed_times(sizes) / incidence.lumped_mass
            objective.l1_weights = self._l1_weights * incidence.spread(growth)

    def gradient(self, point: Point) -> Floats:
        return self._part(self._derivative.of_objective(point, self._site_edges))

    def cost_gradient(self) -> Floats:
        return self._part(self._derivative.of_cost(self._site_edges))

    def size_gradient(self, weights: Floats) -> Floats:
        band = self._band
        return self._part(band.by_node(weights[band.sites] * band.sizes(self._site_edges)[1]))

    def balls(self) -> Balls:
        neighbours = self._level.neighbours
        return Balls(neighbours, centres(self._points, neighbours.sites), self._site_sizes())

    def hold(self, sites: Mask) -> None:
        held = self._level.neighbours.nodes_of(sites)[self._nodes]
        self._confine(self._directions * ~held[:, None, None])

    def resist_bends(self, weight: float) -> None:
        if self._level.incidence.dim > 1:  # else the edge consists of points
            self._bends = Bends(self._level, self._band, self._support, weight)

    def distortion(self) -> tuple[float, Floats]:
        found = self._distortion(self._edges)
        value = parallel.total(self._band.comm, np.inf if found is None else found[0] @ self._costs)
        if found is None or value == np.inf:
            return np.inf, np.zeros(self.size)
        self._stiffness = found[2]
        gradient = self._band.by_node(found[1] * self._costs)
        if self._bends:
            bends, by_node = self._bends(self._points)
            value += bends
            gradient += by_node
        return value, self._part(gradient)

    def renew_metric(self, resistance: float) -> None:
        comm = self._band.comm
        dim = self._dim
        own = self._metric.own
        self._metric.destroy()
        first = comm.scan(len(self._nodes)) - len(self._nodes)
        columns = np.broadcast_to(
            (first + np.arange(len(self._nodes)))[:, None, None] * dim + np.arange(dim),
            self._projections.shape,
        ).reshape(-1, dim)
        with Owner() as scratch:
            along, across = (
                scratch.own(sparse_rows(comm, columns, table.reshape(-1, dim), self.size))
                for table in (self._projections, np.eye(dim) - self._projections)
            )
            numbers = self._numbers(first)
            scalar = scratch.own(Matrix(self._laplacian(numbers, resistance)))
            whole = scratch.own(for_each_component(scalar.mat, dim))
            if self._bends:
                bends = scratch.own(self._bends.hessian(self._points, numbers, self.size))
                whole.axpy(resistance, bends, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            metric = own(Matrix(whole.ptap(along)))
            metric.mat.axpy(parallel.largest(comm, scalar.diagonal()), across)
        hierarchy = own(Hierarchy(comm, np.ones(self.size, dtype=bool), (), metric))
        options = self._level.statement.options
        limit = options.motion.direct_limit[dim - 1]
        if self._bends:  # multigrid does not resolve their term of fourth order
            limit = max(limit, options.motion.direct_limit[1])
        self._solver = own(
            RestrictedSolver(metric, options.linear, hierarchy, limit, solid=dim == 3, system=FIT)
        )

    def smoothed(self, gradient: Floats) -> Floats:
        return self._projected(self._solver.solve(gradient, accuracy=Accuracy(1e-9)))

    def _confine(self, projections: Floats) -> None:
        self._projections = projections
        ranks = np.trace(projections, axis1=1, axis2=2)
        self._sliding = np.flatnonzero(ranks < self._dim - 0.5)

    def _cell_costs(self) -> Floats:
        """Beside facets, a cell counts as much as a facet of its width."""
        band = self._band
        incidence = self._level.incidence
        if not band.on_facets:
            return incidence.costs[band.cells]
        weight = incidence.measure / parallel.total(band.comm, incidence.sizes)
        return np.asarray(weight * band.sizes(band.edges)[0] ** (1 - 1 / self._dim))

    def _site_sizes(self) -> Floats:
        sizes = self._level.incidence.sizes.copy()
        sizes[self._band.sites] = self._band.sizes(self._site_edges)[0]
        return sizes

    def _outdate(self) -> None:
        """The dual method starts from what the objective has cached, and Newton's does not."""
        if self._level.piecewise_constant:
            for name in ("origin", "separation"):
                vars(self._objective).pop(name, None)

    def _numbers(self, first: int) -> Ints:
        """For each local vertex its global number among those that move, or -1."""
        numbers = np.full((self._band.owned, 1), -1.0)
        numbers[self._nodes, 0] = first + np.arange(len(self._nodes))
        return self._band.with_ghosts(numbers)[:, 0].astype(np.int64)

    def _laplacian(self, numbers: Ints, resistance: float) -> PETSc.Mat:
        band = self._band
        corners = numbers[band.corners]
        sizes, derivatives = band.sizes(self._edges)
        roots = np.sqrt(self._costs * (1 + resistance * self._stiffness)) / sizes
        gradients = by_corner(derivatives) * roots * (corners >= 0)[:, None]
        columns = np.broadcast_to(corners[:, None], gradients.shape)
        places = columns.reshape(len(corners), -1).T
        values = gradients.reshape(len(corners), -1).T
        with Owner() as scratch:
            gradient = scratch.own(sparse_rows(band.comm, places, values, len(self._nodes)))
            return gradient.transposeMatMult(gradient)

    def _follow_data(self) -> None:
        if old := self._derivative.data:
            new = dependence.nodal_data(self._level.statement.define(self._level.domain))
            if [f.ufl_element() for f in old] != [f.ufl_element() for f in new]:
                raise Immovable("the problem has other data once its nodes have moved")
            for function, fresh in zip(old, new, strict=True):
                function.x.array[:] = fresh.x.array

    def _part(self, table: Floats) -> Floats:
        return self._projected(table[self._nodes].ravel())

    def _projected(self, shift: Floats) -> Floats:
        table = shift.reshape(-1, self._dim)
        sliding = self._sliding
        table[sliding] = np.einsum("nij,nj->ni", self._projections[sliding], table[sliding])
        return shift
