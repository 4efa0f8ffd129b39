"""A vector field as few enough arrows to read."""

import numpy as np

from app.core.arrays import Floats, Ints
from app.figures.fields import Field, Fields
from app.figures.view import extents
from app.geometry.measures import centres

_SHORTEST = 0.04  # of the longest arrow; a shorter one would be a speck


def arrows(
    fields: Fields, field: Field, axes: Floats, across: int, peak: float
) -> tuple[Floats, Floats]:
    """The middles and the spans of arrows, in the coordinates `points @ axes.T`.

    Each is the mean of the non-zero vectors in a box, of which about `across` fill the mesh's
    longest side. A vector of the size `peak` or more spans its box.
    """
    shown = np.flatnonzero(field.scalars > 0)
    corners = fields.corners(field.on)[shown]
    if not len(shown):
        return np.empty((0, len(axes))), np.empty((0, len(axes)))
    points = fields.points @ axes.T
    places = centres(points, corners)
    cell = np.ptp(points[fields.cells[:: len(fields.cells) // 1000 + 1]], axis=1).max(axis=1).mean()
    side = max(extents(points).max() / across, cell)
    boxes = ((places - places.min(axis=0)) / side).astype(np.int64) @ 1024 ** np.arange(len(axes))
    _, box, counts = np.unique(boxes, return_inverse=True, return_counts=True)
    middles, vectors = (
        np.column_stack([np.bincount(box, column) / counts for column in rows.T])
        for rows in (places, field.values[shown] / peak)
    )
    # A stretched picture turns an arrow, and must not lengthen it.
    sizes = np.linalg.norm(vectors @ (axes.T / np.linalg.norm(axes, axis=1)), axis=1)
    kept = sizes > _SHORTEST
    spans = vectors[kept] @ axes.T
    lengths = side * sizes[kept].clip(max=1)
    return middles[kept], spans * (lengths / np.linalg.norm(spans, axis=1))[:, None]


def solids(middles: Floats, spans: Floats) -> tuple[Floats, Ints]:
    """The points and triangles of arrows in space."""
    import pyvista as pv  # slow to load, and not needed in the plane

    shape = pv.Arrow(
        start=(-0.5, 0, 0), tip_length=0.4, tip_radius=0.16, tip_resolution=8, shaft_resolution=6
    ).triangulate()
    sizes = np.linalg.norm(spans, axis=1, keepdims=True)
    normals = np.cross(spans, np.eye(3)[np.abs(spans).argmin(axis=1)])
    normals *= sizes / np.linalg.norm(normals, axis=1, keepdims=True)
    frames = np.stack([spans, normals, np.cross(spans, normals) / sizes], axis=1)
    points = middles[:, None] + np.asarray(shape.points) @ frames
    triangles = shape.regular_faces + shape.n_points * np.arange(len(middles))[:, None, None]
    return points.reshape(-1, 3), triangles.reshape(-1, 3)
