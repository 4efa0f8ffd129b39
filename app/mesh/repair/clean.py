"""Make valid simplices of whatever a file holds, and say what that changed."""

from dataclasses import replace

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.mesh.facets import listed_facets, outer_rows
from app.mesh.members import merge, tag
from app.mesh.plain import SHAPES, Block, CleanMesh, Members, RawMesh
from app.mesh.repair.checks import refuse_degenerate
from app.mesh.repair.joining import join_loose_cells, split_at
from app.mesh.repair.seams import Advice, Seams
from app.mesh.repair.split import split
from app.mesh.rows import distinct_rows, facets_of, find_rows, has_repeats
from app.mesh.wording import NO_CELLS, counted

_SPLIT = {
    "quad": "quadrilateral",
    "pyramid": "pyramid",
    "wedge": "prism",
    "hexahedron": "hexahedron",
}


def clean(raw: RawMesh, advice: Advice | None = None, cracked: bool = False) -> CleanMesh:
    """The cells are the elements of the highest dimension; those one lower only mark facets.

    A geometry brings its own `advice`, and its nodes are never joined: it says what is one body.
    """
    dim = max((block.dim for block in raw.blocks if len(block.nodes)), default=0)
    if dim == 0:
        raise InputError(NO_CELLS)
    points, in_use = _checked_points(raw, dim)
    if advice is None:
        raw = join_loose_cells(raw, _blocks(raw, dim))
        advice = Advice()
    solid = _blocks(raw, dim)
    notes = [*raw.notes, *_describe(solid)]

    cells, cell_groups = _simplices(solid, dim, points)
    refuse_degenerate(points, cells)
    given = len(cells)
    if has_repeats(cells):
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

    markers = _simplices(_blocks(raw, dim - 1), dim - 1, None)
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
        markers = _split_markers(*markers, edges[cut], nodes[cut])
        hanging = np.union1d(hanging, nodes)
    notes += counted("split the cells at", len(hanging), "hanging node")

    named = np.zeros(len(points), dtype=bool)
    named[markers[0]] = True
    facets, boundary = listed_facets(cells, outer, named)
    marked, strays = _marked_facets(*markers, facets)
    notes += counted("dropped", strays, "stray facet")
    spanned = _spanned(raw.node_sets, facets, boundary)
    # A group that lists its facets is more exact than a node set of the same name.
    facet_groups = spanned | marked
    tagged = np.unique(np.concatenate([np.empty(0, dtype=np.int64), *facet_groups.values()]))
    facet_tags = tag(
        {name: np.searchsorted(tagged, rows) for name, rows in facet_groups.items()}, len(tagged)
    )

    notes += seams.notes(advice, cracked)
    facets = facets[tagged]
    if not kept.all():
        number = np.cumsum(kept) - 1
        points = points[kept]
        cells = number[cells]
        facets = number[facets]
    return CleanMesh(
        np.ascontiguousarray(points), cells, cell_tags, facets, facet_tags, "; ".join(notes)
    )


def _blocks(raw: RawMesh, dim: int) -> list[Block]:
    return [block for block in raw.blocks if block.dim == dim and len(block.nodes)]


def _checked_points(raw: RawMesh, dim: int) -> tuple[Floats, int]:
    """The points with three coordinates, and how many of them the cells use."""
    points = raw.points
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise InputError("its nodes do not have one to three coordinates. Export it again")
    for block in (block for block in raw.blocks if len(block.nodes)):
        short = block.nodes.shape[1] < SHAPES[block.shape].corners
        if short or block.nodes.min() < 0 or block.nodes.max() >= len(points):
            raise InputError("its elements refer to nodes that it does not hold. Export it again")
    used = np.zeros(len(points), dtype=bool)
    for block in _blocks(raw, dim):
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
        corners = block.nodes[:, : SHAPES[block.shape].corners].astype(np.int64, copy=False)
        pieces, parents = split(block.shape, corners, points)
        counts = np.bincount(parents)
        ends = offset + np.cumsum(counts)
        for name, rows in block.groups.items():
            if pieces is corners:
                parts.append((name, offset + rows))
                continue
            sizes = counts[rows]
            children = np.repeat(ends[rows] - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
            parts.append((name, children))
        simplices.append(pieces)
        offset += len(pieces)
    return np.vstack(simplices), merge(parts)


def _varying_axes(coordinates: Floats, dim: int) -> list[int]:
    spread = np.ptp(coordinates, axis=1)
    noise = 1e-12 * spread.max() + 4 * np.finfo(float).eps * np.abs(coordinates).max(axis=1)
    axes = np.flatnonzero(spread > noise)
    return sorted((axes if len(axes) >= dim else np.argsort(-spread)[:dim]).tolist())


def _split_markers(lines: Ints, groups: Members, edges: Ints, nodes: Ints) -> tuple[Ints, Members]:
    lines, parents = split_at(lines, edges, nodes)
    return lines, {name: np.flatnonzero(np.isin(parents, rows)) for name, rows in groups.items()}


def _marked_facets(elements: Ints, groups: Members, facets: Ints) -> tuple[Members, int]:
    """The facets in each group, and how many elements are no facet of any cell."""
    if not len(elements):
        return {}, 0
    found = find_rows(elements, facets)
    marked = {name: found[rows][found[rows] >= 0] for name, rows in groups.items()}
    return marked, int(np.count_nonzero(found < 0))


def _spanned(node_sets: Members, facets: Ints, boundary: Ints) -> Members:
    outer = facets[boundary]
    sets = merge(node_sets.items())
    return {name: boundary[np.isin(outer, nodes).all(axis=1)] for name, nodes in sets.items()}


def _describe(blocks: list[Block]) -> list[str]:
    curved = sum(len(b.nodes) for b in blocks if b.nodes.shape[1] > SHAPES[b.shape].corners)
    notes = counted("took the corners of", curved, "higher-order cell")
    for shape, noun in _SPLIT.items():
        notes += counted("split", sum(len(b.nodes) for b in blocks if b.shape == shape), noun)
    return notes
