"""The incidence D of sites and nodes, and the norms of w = D|u|."""

from functools import cached_property, reduce
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.numerics.matrix import Owner
from app.sparsity.corner_sums import CornerSums
from app.sparsity.keys import scramble


class Coefficients(NamedTuple):
    """For each coefficient its node, and which of that node's it is: components, further unknowns
    and time steps are more coefficients on the same nodes."""

    nodes: Ints
    slots: Ints


class Incidence(Owner):
    """A cell here is a site: anything that the budget pays for, with its cost as its measure.

    `sites` lists the local nodes of each owned cell: owned nodes first, then the `ghosts`, which
    are given by their global numbers. `keys` names all local nodes. Unless the sites are simplices
    that cost their size, `geometry` has their dimension, their sizes and each node's share of them.
    Without `coefficients` each node has one.
    """

    def __init__(
        self,
        comm: parallel.Comm,
        sites: NDArray,
        costs: Floats,
        keys: Ints,
        ghosts: Ints,
        geometry: tuple[int, Floats, Floats] | None = None,
        coefficients: Coefficients | None = None,
    ) -> None:
        self.comm = comm
        self.sites = sites
        self.costs = costs
        self.corners = sites.shape[1]
        self.owned = len(keys) - len(ghosts)
        self.local_keys = keys
        self.node_keys = keys[: self.owned]
        self.site_keys = scramble(reduce(np.add, (keys[corner] for corner in sites.T)))
        self._node_of = None if coefficients is None else coefficients.nodes
        self.slots: Ints = np.broadcast_to(0, self.owned)
        self.keys = self.node_keys
        if coefficients is not None:
            self.slots = coefficients.slots
            self.keys = scramble(self.spread(self.node_keys) + self.slots)
        self._ghosted = self.own(
            PETSc.Vec().createGhost(ghosts.astype(PETSc.IntType), (self.owned, None), comm=comm)
        )
        self.numbers = np.concatenate([np.arange(*self._ghosted.getOwnershipRange()), ghosts])
        self.D = self.own(CornerSums(sites, self._ghosted, len(keys)))
        self.patches = self.D.transposed_times(costs)
        self.dim = self.corners - 1
        self.sizes = costs
        self.lumped_mass = self.lumped_cost = self.patches / self.corners
        self.shares: Floats | float = 1 / self.corners
        if geometry is not None:
            self.dim, self.sizes, self.shares = geometry
            self.lumped_mass = self.shares * self.D.transposed_times(self.sizes)
            self.lumped_cost = self.shares * self.patches
        self.measure = parallel.total(comm, costs)
        self.node_count = int(parallel.total(comm, self.owned))
        self.site_count = int(parallel.total(comm, len(sites)))

    @cached_property
    def fingerprint(self) -> int:
        """Equal for equal meshes, however they are partitioned."""
        return int(parallel.reduce(self.comm, np.array([(self.site_keys >> 40).sum()]))[0])

    def places(self, keys: Ints) -> Ints:
        """Where the coefficients with these keys are, on this rank."""
        order = np.argsort(self.keys)
        return order[np.searchsorted(self.keys, keys, sorter=order)]

    def pool(self, x: Floats) -> Floats:
        """The sum over each node's coefficients."""
        if self._node_of is None:
            return x
        return np.bincount(self._node_of, x, self.owned).astype(float, copy=False)

    def spread[T: NDArray](self, nodal: T) -> T:
        """For each coefficient the value of its node."""
        return nodal if self._node_of is None else cast(T, nodal[self._node_of])

    def active(self, u: Floats | Mask) -> Mask:
        """The nodes with a coefficient that is not zero."""
        return u != 0 if self._node_of is None else self.pool(1.0 * (u != 0)) > 0

    def signed(self, u: Floats) -> Floats:
        """Zero where a node is; only a single coefficient gives it a sign."""
        return u if self._node_of is None else self.pool(np.abs(u))

    def with_ghosts(self, x: Floats) -> Floats:
        self._ghosted.array_w[:] = x
        self._ghosted.ghostUpdate()
        with self._ghosted.localForm() as local:
            return local.array_r.copy()

    def site_values(self, u: Floats) -> Floats:
        """The paper's w = D|u|."""
        return self.D @ self.pool(np.abs(u))

    def site_maxima(self, x: Floats, sites: Mask) -> Floats:
        """The largest corner value in the marked sites, and zero in the others."""
        local = self.with_ghosts(x)
        maxima = np.zeros(len(sites))
        maxima[sites] = reduce(np.maximum, (local[corner] for corner in self.sites[sites].T))
        return maxima

    def node_maxima(self, values: Floats, sites: Mask) -> Floats:
        """For each node the largest of the non-negative values in the marked sites around it."""
        with self._ghosted.localForm() as local:
            maxima = local.array_w
            maxima[:] = 0
            for corner in self.sites[sites].T:
                np.maximum.at(maxima, corner, values[sites])
        self._ghosted.ghostUpdate(PETSc.InsertMode.MAX, PETSc.ScatterMode.REVERSE)
        return self._ghosted.array_r.copy()

    def owners_of(self, nodes: NDArray) -> Mask:
        """The owned nodes that any rank lists among its local ones."""
        with self._ghosted.localForm() as local:
            local.set(0.0)
            local.array_w[nodes] = 1.0
        self._ghosted.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return self._ghosted.array_r > 0

    def sites_at(self, nodes: Mask) -> Mask:
        return (self.D @ nodes) > 0

    def nodes_of(self, sites: Mask) -> Mask:
        return self.D.transposed_times(sites) > 0

    def enclosed_by(self, sites: Mask) -> Mask:
        """The nodes that may be non-zero in a function supported on these sites."""
        return ~self.nodes_of(~sites)

    def grow(self, nodes: Mask, rings: int) -> Mask:
        for _ in range(rings):
            nodes = self.nodes_of(self.sites_at(nodes))
        return nodes

    def average(self, x: Floats) -> Floats:
        """The mean of x over the sites around each node."""
        return self.D.transposed_times(self.costs * (self.D @ x)) / (self.corners * self.patches)

    def support_measure(self, u: Floats | Mask) -> float:
        """The L0 norm of u, which is that of w."""
        return self.measure_of(self.active(u))

    def measure_of(self, nodes: Mask) -> float:
        return parallel.total(self.comm, self.costs[self.sites_at(nodes)])
