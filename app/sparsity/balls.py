"""Distances between sites, and which of them a ball of a given size can reach.

A site stands for its centre. Distances are straight lines, and are measured from the sites at the
edge of a set, so a ball may stick out of the domain.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.sparsity.incidence import Incidence
from app.sparsity.knapsack import quantised


@dataclass(frozen=True)
class Balls:
    """`neighbours` is the incidence of the sites and the mesh's vertices."""

    neighbours: Incidence
    centres: Floats
    sizes: Floats

    @cached_property
    def widths(self) -> Floats:
        """Of each site: the short side of a right-angled simplex of its size."""
        dim = self.neighbours.dim
        return np.asarray((math.factorial(dim) * self.sizes) ** (1 / max(dim, 1)))

    def usual_width(self, sites: Mask) -> float:
        """The mean over these, by their sizes. It is the same on every partition."""
        sums = np.array([self.sizes[sites] @ self.widths[sites], self.sizes[sites].sum()])
        weighted, size = parallel.reduce(self.neighbours.comm, sums)
        return float(quantised(np.array([weighted / size]))[0]) if size else 0.0

    def edge(self, sites: Mask) -> Mask:
        """The sites on either side of the edge of these."""
        neighbours = self.neighbours
        return neighbours.sites_at(neighbours.nodes_of(sites) & neighbours.nodes_of(~sites))

    def distances(self, sites: Mask, reach: float) -> Floats:
        """From these sites; infinite beyond the `reach`."""
        from scipy.spatial import KDTree  # a run without rules does without SciPy

        distances = np.where(sites, 0.0, np.inf)
        sources = self._near(self.centres[sites & self.edge(sites)], reach)
        if len(sources):
            tree = KDTree(sources, balanced_tree=False)
            asked = ~sites & self._in_bins_beside(sources, reach)
            distances[asked] = tree.query(self.centres[asked], distance_upper_bound=reach)[0]
        return distances

    def dilated(self, sites: Mask, radius: float) -> Mask:
        if not radius:
            return sites
        # The margin settles exact ties, which regular meshes have, alike on every partition.
        return np.isfinite(self.distances(sites, radius * (1 + 1e-6)))

    def core(self, sites: Mask, radius: float) -> Mask:
        """The centres of the balls that lie within these sites."""
        return ~self.dilated(~sites, radius)

    def unreached(self, sites: Mask, radius: float, slack: float) -> Mask:
        """Those of the sites that no such ball comes within `slack` times their width of."""
        core = self.core(sites, radius)
        margins = radius + slack * self.widths
        farthest = parallel.largest(self.neighbours.comm, margins[sites])
        return sites & (self.distances(core, farthest * (1 + 1e-5)) > margins * (1 + 1e-6))

    def mean(self, values: Floats, passes: int) -> Floats:
        """Over the neighbours, again and again: a Gaussian of about √passes / 2 widths."""
        neighbours = self.neighbours
        for _ in range(passes):
            nodal = neighbours.D.transposed_times(self.sizes * values) / self._patches
            values = (neighbours.D @ nodal) / neighbours.corners
        return values

    @cached_property
    def _patches(self) -> Floats:
        patches = self.neighbours.D.transposed_times(self.sizes)
        return np.where(patches > 0, patches, 1.0)  # a vertex may lie on no site

    @cached_property
    def _boxes(self) -> list[tuple[Floats, Floats]]:
        box = self.centres.min(axis=0, initial=np.inf), self.centres.max(axis=0, initial=-np.inf)
        return list(self.neighbours.comm.allgather(box))

    def _in_bins_beside(self, sources: Floats, reach: float) -> Mask:
        """At least the sites within reach of them. It spares the tree most of its queries."""
        from scipy.ndimage import maximum_filter

        if not (len(self.centres) and np.isfinite(reach)):
            return np.ones(len(self.centres), dtype=bool)
        low, side, shape, bins = self._bins
        occupied = np.zeros(shape, dtype=bool)
        places = np.clip((sources - low) // side, 0, np.subtract(shape, 1)).astype(int)
        occupied[tuple(places.T)] = True
        return np.asarray(maximum_filter(occupied, 2 * math.ceil(reach / side) + 1).ravel()[bins])

    @cached_property
    def _bins(self) -> tuple[Floats, float, tuple[int, ...], Ints]:
        """A grid over this rank's sites with fewer bins than these: its corner, the side of a bin,
        its shape, and the bin of each site."""
        low = self.centres.min(axis=0)
        extents = self.centres.max(axis=0) - low
        across = (len(self.centres) / 4) ** (1 / max(int(np.count_nonzero(extents)), 1))
        side = float(extents.max()) / across or 1.0
        places = ((self.centres - low) // side).astype(int)
        shape = tuple(places.max(axis=0) + 1)
        return low, side, shape, np.asarray(np.ravel_multi_index(tuple(places.T), shape))

    def _near(self, points: Floats, reach: float) -> Floats:
        """Of all ranks' points, those that may be within reach of this one's sites."""
        for_each = [
            points[((points >= low - reach) & (points <= high + reach)).all(axis=1)]
            for low, high in self._boxes
        ]
        return np.concatenate(self.neighbours.comm.alltoall(for_each))
