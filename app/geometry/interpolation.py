"""Evaluate a P1 field, given as plain arrays, at arbitrary points. Serial and free of scale."""

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats
from app.geometry.box_tree import BoxTree

BLOCK = 1 << 13  # cells or points handled at a time
SNAP = 1e-9  # a point this near to a face, in cell sizes, lies on it
BULGE = 0.25  # how far a curved surface may lie off its flat cells, in cell sizes


def evaluate(nodes: Floats, cells: NDArray, values: Floats, points: Floats) -> Floats:
    """The field at each point, or NaN outside the mesh. Only cells near the points are loaded."""
    result = np.full(len(points), np.nan)
    if not len(points):
        return result
    rounding = 16 * np.finfo(float).eps * max(nodes.max(), -nodes.min())
    _copy_from_nodes(nodes, values, points, rounding, result)
    rest = np.flatnonzero(np.isnan(result))
    if not len(rest):
        return result
    cells, boxes = _cells_near(nodes, cells, points[rest], rounding)
    if not len(cells):
        return result
    tree = BoxTree(boxes)
    for start in range(0, len(rest), BLOCK):
        block = rest[start : start + BLOCK]
        hit, cell = tree.containing(points[block])
        point = block[hit]
        corners = cells[cell]
        weights, distance = _weights(nodes[corners], points[point], rounding)
        inside = np.flatnonzero(np.isfinite(distance))
        inside = inside[np.lexsort((distance[inside], point[inside]))]
        nearest = inside[np.unique(point[inside], return_index=True)[1]]
        result[point[nearest]] = (weights[nearest] * values[corners[nearest]]).sum(axis=1)
    return result


def _copy_from_nodes(
    nodes: Floats, values: Floats, points: Floats, rounding: float, result: Floats
) -> None:
    """Fill in the points that are nodes: on the same mesh, all of them."""
    from scipy.spatial import KDTree

    low = points.min(axis=0) - rounding
    high = points.max(axis=0) + rounding
    near = np.flatnonzero(((nodes >= low) & (nodes <= high)).all(axis=1))
    if len(near):
        tree = KDTree(nodes[near], balanced_tree=False)
        distance, node = tree.query(points, p=np.inf, distance_upper_bound=rounding)
        same = np.isfinite(distance)
        result[same] = values[near[node[same]]]


def _cells_near(
    nodes: Floats, cells: NDArray, points: Floats, rounding: float
) -> tuple[NDArray, Floats]:
    """The cells that reach into the bounding box of the points, and their own padded boxes."""
    reach = BULGE if cells.shape[1] <= nodes.shape[1] else SNAP
    lowest = points.min(axis=0)
    highest = points.max(axis=0)
    kept = []
    boxes = []
    for start in range(0, len(cells), BLOCK):
        block = cells[start : start + BLOCK]
        corners = nodes[block.T]
        low = corners.min(axis=0)
        high = corners.max(axis=0)
        padding = reach * np.linalg.norm(high - low, axis=1, keepdims=True) + rounding
        low = low - padding
        high = high + padding
        near = ((high >= lowest) & (low <= highest)).all(axis=1)
        kept.append(block[near])
        boxes.append(np.stack([low[near], high[near]], axis=1))
    return np.concatenate(kept), np.concatenate(boxes)


def _weights(corners: Floats, points: Floats, rounding: float) -> tuple[Floats, Floats]:
    """Each point's barycentric weights in its cell, and its distance: infinite if it is outside."""
    edges = corners[:, 1:] - corners[:, :1]
    offset = (points - corners[:, 0])[..., None]
    size = np.abs(edges).max(axis=(1, 2))
    jacobian = edges.swapaxes(1, 2)
    if edges.shape[1] == edges.shape[2]:
        local = np.linalg.solve(jacobian, offset)
        height = np.zeros(len(points))
    else:
        local = np.linalg.solve(edges @ jacobian, edges @ offset)
        height = np.linalg.norm(offset - jacobian @ local, axis=(1, 2)) / size
    weights = np.column_stack([1 - local.sum(axis=(1, 2)), local[..., 0]])
    snap = SNAP + rounding / size
    overshoot = np.maximum(-weights.min(axis=1), 0)
    # Above a ridge of a surface, a point projects just beyond both of the cells that meet there.
    inside = (height <= BULGE) & (overshoot <= snap + height)
    # Snapping keeps a zero exact on a face whose corners are zero.
    weights[weights < snap[:, None]] = 0.0
    weights /= weights.sum(axis=1, keepdims=True)
    return weights, np.where(inside, (height + overshoot) * size, np.inf)
