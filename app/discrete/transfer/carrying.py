"""Carry the unknowns between levels whose meshes are neither nested nor partitioned alike.

The target's points travel to the ranks whose part of the support may hold them. Only the source's
boundary is copied to all ranks, and only if the function is not zero there.
"""

import itertools

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.core.parallel import Comm
from app.discrete.assembly.space import Space
from app.discrete.level import MeshLevel
from app.discrete.transfer.candidate import from_candidate, to_candidate
from app.discrete.transfer.resampling import places
from app.geometry.locating import boxes, located
from app.geometry.sides import Sides
from app.geometry.walls import NearestWalls

_BINS = {2: 256, 3: 40}  # along each axis of the grid that says where a rank has support
_ASKEW = np.array([0.7236, 0.5413, 0.4283])  # along no usual facet


def carried(source: MeshLevel, u: Floats, target: MeshLevel) -> Floats:
    """Collective: the interpolant's coefficients, for two levels of one problem.

    It is exactly zero outside the support. Points up to about three cells beyond the source's mesh
    take the nearest value, and a node on a slit takes that of its own side. Unknowns on facets,
    intervals and surfaces take the slower way of a candidate, which does neither.
    """
    dim = source.space.mesh.geometry.dim
    if dim == 1 or source.assembler.sites.dim != dim:
        return from_candidate(target, to_candidate(source, u))[0]
    tables = []
    for part, table in zip(source.unknowns.parts, source.unknowns.split(u), strict=True):
        steps, count, width = table.shape
        columns = table.swapaxes(1, 2).reshape(steps * width, count)
        if not part.constant:
            columns = np.array([source.vertices.with_ghosts(column) for column in columns])
        columns = _carried(_Function(source.space, columns, part.constant), target)
        tables.append(columns.reshape(steps, width, columns.shape[1]).swapaxes(1, 2))
    return target.unknowns.join(tables)


class _Function:
    """`columns` has a row for each step and component, with values by local node or owned cell."""

    def __init__(self, space: Space, columns: Floats, constant: bool) -> None:
        self.space = space
        self.columns = columns
        self.constant = constant

    def support(self) -> Ints:
        active = self.columns.any(axis=0)
        if not self.constant:
            active = np.any([active[corner] for corner in self.space.cells.T], axis=0)
        return np.flatnonzero(active)

    def at_corners(self, cells: Ints, nodes: NDArray) -> Floats:
        """By column, corner and cell."""
        return self.columns[:, cells[None] if self.constant else nodes.T]


def _carried(function: _Function, target: MeshLevel) -> Floats:
    space = function.space
    comm = function.space.comm
    dim = function.space.dim
    points = np.ascontiguousarray(places(target, function.constant)[:, :dim].T)
    if function.constant:
        # The order of the cells, which varies with the partition, must not choose a facet's side.
        points = points + 1e-6 * _ASKEW[:dim, None] * target.assembler.sites.sizes ** (1 / dim)
    nodes = np.ascontiguousarray(space.points[:, :dim].T)
    support = function.support()
    cells = space.cells[support]
    sent = _routes(comm, nodes, cells, points)
    asked = comm.alltoall([points.take(rows, axis=1) for rows in sent])

    there = np.hstack(asked)
    answers = np.full((len(function.columns), there.shape[1]), np.nan)
    for point, cell, weights in located(nodes, cells, there):
        answers[:, point] = _blend(function.at_corners(support[cell], cells[cell]), weights)
    replies = np.split(answers, np.cumsum([part.shape[1] for part in asked])[:-1], axis=1)

    values = np.full((len(answers), points.shape[1]), np.nan)
    for rows, reply in zip(sent, comm.alltoall(replies), strict=True):
        found = ~np.isnan(reply[0])
        values[:, rows[found]] = reply[:, found]
    _from_walls(function, target, points.T, values)
    values[np.isnan(values)] = 0.0
    return values


def _blend(corners: Floats, weights: Floats) -> Floats:
    """Round-off must not take a value past a bound that its corners keep."""
    return (corners * weights).sum(axis=1).clip(corners.min(axis=1), corners.max(axis=1))


def _routes(comm: Comm, nodes: Floats, cells: NDArray, points: Floats) -> list[Ints]:
    """For each rank, the points in the bins that its cells reach into."""
    dim = len(nodes)
    bins = _BINS[len(nodes)]
    ends = np.array([-nodes.min(axis=1, initial=np.inf), nodes.max(axis=1, initial=-np.inf)])
    below, above = parallel.reduce(comm, ends, MPI.MAX)[..., None]

    def binned(x: Floats, shift: float = 0) -> NDArray:
        return ((x + below) * (bins / (above + below)) + shift).clip(0, bins - 1).astype(np.int16)

    low = boxes(binned(nodes, -1e-3), cells)[0]
    high = boxes(binned(nodes, 1e-3), cells)[1] + 1
    # Boxes are entered in the grid by signs at their corners.
    shape = (bins + 1,) * dim
    steps = np.zeros((bins + 1) ** dim, dtype=np.int64)
    for sides in itertools.product((0, 1), repeat=dim):
        corner = tuple((low, high)[side][axis] for axis, side in enumerate(sides))
        steps += (-1) ** sum(sides) * np.bincount(
            np.ravel_multi_index(corner, shape), minlength=len(steps)
        )
    grid = steps.reshape(shape)
    for axis in range(dim):
        grid = grid.cumsum(axis)
    place = np.ravel_multi_index(tuple(binned(points)), shape)
    masks = comm.allgather(np.packbits(grid > 0))
    return [np.flatnonzero(np.unpackbits(mask)[place]) for mask in masks]


def _from_walls(function: _Function, target: MeshLevel, points: Floats, values: Floats) -> None:
    """Set the values beyond the source's boundary, and on its slits."""
    comm = function.space.comm
    dim = function.space.dim
    cells, nodes, apexes = function.space.walls()
    given = function.at_corners(cells, nodes)
    if not parallel.anywhere(comm, given):
        return
    x = function.space.points[:, :dim]
    parts = zip(*comm.allgather((x[nodes], x[apexes], given.T)), strict=True)
    corners, tips, given = map(np.concatenate, parts)
    on_wall = np.zeros(len(points), dtype=bool)
    if not function.constant:
        on_wall = target.space.outer_nodes
    found = ~np.isnan(values[0])
    open_rows = np.flatnonzero(on_wall | ~found)
    walls = Sides(corners, tips, np.ones(len(tips), dtype=np.int64))
    nearest = NearestWalls(walls, given.any(axis=(1, 2)), points[open_rows], found[open_rows])

    rows = open_rows[nearest.rows]
    at_slit: Mask = nearest.at_slit & on_wall[rows]
    chosen = at_slit | (nearest.beyond & ~found[rows])
    rows = rows[chosen]
    inwards = np.broadcast_to(_ASKEW[:dim], (len(rows), dim))
    if parallel.anywhere(comm, at_slit):
        inwards = _around(target)[rows, :dim] - points[rows]
    wall, weights = nearest.places(chosen, inwards)
    values[:, rows] = _blend(given[wall].T, weights)


def _around(level: MeshLevel) -> Floats:
    """The centre of the cells around each owned node."""
    cells = level.vertices
    sums = [cells.D.transposed_times(cells.costs * x) for x in level.centres.T]
    return np.transpose(sums / cells.D.transposed_times(cells.costs))
