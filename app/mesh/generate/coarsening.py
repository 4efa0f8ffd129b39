"""A coarse mesh of the same domain with the same groups, for a mesh that has no coarser level.

The last rank gathers the facets that outline the domain and its groups, and a sample of the cells.
It triangulates seeds, and adds more wherever the result misses the outline.
"""

import math
import sys
from importlib import import_module
from typing import Any

import numpy as np
from dolfinx.mesh import meshtags

from app.core.arrays import Ints
from app.core.parallel import all_arrive, together
from app.mesh.distribute.scatter import distribute
from app.mesh.generate.coarse.survey import Survey, survey, tag_values
from app.mesh.grouped import GroupedMesh, Groups
from app.mesh.plain import CleanMesh


def coarsened(grouped: GroupedMesh, cells: int) -> GroupedMesh | None:
    """Collective: a mesh of about that many cells, and the same on any number of ranks.

    Features may take it to four times as many, but never past half of the given mesh's. None if
    that is too few to be faithful, and for intervals and surfaces.
    """
    mesh = grouped.mesh
    comm = grouped.mesh.comm
    dim = grouped.mesh.topology.dim
    total = mesh.topology.index_map(dim).size_global
    if dim == 1 or dim != mesh.geometry.dim or not 0 < 2 * cells <= total:
        return None
    cell_values, facet_values = (tag_values(comm, g) for g in (grouped.cells, grouped.facets))
    found = survey(grouped, cell_values, facet_values)
    if comm.bcast("scipy.spatial" not in sys.modules, root=comm.size - 1):
        # The last rank has yet to make this slow import. The others would wait for it now, and
        # make it themselves later to carry the support.
        import_module("scipy.spatial")
    with together(comm):
        try:
            clean = _meshed(found, total / cells, min(4 * cells, total // 2)) if found else None
        finally:
            all_arrive(comm, math.inf)
    if (clean := comm.bcast(clean, root=comm.size - 1)) is None:
        return None
    coarse = distribute(comm, None if comm.rank else clean)
    return GroupedMesh(
        coarse.mesh,
        _renamed(coarse, coarse.cells, grouped.cells, cell_values),
        _renamed(coarse, coarse.facets, grouped.facets, facet_values),
    )


def _meshed(found: Survey, ratio: float, most: int) -> CleanMesh | None:
    # SciPy's spatial package is slow to import, and the other ranks may never need it.
    from app.mesh.generate.coarse.meshing import meshed

    return meshed(found, ratio, most)


def _renamed(coarse: GroupedMesh, numbered: Groups, given: Groups, values: Ints) -> Groups:
    """From the tags' numbers back to their values."""
    if given.tags is None:
        return given
    marked: Any = numbered.tags
    tags = values[marked.values - 1].astype(np.int32)
    return Groups(meshtags(coarse.mesh, marked.dim, marked.indices, tags), given.values)
