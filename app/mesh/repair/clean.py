"""Make valid simplices of whatever a file holds, and say what that changed."""

from dataclasses import replace

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.core.errors import InputError
from app.geometry.rows import distinct_rows, facets_at, facets_of, find_rows, ranges, row_keys
from app.mesh.plain import SHAPES, Block, CleanMesh, Members, RawMesh, Tags, merge, tag
from app.mesh.repair.checks import outer_rows, refuse_degenerate
from app.mesh.repair.joining import join_loose_cells, split_at
from app.mesh.repair.seams import Advice, Seams
from app.mesh.repair.split import split
from app.mesh.wording import NO_CELLS, counted


def clean(raw: RawMesh, advice: Advice | None = None, cracked: bool = False) -> CleanMesh:
    """The cells are the elements of the highest dimension; those one lower only mark facets.

    A geometry brings its own `advice`, and its nodes are never joined: it says what is one body.
    """
    dim = raw.dim
    if dim == 0:
        raise InputError(NO_CELLS)
    points, in_use = _checked_points(raw)
    if advice is None:
        raw = join_loose_cells(raw)
        advice = Advice()
    notes = [*raw.notes, *_describe(raw.cells)]

    cells, cell_groups = _simplices(raw.cells, dim, points)
    refuse_degenerate(points, cells)
    given = len(cells)
    keys = np.sort(row_keys(cells))
    if (keys[1:] == keys[:-1]).any():  # several times as fast as `distinct_rows`
        first, position = distinct_rows(cells)
        cells = cells[first]
        cell_groups = {name: position[at] for name, at in cell_groups.items()}
    notes += counted("dropped", given - len(cells), "repeated cell")
    notes += counted("dropped", len(points) - in_use, "unused node")
    cell_tags = tag(cell_groups, len(cells))

    kept = np.bincount(cells.ravel(), minlength=len(points)) > 0
    axes = _varying_axes(points.T.compress(kept, axis=1), dim)
    if axes != list(range(len(axes))):
        old, new = (", ".join("xyz"[i] for i in which) for which in (axes, range(len(axes))))
        notes.append(f"renamed the coordinates ({old}) to ({new})")
    points = points[:, axes]

    markers, marker_groups = _simplices(raw.of_dim(dim - 1), dim - 1, None)
    hanging = np.empty(0, dtype=np.int64)
    while True:  # A cell is cut at one hanging node in each round.
        outer = outer_rows(points, cells)
        seams = Seams(points, cells, outer)
        seams.refuse_overlap(advice)
        edges, nodes = seams.hanging()
        if not len(nodes):
            break
        cells, parents = split_at(cells, edges, nodes)
        cell_tags = replace(cell_tags, tags=cell_tags.tags[parents])
        cut = find_rows(edges, facets_of(cells)) < 0
        markers, parents = split_at(markers, edges[cut], nodes[cut])
        marker_groups = {k: np.flatnonzero(np.isin(parents, v)) for k, v in marker_groups.items()}
        hanging = np.union1d(hanging, nodes)
    notes += counted("split the cells at", len(hanging), "hanging node")

    facets, facet_tags, strays = _facet_groups(cells, outer, markers, marker_groups, raw)
    notes += counted("dropped", strays, "stray facet")
    notes += seams.notes(advice, cracked)
    if not kept.all():
        number = np.cumsum(kept) - 1
        points = points[kept]
        cells = number[cells]
        facets = number[facets]
    points = np.ascontiguousarray(points)
    return CleanMesh(points, cells, cell_tags, facets, facet_tags, "; ".join(notes))


def _checked_points(raw: RawMesh) -> tuple[Floats, int]:
    """The points with three coordinates, and how many of them the cells use."""
    points = raw.points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise InputError("its nodes do not have one to three coordinates. Export it again")
    if fault := raw.fault():
        raise InputError(f"{fault}. Export it again")
    used = np.zeros(len(points), dtype=bool)
    for block in raw.cells:
        used[block.nodes] = True
    if not np.isfinite(points).all() and not np.isfinite(points[used]).all():
        raise InputError("some coordinates of its nodes are not finite. Export it again")
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded, int(used.sum())


def _simplices(blocks: list[Block], dim: int, points: Floats | None) -> tuple[Ints, Members]:
    simplices = [np.empty((0, dim + 1), dtype=np.int64)]
    parts = []
    offset = 0
    for block in blocks:
        children, parents = split(block.shape, block.corners.astype(np.int64, copy=False), points)
        counts = np.bincount(parents)
        starts = offset + np.cumsum(counts) - counts
        for name, rows in block.groups.items():
            parts.append((name, ranges(starts[rows], counts[rows])[1]))
        simplices.append(children)
        offset += len(children)
    return np.vstack(simplices), merge(parts)


def _varying_axes(coordinates: Floats, dim: int) -> list[int]:
    spread = np.ptp(coordinates, axis=1)
    noise = 1e-12 * spread.max() + 4 * np.finfo(float).eps * np.abs(coordinates).max(axis=1)
    axes = np.flatnonzero(spread > noise)
    return sorted((axes if len(axes) >= dim else np.argsort(-spread)[:dim]).tolist())


def _facet_groups(
    cells: Ints, outer: Ints, markers: Ints, groups: Members, raw: RawMesh
) -> tuple[Ints, Tags, int]:
    """The facets that are in a group, their tags, and how many markers are no cell's facet."""
    named = np.zeros(len(raw.points), dtype=bool)
    named[markers] = True
    facets, boundary = _listed_facets(cells, outer, named)
    found = find_rows(markers, facets)
    walls = facets[boundary]
    sets = merge(raw.node_sets.items())
    members = {name: boundary[np.isin(walls, nodes).all(axis=1)] for name, nodes in sets.items()}
    # A group that lists its facets is more exact than a node set of the same name.
    members |= {name: found[rows][found[rows] >= 0] for name, rows in groups.items()}
    tags = tag(members, len(facets))
    tagged = tags.tags > 0
    return facets[tagged], Tags(tags.tags[tagged], tags.values), int((found < 0).sum())


def _listed_facets(cells: Ints, outer: Ints, nodes: Mask) -> tuple[Ints, Ints]:
    """The `outer` facets and all that have only these nodes, in order and each as its first cell
    lists it; and the places of the outer ones among them."""
    corners = cells.shape[1]
    held = nodes[cells]
    counts = sum(column.view(np.int8) for column in held.T)
    near = np.flatnonzero(counts >= corners - 1)
    cell, corner = np.nonzero(held[near].sum(axis=1, keepdims=True) - held[near] == corners - 1)
    rows = np.union1d(outer, corners * near[cell] + corner)
    facets = facets_at(cells, rows)
    _, first, places = np.unique(row_keys(facets), return_index=True, return_inverse=True)
    return facets[first], places[np.searchsorted(rows, outer)]


def _describe(blocks: list[Block]) -> list[str]:
    curved = sum(len(b.nodes) for b in blocks if b.nodes.shape[1] > b.corners.shape[1])
    notes = counted("took the corners of", curved, "higher-order cell")
    for name, shape in SHAPES.items():
        if shape.corners > shape.dim + 1:
            count = sum(len(b.nodes) for b in blocks if b.shape == name)
            notes += counted("split", count, shape.noun)
    return notes
