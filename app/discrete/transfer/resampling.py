"""A level's coefficients for functions that were given elsewhere: on other cells, or in time on
other steps. They are tables by step, owned vertex or site, and component, with NaN outside."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import InputError
from app.discrete.level import MeshLevel
from app.discrete.unknowns.unknowns import Part
from app.geometry.interpolation import SNAP
from app.geometry.patch import Patch


@dataclass(frozen=True)
class Source:
    """One function on simplices of so many `corners`. All ranks go through all its `patches`."""

    name: str
    constant: bool
    corners: int
    steps: int
    width: int
    patches: Callable[[], Iterable[Patch]]

    @classmethod
    def of(cls, name: str, patch: Patch) -> Self:
        sizes = patch.simplices.shape[1], len(patch.steps), patch.steps[0].shape[1]
        return cls(name, patch.constant, *sizes, lambda: [patch])


def places(level: MeshLevel, constant: bool) -> Floats:
    """Where a table's rows are a function's values; three columns."""
    return level.centres if constant else level.space.points[: level.space.owned]


def copy_shared(level: MeshLevel, source: Source, constant: bool) -> tuple[Floats, bool]:
    """The table on the sites that the source has too, and whether those are all of its own.
    Going by sites tells the two sides of a slit apart."""
    from scipy.spatial import KDTree

    space = level.space
    sites = level.assembler.sites
    points = space.points[:, : space.mesh.geometry.dim]
    tree = KDTree(sites.centres[:, : points.shape[1]], balanced_tree=False)
    rows = len(sites.corners if constant else points)
    table = np.full((source.steps, rows, source.width), np.nan)
    stored = 0
    shared = 0
    least = 0.0 if sites.dim else space.extent()
    for patch in source.patches():
        corners = patch.points[patch.simplices]
        values = np.asarray(patch.steps)
        stored += len(corners)
        near = SNAP * np.ptp(corners, axis=1).max(axis=1, initial=least)
        distance, site = tree.query(corners.mean(axis=1), distance_upper_bound=near.max())
        hit = np.flatnonzero(np.isfinite(distance))
        gaps = np.abs(points[sites.corners[site[hit]]][:, :, None] - corners[hit][:, None]).max(-1)
        same = gaps.min(axis=-1).max(axis=-1) <= near[hit]
        hit = hit[same]
        order = gaps[same].argmin(axis=-1)
        nodes = np.take_along_axis(patch.simplices[hit], order, axis=1)
        if constant:
            table[:, site[hit]] = values[:, hit] if source.constant else values[:, nodes].mean(2)
        else:
            table[:, sites.corners[site[hit]]] = values[:, nodes]
        shared += len(hit)
    owned = len(places(level, constant))
    return table[:, :owned], parallel.total(space.comm, shared) == stored


def interpolate_rest(points: Floats, source: Source, table: Floats) -> None:
    for patch in source.patches():
        rest = np.flatnonzero(np.isnan(table[0, :, 0]))
        low = patch.points.min(axis=0)
        high = patch.points.max(axis=0)
        margin = (high - low).max() / 4 or np.inf
        there = points[rest, : len(low)]
        rest = rest[((low - margin <= there) & (there <= high + margin)).all(axis=1)]
        table[:, rest] = patch.at(points[rest])


def as_start(level: MeshLevel, sources: Sequence[Source], origin: str, copy: bool) -> Floats:
    """The coefficients from a source for each unknown; zero outside their meshes.

    Args:
        origin: what messages call the sources.
        copy: whether to look for shared sites first, which loads each patch whole.
    """
    parts = level.unknowns.parts
    if len(sources) != len(parts):
        raise InputError(
            f"{origin} has {len(sources)} unknown{'s' * (len(sources) != 1)} and the problem has "
            f"{len(parts)}. Give a start with one function for each."
        )
    named = {source.name: source for source in sources}
    wanted = [f"u_{p.name}" for p in parts]
    if sorted(named) == sorted(wanted):
        sources = [named[name] for name in wanted]
    pairs = zip(parts, sources, strict=True)
    return level.unknowns.join([_start(level, *pair, origin, copy) for pair in pairs])


def _start(level: MeshLevel, part: Part, source: Source, origin: str, copy: bool) -> Floats:
    comm = level.space.comm
    corners = level.assembler.sites.dim + 1
    shape = part.function.ufl_shape
    if source.corners < corners:
        raise InputError(
            f"{origin} lives on facets, and the unknown {part.name} on cells. Choose another start."
        )
    if source.steps > 1 and level.problem.time is None:
        raise InputError(
            f"{origin} has {source.steps} steps in time, and the problem has none. "
            "Give one of them, as in start=result.u[-1]."
        )
    constant = part.constant or source.constant
    points = places(level, constant)
    if copy and source.corners == corners:
        table, _ = copy_shared(level, source, constant)
    else:
        table = np.full((source.steps, len(points), source.width), np.nan)
    interpolate_rest(points, source, table)
    if not parallel.anywhere(comm, ~np.isnan(table)):
        raise InputError(
            f"no {'site' if constant else 'node'} of this mesh lies in the mesh of {origin}. "
            "Check that both have the same units and origin, or choose another start."
        )
    table = np.nan_to_num(table)
    padded = len(shape) == 1 and source.width == 3 > part.width  # as in a field file
    if source.width != part.width and (
        not padded or parallel.anywhere(comm, table[..., part.width :])
    ):
        kind = f"has the shape {shape}" if shape else "is a scalar"
        raise InputError(
            f"the unknown {part.name} {kind}, and {origin} has other components. "
            "Give a start of that shape."
        )
    table = table[..., : part.width]
    if constant and not part.constant:
        table = _averaged(level, table)
    # Each step takes the one that holds its middle, as a share of the whole time.
    count = len(level.assembler.variables.steps)
    return table[(2 * np.arange(count) + 1) * source.steps // (2 * count)]


def _averaged(level: MeshLevel, table: Floats) -> Floats:
    """From the cells to the vertices."""
    cells = level.vertices
    sums = [[cells.D.transposed_times(cells.costs * row) for row in step.T] for step in table]
    return np.asarray(np.array(sums) / cells.patches).swapaxes(1, 2)
