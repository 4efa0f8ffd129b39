"""Carry the unknowns between levels whose meshes are neither nested nor partitioned alike."""

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.discrete.assembly.space import Space
from app.discrete.mesh_problem import MeshProblem
from app.discrete.transfer.candidate import on_support
from app.discrete.transfer.interpolation import ASKEW, Source, interpolated, inwards, nudges, places
from app.geometry.patch import Patch, blend
from app.geometry.sides import Sides
from app.geometry.walls import NearestWalls


def carried(source: MeshProblem, u: Floats, target: MeshProblem) -> Floats:
    """Collective: the interpolant's coefficients, for two levels of one problem.

    It is exactly zero outside the support, and a node on a slit takes the value of its own side.
    On triangles or tetrahedra that fill their space, points up to about three cells beyond the
    source's mesh take the nearest value.
    """
    space = source.space
    sites = source.assembler.sites
    points = space.points[:, : space.mesh.geometry.dim]
    chosen, given = on_support(source, u)
    tables = []
    for part, values in zip(source.unknowns.parts, given, strict=True):
        steps = list(values[:, chosen] if part.constant else values)
        patch = Patch(points, sites.corners[chosen], steps, part.constant)
        function = Source(part.name, patch, space.comm, is_support=True)
        table = interpolated(target, function, part.constant)
        if 1 < sites.dim == points.shape[1]:
            _from_walls(space, values, part.constant, target, table)
        tables.append(np.nan_to_num(table))
    return target.unknowns.join(tables)


def _from_walls(
    space: Space, values: Floats, constant: bool, target: MeshProblem, table: Floats
) -> None:
    """Mend the table where the two meshes follow a curved boundary or slit differently. The
    source's boundary is copied to all ranks, but only if the function is not zero there."""
    comm = space.comm
    dim = space.dim
    cells, nodes, apexes = space.walls()
    given = values[:, cells[:, None] if constant else nodes].swapaxes(0, 1)
    if not parallel.anywhere(comm, given):
        return
    x = space.points[:, :dim]
    corners, tips, given = (parallel.joined(comm, own) for own in (x[nodes], x[apexes], given))
    points = places(target, constant)[:, :dim]
    on_wall = np.zeros(len(points), dtype=bool)
    if constant:
        points = points + nudges(target, constant)[:, :dim]
    else:
        on_wall = target.space.outer_nodes
    found = ~np.isnan(table[0, :, 0])
    open_rows = np.flatnonzero(on_wall | ~found)
    walls = Sides(corners, tips, np.ones(len(tips), dtype=np.int64))
    nearest = NearestWalls(walls, given.any(axis=(1, 2, 3)), points[open_rows], found[open_rows])

    rows = open_rows[nearest.rows]
    at_slit = nearest.at_slit & on_wall[rows]
    chosen = at_slit | (nearest.beyond & ~found[rows])
    rows = rows[chosen]
    sides = np.broadcast_to(ASKEW[:dim], (len(rows), dim))
    if parallel.anywhere(comm, at_slit):
        sides = inwards(target)[rows, :dim]
    wall, weights = nearest.places(chosen, sides)
    table[:, rows] = [blend(step, weights) for step in given[wall].transpose(1, 2, 0, 3)]
