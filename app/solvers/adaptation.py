"""Where `--adapt` refines the mesh."""

from app.core import parallel
from app.core.arrays import Mask
from app.protocols import Level, Point


def near_edge(level: Level, point: Point) -> Mask | None:
    """Two rings of cells on either side of the support's free edge, or None if it has none."""
    incidence = level.incidence
    vertices = level.vertices
    active = incidence.active(point.u)
    outside = ~active & incidence.active(level.objective.movable)
    if level.piecewise_constant:
        edge = level.neighbours.nodes_of(active) & level.neighbours.nodes_of(outside)
    else:
        edge = (incidence.grow(active, 1) & outside)[: vertices.owned]
    if not parallel.anywhere(incidence.comm, edge):
        return None
    return vertices.sites_at(vertices.grow(edge, 1))
