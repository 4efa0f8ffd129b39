"""Triangles in space for an STL file, which knows of nodes only by their coordinates."""

import numpy as np

from app.core.arrays import Floats, Ints
from app.figures.boundary import boundary, outwards, wedges
from app.geometry.rows import row_keys


def skin(points: Floats, tetrahedra: Ints) -> tuple[Floats, Ints]:
    """The points and outward faces of a surface on which each edge has exactly two faces.

    Where parts touch along an edge, each cuts it at a point of its own. That moves nothing.
    """
    faces = outwards(points, tetrahedra, boundary(tetrahedra))
    tails, heads, tips = (np.roll(faces, -shift, axis=1).ravel() for shift in range(3))
    edges = np.unique(row_keys(np.column_stack([tails, heads])), return_inverse=True)[1]
    crowded = np.flatnonzero(np.bincount(edges)[edges] > 2)
    if not len(crowded):
        return points, faces
    tails, heads, tips, edges = (each[crowded] for each in (tails, heads, tips, edges))
    origins = points[np.minimum(tails, heads)]
    along = points[np.maximum(tails, heads)] - origins
    across = np.cross(along, np.eye(3)[np.abs(along).argmin(axis=1)])
    third = np.cross(along, across) / np.linalg.norm(along, axis=1, keepdims=True)
    angles = np.arctan2(
        *(((points[tips] - origins) * axis).sum(axis=1) for axis in (third, across))
    )
    one, other = wedges(edges, angles, tails > heads)
    places = np.arange(len(one)) - np.searchsorted(edges[one], edges[one])
    shares = (places + 1) / (np.bincount(edges[one])[edges[one]] + 1)
    cuts = np.full(faces.size, -1)
    cuts[crowded[one]] = cuts[crowded[other]] = len(points) + np.arange(len(one))
    added = origins[one] + shares[:, None] * along[one]
    return np.vstack([points, added]), _cut(faces, cuts.reshape(-1, 3))


def _cut(faces: Ints, cuts: Ints) -> Ints:
    """Split the side from each corner to the next at its point in `cuts`, unless that is -1."""
    for _ in range(3):
        split = cuts[:, 0] >= 0
        a, b, c = faces[split].T
        middle, bc, ca = cuts[split].T
        none = np.full(len(a), -1)
        faces = np.hstack([faces[~split].T, [a, middle, c], [middle, b, c]]).T
        cuts = np.hstack([cuts[~split].T, [none, none, ca], [none, bc, none]]).T
        faces = np.roll(faces, -1, axis=1)
        cuts = np.roll(cuts, -1, axis=1)
    return faces
