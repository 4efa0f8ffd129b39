"""From where a mesh is seen."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats

MAX_ASPECT = 8.0  # a thinner domain is stretched, and the figure says so
_FLAT = 1e-6  # the relative thickness that single precision in a mesh file leaves


class View(NamedTuple):
    """Orthonormal directions (rows) that span a flat mesh, with their names."""

    axes: Floats
    names: tuple[str, ...]


def coordinate_view(*axes: int) -> View:
    return View(np.eye(3)[list(axes)], tuple(f"${'xyz'[axis]}$" for axis in axes))


def flat_view(points: Floats, dim: int) -> View | None:
    """The view face-on to a straight line or a plane. None if the mesh is curved."""
    sizes = extents(points)
    varying = np.flatnonzero(sizes > 1e-12 * sizes.max())
    centred = (points - points.mean(axis=0)) / sizes.max()
    principal = np.linalg.eigh(centred.T @ centred)[1].T[::-1]
    spans = extents(centred @ principal.T)
    # A thin strip on a diagonal fills little of its box, and is better turned.
    if len(varying) == dim and np.prod(sizes[varying] / sizes.max()) < 5 * np.prod(spans[:dim]):
        return coordinate_view(*varying)
    if spans[dim:].max() > _FLAT:
        return None
    if dim == 1:
        return View(_positive(principal[0])[None], ("along the line",))
    axes = principal[:2] if spans[0] > 1.5 * spans[1] else facing(_positive(principal[2]))[:2]
    axes = np.array([_positive(axis) for axis in axes])
    directions = (", ".join(f"{c:g}" for c in axis.round(2) + 0.0) for axis in axes)
    return View(axes, tuple(f"along ({text})".replace("-", "−") for text in directions))


def facing(direction: Floats) -> Floats:
    """The rows right, up and towards a viewer in `direction`, with z upwards where it can be."""
    towards = direction / np.linalg.norm(direction)
    right = np.cross([0, 0, 1] if abs(towards[2]) < 0.95 else [0, 1, 0], towards)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(towards, right), towards])


def extents(points: Floats) -> Floats:
    return np.array([np.ptp(column) for column in points.T])  # faster than along axis 0


def stretches(sizes: Floats) -> Floats:
    """A whole factor for each direction that keeps the proportions within MAX_ASPECT."""
    aspect = sizes.max() / np.where(sizes > 0, sizes, sizes.max())
    return np.where(aspect > MAX_ASPECT, np.round(aspect / 4), 1.0)


def stretch_note(factor: float) -> str:
    return f" (stretched ×{factor:g})" if factor > 1 else ""


def _positive(direction: Floats) -> Floats:
    return direction * np.sign(direction[np.abs(direction).argmax()])
