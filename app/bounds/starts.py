"""A start for the solver, from a relaxed solution."""

import numpy as np
from scipy.spatial import KDTree

from app.bounds.smoothed import Relaxed
from app.core.arrays import Floats
from app.discrete.level import MeshLevel


def mean_on(relaxed: Relaxed, level: MeshLevel) -> Floats:
    """The mean of u at the nearest point. Both meshes have the same part on each rank."""
    space = level.space
    tree = KDTree(relaxed.points.reshape(-1, space.dim), balanced_tree=False)
    return np.append(relaxed.mean, 0.0)[tree.query(space.points[: space.owned, : space.dim])[1]]
