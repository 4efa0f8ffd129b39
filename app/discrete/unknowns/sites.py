"""What the budget pays for: the cells of the mesh, or the facets on which the unknown lives."""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import mesh as dmesh

from app.core.arrays import Floats, Ints, Mask
from app.core.errors import InputError
from app.discrete.assembly.facets import Facets
from app.discrete.assembly.space import Space, facet_corners
from app.geometry.measures import cell_measures, centres
from app.geometry.simplices import Simplices


class Sites:
    """The owned cells of `mesh`, which for facets is a submesh.

    Attributes:
        corners: the nodes of `space` at the corners of each site.
        cells: a cell of the whole mesh that each site belongs to.
        facets: the facets of the whole mesh that are sites, or None if its cells are.
    """

    def __init__(self, space: Space, facets: Facets, on: ufl.Measure | None) -> None:
        self._space = space
        self._all_facets = facets
        self.mesh = space.mesh
        self.dim = space.dim
        self.corners = space.cells
        self.measure = ufl.dx(space.mesh) if on is None else on
        self.cells: Ints = np.arange(len(space.cells))
        self.facets: Mask | None = None
        self.entity_maps: list[dmesh.EntityMap] = []
        if on is not None:
            self._on_facets(on)

    @cached_property
    def sizes(self) -> Floats:
        """Lengths, areas or volumes. The ends of an interval count as one each."""
        if self.dim == 0:
            return np.ones(len(self.cells))
        return cell_measures(self._space.points, self.corners)

    @cached_property
    def centres(self) -> Floats:
        return centres(self._space.points, self.corners)

    def parents(self, coarse: "Sites", parent_cells: Ints) -> Ints:
        """The global number of the site that each of these was split from."""
        parents = parent_cells[self.cells]
        if self.facets is not None:
            # A site's centre has no weight at the corner of its parent cell that is off its facet.
            cells = Simplices(coarse._space.points, coarse._space.cells[parents])
            off = cells.weights(np.arange(len(parents)), self.centres).argmin(axis=1)
            facets = coarse._all_facets.of_cells[parents, off if self.dim else 1 - off]
            parents = coarse.entity_maps[0].sub_topology_to_topology(facets, inverse=True)
        index_map = coarse.mesh.topology.index_map(self.dim)
        return np.asarray(index_map.local_to_global(parents.astype(np.int32)))

    def _on_facets(self, on: ufl.Measure) -> None:
        space = self._space
        facets = self._all_facets
        self.facets = facets.covered(on)
        self.dim = space.dim - 1
        if self.facets is None or not facets.anywhere(self.facets):
            raise InputError("on must name facets of the mesh, as in on=domain.ds('top').")
        chosen = np.flatnonzero(self.facets).astype(np.int32)
        self.mesh, entity_map, _, _ = dmesh.create_submesh(space.mesh, self.dim, chosen)
        self.entity_maps = [entity_map]
        count = self.mesh.topology.index_map(self.dim).size_local
        own = entity_map.sub_topology_to_topology(np.arange(count, dtype=np.int32), inverse=False)
        place = np.zeros(len(self.facets), dtype=np.int64)
        place[facets.of_cells.ravel()] = np.arange(facets.of_cells.size)
        self.cells, sides = np.divmod(place[own], space.dim + 1)
        self.corners = facet_corners(space.cells[self.cells], sides)
