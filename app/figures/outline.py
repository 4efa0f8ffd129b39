"""The line that is drawn around a support of triangles."""

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.core.components import labels
from app.figures.boundary import boundary
from app.figures.fields import Fields
from app.figures.view import extents

# In sizes of the picture: a cell that ink would hide, and the most ink that leaves it readable.
_TINY = 0.025
_LONGEST = 20.0
_FEW = 12  # specks, or corners at which tiny cells touch, that do no harm


def outline(fields: Fields, points: Floats) -> Ints:
    """Its edges, for `points` as they are drawn. Ink around each of many tiny cells would hide
    them, so a fine mixture gets one line around all of it, or none."""
    triangles = fields.cells
    support = fields.support
    size = extents(points).max()
    edges = boundary(triangles[support])
    if any(field.role == "u" and field.on == "points" for field in fields.values.values()):
        return edges
    if any(field.time is not None for field in fields.values.values()):
        size *= 2  # instants are drawn half as large
    for rings in (0, 1, 3):
        if rings:
            edges = boundary(triangles[_closed(triangles, support, rings, len(points))])
        lengths = np.linalg.norm(np.subtract(*points[edges.T]) / size, axis=1)
        specks, count = _short_loops(edges, lengths, len(points))
        touching = np.count_nonzero(np.bincount(edges[lengths < _TINY].ravel()) > 2)
        if count <= _FEW and touching <= _FEW and lengths.sum() < _LONGEST:
            break
    if rings:
        edges = edges[~specks]
        lengths = lengths[~specks]
    return edges if lengths.sum() < _LONGEST else edges[:0]


def _short_loops(edges: Ints, lengths: Floats, points: int) -> tuple[Mask, int]:
    """Their edges, and their number."""
    loop = labels(points, *edges.T)[edges[:, 0]]
    short = np.bincount(loop, lengths)[loop] < 4 * _TINY
    return short, len(np.unique(loop[short]))


def _closed(cells: Ints, chosen: Mask, rings: int, count: int) -> Mask:
    """Grow the set by so many rings and shrink it again, which fills its narrow gaps."""
    for _ in range(2):
        for _ in range(rings):
            touched = np.zeros(count, dtype=bool)
            touched[cells[chosen]] = True
            chosen = touched[cells].any(axis=1)
        chosen = ~chosen
    return chosen
