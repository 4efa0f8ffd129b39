"""Refuse cells that DOLFINx would abort on, or would silently integrate wrongly."""

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.core.errors import InputError
from app.mesh.rows import facets_of

_BLOCK = 1 << 13  # cells at a time
_FLAT = 1e-12
_ROUND_OFF = 8 * np.finfo(float).eps


def refuse_degenerate(points: Floats, cells: Ints) -> None:
    """A cell is degenerate if its height is lost beside its length or its coordinates."""
    axes = np.ascontiguousarray(points.T)
    flat = np.zeros(len(cells), dtype=bool)
    for start in range(0, len(cells), _BLOCK):
        doubtful = start + np.flatnonzero(_may_be_flat(axes, cells[start : start + _BLOCK]))
        if len(doubtful):
            flat[doubtful] = _is_flat(points[cells[doubtful]])
    if flat.any():
        measure = ("length", "area", "volume")[cells.shape[1] - 2]
        raise InputError(
            f"it has degenerate cells, with no {measure}: {_where(points, cells, flat)}. "
            "Remove them or mesh the domain again"
        )


def refuse_overlaps(points: Floats, cells: Ints, facet_numbers: Ints) -> None:
    """Two cells at most share a facet, one on each side. `facet_numbers` follows `facets_of`."""
    crowded = np.bincount(facet_numbers)[facet_numbers] > 2
    if crowded.any():
        raise InputError(
            "its cells overlap or branch: more than two share a facet in "
            f"{_where(points, cells, crowded.reshape(cells.shape).any(axis=1))}. "
            "Mesh the domain again as one conforming piece"
        )
    if points.shape[1] == cells.shape[1] - 1:
        folded = np.abs(np.bincount(facet_numbers, _sides(points, cells)))[facet_numbers] > 1
        if folded.any():
            raise InputError(
                "its cells overlap, folded over their neighbours: "
                f"{_where(points, cells, folded.reshape(cells.shape).any(axis=1))}. "
                "Untangle the mesh or mesh the domain again"
            )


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


def _may_be_flat(axes: Floats, cells: Ints) -> Mask:
    """A quick test that lets no flat cell pass: the height is above a tenth of what is spanned."""
    corners = axes.take(cells.T, axis=1)
    edges, length = _unit_edges(corners)
    height = np.abs(_spanned(edges)).max(axis=0) / 10
    return ~((height - _FLAT) * length > _ROUND_OFF * max(corners.max(), -corners.min()))


def _is_flat(corners: Floats) -> Mask:
    edges = corners[:, 1:] - corners[:, :1]
    length = np.abs(edges).max(axis=(1, 2))
    edges /= np.where(length > 0, length, 1)[:, None, None]
    if edges.shape[1] == 1:
        height = np.ones(len(edges))
    elif edges.shape[1] == 2:
        height = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1)
    else:
        a, b, c = edges.transpose(1, 0, 2)
        normals = np.cross([a, b, c], [b, c, a])
        base = np.linalg.norm(normals, axis=2).max(axis=0)
        volume = np.abs((normals[0] * c).sum(axis=1))
        height = volume / np.where(base > _FLAT, base, 1)
    return (height - _FLAT) * length <= _ROUND_OFF * np.abs(corners).max(axis=(1, 2))


def _sides(points: Floats, cells: Ints) -> Floats:
    """±1: the side of each facet, with its nodes in ascending order, that the cell lies on."""
    ascending = np.sort(cells, axis=1)
    sign = np.linalg.slogdet(points[ascending[:, 1:]] - points[ascending[:, :1]])[0]
    lower = (facets_of(cells) < cells.reshape(-1, 1)).sum(axis=1)
    return np.repeat(sign, cells.shape[1]) * (1 - 2 * (lower % 2))


def _where(points: Floats, cells: Ints, bad: Mask) -> str:
    centre = ", ".join(f"{x:.6g}" for x in points[cells[bad.argmax()]].mean(axis=0))
    return f"{np.count_nonzero(bad)} of {len(cells)} cells, the first near ({centre})"
