"""A level's coefficients for a function on other simplices, partitioned in any way.

They are tables by step, owned vertex or site, and component, with NaN outside. The level's points
travel to the ranks whose simplices may hold them, so that no mesh is gathered.
"""

from dataclasses import dataclass, field

from mpi4py import MPI

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Ints
from app.discrete.mesh_problem import MeshProblem
from app.geometry.boxes import Boxes
from app.geometry.patch import Patch

ASKEW = np.array([0.7236, 0.5413, 0.4283])  # along no usual facet
_NUDGE = 1e-6  # of a cell: far above round-off, and far below any feature
_BINS = 16  # along each axis, in which a rank says where its simplices are


@dataclass(frozen=True)
class Source:
    """One function, of which each rank of `comm` has a `patch`. By default it has all of it.

    Attributes:
        is_support: whether its mesh goes on beyond the patches, with zeros.
    """

    name: str
    patch: Patch
    comm: parallel.Comm = field(default_factory=lambda: MPI.COMM_SELF)
    is_support: bool = False


def places(level: MeshProblem, constant: bool) -> Floats:
    """Where a table's rows are a function's values; three columns."""
    return level.centres if constant else level.space.points[: level.space.owned]


def interpolated(level: MeshProblem, source: Source, constant: bool) -> Floats:
    """The table at the level's sites if `constant`, or else at its vertices. Collective."""
    points = places(level, constant)
    shifts = nudges(level, constant)
    table = _values(source, points, shifts)
    # A point on the source's boundary may have been nudged out of it.
    lost = np.isnan(table[0, :, 0]) & shifts.any(axis=1)
    if not source.is_support and parallel.anywhere(source.comm, lost):
        table[:, lost] = _values(source, points[lost], 0 * shifts[lost])
    return table


def nudges(level: MeshProblem, constant: bool) -> Floats:
    """Towards the side whose value each place takes, where a function jumps. The order of the
    cells, which varies with the partition, must not choose it. Collective."""
    sites = level.assembler.sites
    if not constant:
        return _NUDGE * off_slits(level)
    sizes = sites.sizes ** (1 / sites.dim) if sites.dim else 0 * sites.sizes
    return _NUDGE * ASKEW * sizes[:, None]


def off_slits(level: MeshProblem) -> Floats:
    """As `inwards` for a vertex that shares its place with another, and else zero. Collective."""
    comm = level.space.comm
    points = places(level, False)
    outer = np.flatnonzero(level.space.outer_nodes)
    both = np.vstack([points[outer], parallel.joined(comm, points[outer])])
    _, group, counts = np.unique(both, axis=0, return_inverse=True, return_counts=True)
    twins = outer[counts[group.ravel()[: len(outer)]] > 2]
    steps = np.zeros(points.shape)
    if parallel.anywhere(comm, len(twins)):
        steps[twins] = inwards(level)[twins]
    return steps


def inwards(level: MeshProblem) -> Floats:
    """From each owned vertex to the centre of the cells around it. Collective."""
    return at_vertices(level, level.centres) - places(level, False)


def at_vertices(level: MeshProblem, values: Floats) -> Floats:
    """Around each owned vertex, the mean of a row of values for each cell. Collective."""
    cells = level.vertices
    sums = [cells.D.transposed_times(cells.costs * column) for column in values.T]
    return np.transpose(sums / cells.patches)


def _values(source: Source, points: Floats, shifts: Floats) -> Floats:
    patch = source.patch
    comm = source.comm
    if comm.size == 1:
        return patch.at(points, shifts)
    sent = _routes(comm, patch, points)
    asked = comm.alltoall([np.stack([points[rows], shifts[rows]]) for rows in sent])
    answers = patch.at(*np.hstack(asked))
    ends = np.cumsum([part.shape[1] for part in asked])
    table = np.full((len(answers), len(points), patch.width), np.nan)
    for rows, reply in zip(sent, comm.alltoall(np.split(answers, ends[:-1], axis=1)), strict=True):
        found = ~np.isnan(reply[0, :, 0])
        table[:, rows[found]] = reply[:, found]
    return table


def _routes(comm: parallel.Comm, patch: Patch, points: Floats) -> list[Ints]:
    """For each rank, the points that its simplices may hold."""
    low, high = patch.boxes()
    if low.size:
        # The boxes that start in one bin are told as one.
        offsets = low - low.min(axis=1, keepdims=True)
        bins = _BINS ** np.arange(len(low)) @ np.rint((_BINS - 1) * offsets / (offsets.max() or 1))
        order = np.argsort(bins)
        starts = np.flatnonzero(np.diff(bins[order], prepend=-1))
        low = np.minimum.reduceat(low[:, order], starts, axis=1)
        high = np.maximum.reduceat(high[:, order], starts, axis=1)
    points = points[:, : len(low)]
    return [np.unique(Boxes(*ends).containing(points)[0]) for ends in comm.allgather((low, high))]
