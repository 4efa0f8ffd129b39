"""What a further unit of the budget gains, where the method has not found that on its way."""

import numpy as np

from app.core import parallel
from app.discrete.mesh_problem import MeshProblem
from app.discrete.shape.band import Band
from app.discrete.shape.borders import freedom
from app.discrete.shape.derivative import ShapeDerivative
from app.protocols import Immovable, Point


def gain_of_growth(level: MeshProblem, point: Point) -> float | None:
    """The objective's fall for each unit of cost, as the free edge moves outward."""
    rings = level.statement.options.motion.edge_rings
    band = Band(level, point.u, rings, inside=False)
    comm = level.space.comm
    try:
        derivative = ShapeDerivative(level, band)
        of_objective = derivative.of_objective(point, band.edges)
    except Immovable:
        return None
    moving, projections = freedom(level, point, band)
    velocity = of_cost = derivative.of_cost(band.edges)
    counts = band.summed(band.corners, np.ones((1, *band.corners.shape)))
    for _ in range(rings + 1):
        kept = np.zeros(velocity.shape)
        kept[moving] = np.einsum("nij,nj->ni", projections, velocity[moving])
        means = np.take(band.with_ghosts(kept).T, band.corners, axis=1).mean(axis=1, keepdims=True)
        velocity = band.summed(band.corners, means.repeat(band.dim + 1, axis=1))
        velocity /= np.maximum(counts, 1)
    growth = parallel.total(comm, kept * of_cost)
    if not growth > 1e-10 * parallel.total(comm, of_cost**2):
        return None
    return -parallel.total(comm, kept * of_objective) / growth
