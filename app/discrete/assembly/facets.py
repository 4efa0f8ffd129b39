"""Integrals over facets that DOLFINx's own `ds` would pass over: those inside the domain."""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import mesh as dmesh
from numpy.typing import NDArray

from app.core import parallel
from app.core.arrays import Mask
from app.core.errors import InputError
from app.mesh.grouped import cell_facets, from_owners

type Over = ufl.classes.Integral | ufl.Measure


class Facets:
    """Sets of facets, as masks over all that this rank holds."""

    def __init__(self, mesh: dmesh.Mesh) -> None:
        self._mesh = mesh
        self._dim = mesh.topology.dim
        self._sides: list[tuple[Mask, list[tuple[int, NDArray[np.int32]]]]] = []

    @cached_property
    def of_cells(self) -> NDArray[np.int32]:
        """The facets of each owned cell."""
        return cell_facets(self._mesh)[: self._mesh.topology.index_map(self._dim).size_local]

    @cached_property
    def outer(self) -> Mask:
        self._mesh.topology.create_connectivity(self._dim - 1, self._dim)
        return self.marked(dmesh.exterior_facet_indices(self._mesh.topology))

    def covered(self, over: Over) -> Mask | None:
        """The facets that a `ds` names, or None if the user has listed them by hand."""
        tags = over.subdomain_data()
        values = over.subdomain_id()
        if values == "everywhere":
            return self.outer
        if not isinstance(tags, dmesh.MeshTags):
            return None
        if tags.dim != self._dim - 1:
            raise InputError("a ds measure was given tags that do not mark facets.")
        return self.marked(tags.indices[np.isin(tags.values, values)])

    def anywhere(self, facets: Mask) -> bool:
        return parallel.anywhere(self._mesh.comm, facets)

    def from_each_side(self, integral: ufl.classes.Integral, facets: Mask) -> ufl.classes.Integral:
        """The integral over these facets from each cell beside them. That needs no ghost cells."""
        # Equal sets share their list, and so one compiled form.
        sides = next((s for known, s in self._sides if not self.anywhere(known != facets)), None)
        if sides is None:
            sides = [(0, np.argwhere(facets[self.of_cells]).astype(np.int32).ravel())]
            self._sides.append((facets, sides))
        return integral.reconstruct(subdomain_id=0, subdomain_data=sides)

    def marked(self, facets: NDArray) -> Mask:
        self._mesh.topology.create_entities(self._dim - 1)
        index_map = self._mesh.topology.index_map(self._dim - 1)
        marks = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
        marks[facets] = 1
        return from_owners(index_map, marks) > 0
