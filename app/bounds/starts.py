"""A start for the solver, from a relaxed solution."""

import numpy as np
from scipy.spatial import KDTree

from app.bounds.smoothed import Relaxed
from app.core.arrays import Floats
from app.discrete.level import MeshLevel
from app.discrete.transfer.interpolation import off_slits, places


def mean_on(relaxed: Relaxed, level: MeshLevel) -> Floats:
    """The mean of u at the nearest sample, on its own side of a slit. The samples have no cells
    to interpolate in. Both meshes have the same part on each rank. Collective."""
    dim = level.space.dim
    points = places(level, False) + off_slits(level)
    tree = KDTree(relaxed.points.reshape(-1, dim), balanced_tree=False)
    return np.append(relaxed.mean, 0.0)[tree.query(points[:, :dim])[1]]
