"""Find a few points, which every rank knows, in a distributed mesh."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as dmesh
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from scipy.spatial import KDTree

from app.core import parallel
from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.geometry.measures import diameters
from app.geometry.rim import Rim
from app.geometry.simplices import BLOCK, Simplices


@dataclass(frozen=True)
class Hits:
    """Each pair of a point and an owned cell that holds it, and the point's weights in the cell."""

    point: Ints
    cell: Ints
    weights: Floats
    counts: Ints  # of the cells on all ranks that hold each point


def nodes_and_cells(mesh: Mesh) -> tuple[Floats, NDArray]:
    """The coordinates of this rank's nodes, and its owned cells."""
    geometry = mesh.geometry
    dim = mesh.topology.dim
    if geometry.dofmaps[0].shape[1] != dim + 1:
        raise InputError("data need a mesh of straight intervals, triangles or tetrahedra")
    owned = mesh.topology.index_map(dim).size_local
    return geometry.x[:, : geometry.dim], geometry.dofmaps[0][:owned]


def bounding_box(comm: parallel.Comm, points: Floats) -> Floats:
    """The lowest and the highest coordinates over all ranks."""
    ends = np.array([[-x.min(initial=np.inf), x.max(initial=-np.inf)] for x in points.T])
    return parallel.reduce(comm, ends, MPI.MAX).T * [[-1], [1]]


def locate(mesh: Mesh, points: Floats) -> Hits:
    """A point on a facet, an edge or a node is in all the cells that meet there. Collective."""
    nodes, cells = nodes_and_cells(mesh)
    near = _near(nodes, cells, points, 1.01)
    simplices = Simplices(nodes, cells[near])
    point, cell, _ = map(np.concatenate, zip(*simplices.holding(points), strict=True))
    weights = simplices.weights(cell, points[point])
    counts = parallel.reduce(mesh.comm, np.bincount(point, minlength=len(points)))
    return Hits(point, near[cell], weights, counts)


def onto_mesh(mesh: Mesh, points: Floats, rounding: float, size: float) -> Floats:
    """Move onto the mesh those points that only round-off or a curve keeps off it. Collective."""
    nodes, cells = nodes_and_cells(mesh)
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    mesh.topology.create_connectivity(dim, dim - 1)
    outer = dmesh.exterior_facet_indices(mesh.topology)
    boundary = dmesh.entities_to_geometry(mesh, dim - 1, outer).reshape(-1, dim)
    moved = points.copy()
    for facets in (boundary, cells) if dim < nodes.shape[1] else (boundary,):
        # The bulge of a facet depends on its neighbours, which other ranks may hold.
        near = facets[_near(nodes, facets, points, 8, rounding)]
        corners = parallel.joined(mesh.comm, nodes[near])
        if len(corners):
            shared, numbers = np.unique(np.concatenate(corners), axis=0, return_inverse=True)
            facets = np.unique(np.sort(numbers.reshape(len(corners), -1), axis=1), axis=0)
            facet, feet = Rim(shared, facets, rounding, size).nearest(points)
            moved[facet >= 0] = feet[facet >= 0]
    return moved


def _near(nodes: Floats, cells: NDArray, points: Floats, sizes: float, more: float = 0) -> Ints:
    """The simplices whose corners are all within so many of their own sizes of a point."""
    distance = KDTree(points, balanced_tree=False).query(nodes)[0]
    near = [np.empty(0, np.int64)]
    for start in range(0, len(cells), BLOCK):
        block = cells[start : start + BLOCK]
        reach = sizes * diameters(nodes[block]) + more
        near.append(start + np.flatnonzero(distance[block].max(axis=1) <= reach))
    return np.concatenate(near)
