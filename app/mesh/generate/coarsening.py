"""A coarse mesh of the same domain with the same groups, for a mesh that has no coarser level.

The last rank gathers the facets that outline the domain and its groups, and a sample of the cells.
It triangulates seeds, and adds more wherever the result misses the outline.

gmsh, given the same outline, took 3 to 6 times as long on plain domains. It kept every corner of an
interface that zigzags, which gave more cells than the fine mesh had, and made no mesh at a slit.
"""

import math
import sys
from importlib import import_module

import numpy as np

from app.core.arrays import Ints
from app.core.parallel import all_arrive, together
from app.mesh.distribute.scatter import distribute
from app.mesh.generate.coarse.options import CoarseOptions
from app.mesh.generate.coarse.survey import survey, tag_values
from app.mesh.grouped import UNTAGGED, GroupedMesh, Groups

_USUAL = CoarseOptions()


def coarsened(
    grouped: GroupedMesh, cells: int, options: CoarseOptions = _USUAL
) -> GroupedMesh | None:
    """Collective: a mesh of about that many cells, and the same on any number of ranks.

    Features may take it to four times as many, but never past half of the given mesh's. None if
    that is too few to be faithful, and for intervals and surfaces.
    """
    mesh = grouped.mesh
    comm = mesh.comm
    dim = mesh.topology.dim
    total = mesh.topology.index_map(dim).size_global
    if dim == 1 or dim != mesh.geometry.dim or not 0 < 2 * cells <= total:
        return None
    cell_values, facet_values = (tag_values(comm, g) for g in (grouped.cells, grouped.facets))
    found = survey(grouped, cell_values, facet_values, options)
    if comm.bcast("scipy.spatial" not in sys.modules, root=comm.size - 1):
        # The last rank has yet to make this slow import. The others would wait for it now, and
        # make it themselves later to carry the support.
        import_module("scipy.spatial")
    clean = None
    with together(comm):
        try:
            if found:
                from app.mesh.generate.coarse.meshing import meshed  # loads SciPy

                clean = meshed(found, total / cells, min(4 * cells, total // 2), options)
        finally:
            all_arrive(comm, math.inf)
    if (clean := comm.bcast(clean, root=comm.size - 1)) is None:
        return None
    coarse = distribute(comm, None if comm.rank else clean)

    def renamed(numbered: Groups, given: Groups, values: Ints, dim: int) -> Groups:
        """From the tags' numbers back to their values."""
        if given.tags is None:
            return given
        numbers = numbered.by_entity(coarse.mesh, dim).clip(min=0)
        return given.on(coarse.mesh, dim, np.append(UNTAGGED, values)[numbers])

    by_cell = renamed(coarse.cells, grouped.cells, cell_values, dim)
    by_facet = renamed(coarse.facets, grouped.facets, facet_values, dim - 1)
    return GroupedMesh(coarse.mesh, by_cell, by_facet)
