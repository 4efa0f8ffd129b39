"""Which way simplices turn, and which are too flat to tell. No scale makes a product overflow."""

import numpy as np

from app.core.arrays import Floats, Ints, Mask

_BLOCK = 1 << 13  # cells at a time
_FLAT = 1e-12
_ROUND_OFF = 8 * np.finfo(float).eps


def degenerate(points: Floats, cells: Ints) -> Mask:
    """The cells whose height is lost beside their length or their three coordinates."""
    axes = np.ascontiguousarray(points.T)
    blocks = np.array_split(cells, len(cells) // _BLOCK + 1)
    return np.concatenate([_is_flat(axes.take(block.T, axis=1)) for block in blocks])


def orientations(points: Floats, columns: list[Ints]) -> Floats:
    """±1 for cells that fill their space, given by corner."""
    axes = np.ascontiguousarray(points.T)
    signs = []
    for start in range(0, len(columns[0]), _BLOCK):
        block = np.array([column[start : start + _BLOCK] for column in columns])
        corners = axes.take(block, axis=1)
        volumes = _spanned(_unit_edges(corners)[0])[0]
        # Elimination is surer of the sign where the products cancel.
        unsure = np.flatnonzero(~(np.abs(volumes) > _FLAT))
        volumes[unsure] = np.linalg.slogdet((corners[:, 1:, unsure] - corners[:, :1, unsure]).T)[0]
        signs.append(np.sign(volumes))
    return np.concatenate(signs)


def _unit_edges(corners: Floats) -> tuple[Floats, Floats]:
    """From corners by axis, corner and cell: the edges from the first, scaled, and the scale."""
    edges = corners[:, 1:] - corners[:, :1]
    length = np.abs(edges).max(axis=(0, 1))
    edges /= np.where(length > 0, length, 1)
    return edges, length


def _spanned(edges: Floats) -> Floats:
    """The components of the edges' outer product."""
    if edges.shape[1] == 1:
        return edges[:, 0]
    a = edges[:, 0]
    b = edges[:, 1]
    normal = [a[i] * b[j] - a[j] * b[i] for i, j in ((0, 1), (1, 2), (2, 0))[: 2 * len(a) - 3]]
    if edges.shape[1] == 2:
        return np.array(normal)
    return np.array([normal[0] * edges[2, 2] + normal[1] * edges[0, 2] + normal[2] * edges[1, 2]])


def _is_flat(corners: Floats) -> Mask:
    edges, length = _unit_edges(corners)
    height = np.linalg.norm(_spanned(edges), axis=0)
    if edges.shape[1] == 3:
        faces = (edges[:, :2], edges[:, 1:], edges[:, ::2])
        base = np.max([np.linalg.norm(_spanned(face), axis=0) for face in faces], axis=0)
        height /= np.where(base > _FLAT, base, 1)
    return (height - _FLAT) * length <= _ROUND_OFF * np.abs(corners).max(axis=(0, 1))
