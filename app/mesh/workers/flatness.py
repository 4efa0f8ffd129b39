"""Whether the curves of gmsh's model are straight and its surfaces plane."""

import gmsh
import numpy as np
from numpy.typing import NDArray

from . import gmsh_model as model

_EXACT = 1e-7  # of an entity's size: IGES files round their coordinates to nine digits
_SAMPLES = {1: 4099, 2: 67}  # along each parameter


def is_flat(points: NDArray, dim: int, tolerance: float = _EXACT) -> bool:
    """Whether the points lie on one line, for `dim` 1, or in one plane."""
    centred = points - points.mean(axis=0)
    widths = np.ptp(centred @ np.linalg.eigh(centred.T @ centred)[1], axis=0)
    round_off = 16 * np.finfo(float).eps * np.abs(points).max()
    return bool(widths[: 3 - dim].max() <= tolerance * widths.max() + round_off)


def is_polyhedral() -> bool:
    """Types do not tell: a spline may be straight, and a `Line` may pass through three points."""
    entities = gmsh.model.getEntities(1) + gmsh.model.getEntities(2)
    return all(_is_flat_entity(dim, tag) for dim, tag in entities)


def _is_flat_entity(dim: int, tag: int) -> bool:
    kind = gmsh.model.getType(dim, tag)
    # These take their shape from a mesh.
    if model.is_mesh(dim, tag) or kind.startswith("Boundary layer"):
        return False
    count = 3 if kind == "Plane" else _SAMPLES[dim]
    lower, upper = gmsh.model.getParametrizationBounds(dim, tag)
    grid = np.meshgrid(*np.linspace(lower, upper, count).T)
    values = [gmsh.model.getValue(dim, tag, np.stack(grid, axis=-1).ravel())]
    # A `Plane Surface` is a mean plane, which need not hold its corners.
    corners = gmsh.model.getBoundary([(dim, tag)], combined=False, oriented=False, recursive=True)
    values += [gmsh.model.getValue(*corner, []) for corner in corners if corner[0] == 0]
    return is_flat(np.concatenate(values).reshape(-1, 3), dim)
