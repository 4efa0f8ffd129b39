"""Refuse cells that DOLFINx would abort on, or would silently integrate wrongly."""

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.core.errors import InputError
from app.geometry.orientation import degenerate, orientations
from app.geometry.rows import ascending, facet_keys, occurrences
from app.mesh.wording import written


def refuse_degenerate(points: Floats, cells: Ints) -> None:
    flat = degenerate(points, cells)
    if flat.any():
        measure = ("length", "area", "volume")[cells.shape[1] - 2]
        raise InputError(
            f"it has degenerate cells, with no {measure}: {_where(points, cells, flat)}. "
            "Remove them or mesh the domain again"
        )


def outer_rows(points: Floats, cells: Ints) -> Ints:
    """The rows of `facets_of(cells)` that belong to one cell only, in the order of their nodes.

    The one sort that finds them also shows the cells that fold or branch, which are refused.
    """
    columns = ascending(cells)
    corners = cells.shape[1]
    keys = facet_keys(columns)
    sides = np.zeros(len(keys), dtype=bool)  # of its facet, on which the cell lies
    fills_space = points.shape[1] == corners - 1
    if fills_space:
        positive = orientations(points, columns) > 0
        sides = np.concatenate([positive ^ bool(k % 2) for k in range(corners)])
    marked = keys.view(np.uint64) << np.uint64(1)
    marked |= sides
    order = np.argsort(marked)
    marked = marked[order]
    step = 1 if fills_space else 2
    if (marked[step:] == marked[:-step]).any():
        _refuse_overlaps(points, cells, keys, sides)
    marked >>= np.uint64(1)
    changes = np.concatenate([[True], marked[1:] != marked[:-1], [True]])
    corner, cell = np.divmod(order[changes[1:] & changes[:-1]], len(cells))
    left_out = np.choose(corner, [column[cell] for column in columns])
    return corners * cell + (cells[cell] == left_out[:, None]).argmax(axis=1)


def _refuse_overlaps(points: Floats, cells: Ints, facets: Ints, sides: Mask) -> None:
    """Some facet has more than two cells, or two on one side. Facets go by corner, then cell."""
    crowded = occurrences(facets) > 2
    if crowded.any():
        raise InputError(
            "its cells overlap or branch: more than two share a facet in "
            f"{_where(points, cells, crowded)}. Mesh the domain again as one conforming piece"
        )
    folded = occurrences(np.where(sides, facets, ~facets)) > 1
    raise InputError(
        f"its cells overlap, folded over their neighbours: {_where(points, cells, folded)}. "
        "Untangle the mesh or mesh the domain again"
    )


def _where(points: Floats, cells: Ints, bad: Mask) -> str:
    """`bad` marks cells, or their facets."""
    bad = bad.reshape(-1, len(cells)).any(axis=0)
    centre = written(points[cells[bad.argmax()]].mean(axis=0))
    return f"{np.count_nonzero(bad)} of {len(cells)} cells, the first near {centre}"
