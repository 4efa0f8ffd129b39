"""Refuse cells that DOLFINx would abort on, or would silently integrate wrongly."""

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.core.errors import InputError
from app.geometry.orientation import degenerate
from app.geometry.rows import occurrences
from app.mesh.wording import written


def refuse_degenerate(points: Floats, cells: Ints) -> None:
    flat = degenerate(points, cells)
    if flat.any():
        measure = ("length", "area", "volume")[cells.shape[1] - 2]
        raise InputError(
            f"it has degenerate cells, with no {measure}: {_where(points, cells, flat)}. "
            "Remove them or mesh the domain again"
        )


def refuse_overlaps(points: Floats, cells: Ints, facets: Ints, sides: Mask) -> None:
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
