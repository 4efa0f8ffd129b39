"""A level whose nodes move for a while, with its objective assembled where they are."""

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats
from app.discrete.assembly import dependence
from app.discrete.level import MeshLevel
from app.discrete.objectives.energy import Energy
from app.discrete.shape.band import Band
from app.discrete.shape.borders import freedom
from app.discrete.shape.derivative import ShapeDerivative
from app.geometry.distortion import Distortion, by_corner
from app.numerics.krylov import Accuracy
from app.numerics.matrix import Matrix, Owner, for_each_component, sparse_rows
from app.numerics.multigrid import Hierarchy
from app.numerics.restricted import RestrictedSolver
from app.protocols.motion import Immovable, Motion
from app.protocols.objective import Point

RINGS = {1: 6, 2: 5, 3: 2}  # of nodes beyond the support that move with it
WIDE = 200  # cells across a support whose inside stays put, as its edge has only jags to lose
DIRECT_LIMIT = {1: np.inf, 2: 400_000, 3: 10_000}  # for the metric


class MeshMotion(Motion):
    """`destroy` puts the nodes back."""

    def __init__(self, level: MeshLevel, point: Point) -> None:
        super().__init__()
        self._level = level
        self._dim = level.space.dim
        comm = level.space.comm
        level.discretisation.objective.forget()
        incidence = level.incidence
        self._support = incidence.sites_at(incidence.active(point.u))
        wide = self._dim > 1 and parallel.count(comm, self._support) > WIDE**self._dim
        band = self._band = Band(level, point.u, RINGS[self._dim], inside=not wide)
        self._unmoved_cost = parallel.total(comm, incidence.costs[self._support & ~band.cells])
        self._derivative = ShapeDerivative(level, band)
        moving, self._projections = freedom(level, point, band)
        self._nodes = np.flatnonzero(moving)
        self._local = np.flatnonzero(level.vertices.with_ghosts(1.0 * moving))
        self._sliding = np.flatnonzero(
            np.trace(self._projections, axis1=1, axis2=2) < self._dim - 0.5
        )
        self.size = len(self._nodes) * self._dim
        self._placed = False
        self._assembled = False
        self._edges = band.edges
        self._distortion = Distortion(band.edges)
        self._costs = level.incidence.costs[band.cells]
        self._slopes = level.objective.l1_weights
        self._metric = self.own(Owner())
        width = parallel.total(comm, incidence.sizes[self._support]) ** (1 / self._dim)
        self._width = width
        self.round_off = 1e-13 + 1e-14 * parallel.largest(comm, np.abs(band.points)) / width
        full = self._derivative.of_cost(band.edges)
        if not self._dot(self._part(full)) > 1e-20 * parallel.total(comm, full**2):
            raise Immovable("the support's whole edge lies on borders, or on jumps in the data")

    def destroy(self) -> None:
        super().destroy()
        if self._placed:
            self._level.assembler.confine(None)
            self._level.space.place(self._local, self._band.points[self._local])
            self._follow_data()
            self._level.objective.l1_weights = self._slopes
            if self._assembled:
                self._level.discretisation.objective.reassemble()
                self._level.discretisation.objective.forget()  # its memory goes to finer levels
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
        self._edges = band.edges_of(points)
        self._placed = True
        if dependence.varies(self._level.problem.weight):
            self._follow_data()
        return self._unmoved_cost + self._derivative.cost(self._edges)

    def reassemble(self) -> None:
        level = self._level
        band = self._band
        objective = self._level.discretisation.objective
        # Other objectives look at the whole mesh, if only to scale their steps.
        local = isinstance(objective, Energy) and objective.quadratic and not objective.has_kinks
        if local and not self._assembled:
            level.assembler.confine(band.cells | self._support)
        self._assembled = True
        self._follow_data()
        objective.reassemble()
        if float(level.problem.l1):
            incidence = level.incidence
            sizes = level.incidence.sizes.copy()
            sizes[band.cells] = band.sizes(self._edges)[0]
            growth = incidence.shares * incidence.D.transposed_times(sizes) / incidence.lumped_mass
            objective.l1_weights = self._slopes * incidence.spread(growth)

    def gradient(self, point: Point) -> Floats:
        return self._part(self._derivative.of_objective(point, self._edges))

    def cost_gradient(self) -> Floats:
        return self._part(self._derivative.of_cost(self._edges))

    def distortion(self) -> tuple[float, Floats]:
        found = self._distortion(self._edges)
        value = parallel.total(self._band.comm, np.inf if found is None else found[0] @ self._costs)
        if found is None or value == np.inf:
            return np.inf, np.zeros(self.size)
        self._stiffness = found[2]
        return value, self._part(self._band.by_node(found[1] * self._costs))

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
            scalar = scratch.own(Matrix(self._laplacian(first, resistance)))
            metric = own(Matrix(scratch.own(for_each_component(scalar.mat, dim)).ptap(along)))
            metric.mat.axpy(parallel.largest(comm, scalar.diagonal()), across)
        self._everywhere = np.ones(self.size, dtype=bool)
        hierarchy = own(Hierarchy(comm, metric, self._everywhere, ()))
        self._solver = own(
            RestrictedSolver(
                comm,
                metric,
                hierarchy,
                direct_limit=DIRECT_LIMIT[dim],
                solid=dim == 3,
                prefix="fit_",
            )
        )

    def smoothed(self, slope: Floats) -> Floats:
        return self._projected(self._solver.solve(self._everywhere, slope, Accuracy(1e-9)))

    def _laplacian(self, first: int, resistance: float) -> PETSc.Mat:
        band = self._band
        numbers = np.full((self._band.owned, 1), -1.0)
        numbers[self._nodes, 0] = first + np.arange(len(self._nodes))
        corners = band.with_ghosts(numbers)[:, 0].astype(np.int64)[band.corners]
        sizes, slopes = band.sizes(self._edges)
        roots = np.sqrt(self._costs * (1 + resistance * self._stiffness)) / sizes
        gradients = by_corner(slopes) * roots * (corners >= 0)[:, None]
        columns = np.broadcast_to(corners[:, None], gradients.shape)
        places = columns.reshape(len(corners), -1).T
        values = gradients.reshape(len(corners), -1).T
        with Owner() as scratch:
            gradient = scratch.own(sparse_rows(band.comm, places, values, len(self._nodes)))
            return gradient.transposeMatMult(gradient)

    def _follow_data(self) -> None:
        if old := self._derivative.data:
            new = dependence.nodal_data(self._level.stated_again())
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

    def _dot(self, x: Floats) -> float:
        return parallel.dot(self._band.comm, x, x)
