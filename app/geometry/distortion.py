"""How far moving their corners has distorted some simplices.

Arrays have the cells on their last axis. `edges[j, i]` is component i of the edge from corner 0 to
corner j + 1.
"""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats


@dataclass(frozen=True)
class DistortionOptions:
    """A cell's quality is its mean ratio: one if it is regular, and zero if it is flat."""

    easy: tuple[float, ...] = (0.6, 0.65, 0.55)  # by dimension; a lower quality meets resistance
    least: tuple[float, ...] = (0.3, 0.35, 0.25)  # by dimension; it is never reached...
    kept: float = 0.7  # ... or this share of the first quality, so that a poor cell may move too
    size: float = 0.3  # the weight of a change of size, beside one of shape


def cofactors(edges: Floats) -> tuple[Floats, Floats]:
    """The determinants of the edges, and their derivatives by the edges."""
    if len(edges) == 1:
        normals = np.ones(edges.shape)
    elif len(edges) == 2:
        normals = np.array([[edges[1, 1], -edges[1, 0]], [-edges[0, 1], edges[0, 0]]])
    else:
        normals = np.array([np.cross(edges[j - 2], edges[j - 1], axis=0) for j in range(3)])
    return np.einsum("ic,ic->c", edges[0], normals[0]), normals


def by_corner(by_edge: Floats) -> Floats:
    """Derivatives by the edges, as derivatives by the corners."""
    return np.concatenate([-by_edge.sum(axis=0, keepdims=True), by_edge])


def quality(edges: Floats) -> Floats:
    dim = len(edges)
    sizes = np.abs(cofactors(edges)[0])
    squares = np.einsum("jk,jic,kic->c", _regular(dim), edges, edges, optimize=True)
    return np.asarray(sizes ** (2 / dim) / squares)


class Distortion:
    """Of each cell: zero for its first edges, and infinite before it is badly shaped."""

    def __init__(self, edges: Floats, options: DistortionOptions | None = None) -> None:
        options = options or DistortionOptions()
        dim = self._dim = len(edges)
        self._size = options.size
        self._first, normals = cofactors(edges)
        # Each quadratic form gives one on its own shape, at a determinant of one.
        self._own = np.einsum("jic,kic->jkc", normals, normals)
        self._own *= np.abs(self._first) ** (2 / dim - 2) / dim
        first = quality(edges)
        self._onset = 1 / np.minimum(first, options.easy[dim - 1])
        self._range = 1 / np.minimum(options.kept * first, options.least[dim - 1]) - self._onset

    def __call__(self, edges: Floats) -> tuple[Floats, Floats, Floats] | None:
        """The values, their derivatives by the edges, and the stiffness that the limit on quality
        adds. None if a cell is beyond that limit."""
        dim = self._dim
        determinants, normals = cofactors(edges)
        growth = determinants / self._first
        if not (growth > 0).all():
            return None
        scale = 1 / np.abs(determinants) if dim == 2 else np.abs(determinants) ** (-2 / dim)
        own = np.einsum("jkc,kic->jic", self._own, edges) * scale
        regular = np.tensordot(_regular(dim), edges, 1) * scale
        shape, badness = (np.einsum("jic,jic->c", form, edges) for form in (own, regular))
        near = np.maximum(badness - self._onset, 0.0) / self._range
        if not (near < 1).all():
            return None
        room = 1 / (1 - near)
        values = shape - 1 + self._size * (growth - 1 - np.log(growth)) + near**3 * room
        push = near**2 * (3 - 2 * near) * room**2 / self._range
        by_size = self._size * (growth - 1) - 2 / dim * (shape + push * badness)
        stiffness = 2 * (room**3 - 1) * (badness**2 / self._range) ** 2
        return values, 2 * (own + push * regular) + by_size / determinants * normals, stiffness


def _regular(dim: int) -> Floats:
    gram = (1 + np.eye(dim)) / 2
    return np.asarray(np.linalg.inv(gram) * np.linalg.det(gram) ** (1 / dim) / dim)
