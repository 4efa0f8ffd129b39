"""What one rank needs to know of a distributed mesh, in an order that no partition changes."""

from dataclasses import dataclass

import numpy as np
from dolfinx import la
from dolfinx.common import IndexMap
from numpy.typing import NDArray

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.geometry.rows import facets_of
from app.geometry.sides import Sides
from app.mesh.generate.coarse.options import CoarseOptions
from app.mesh.grouped import GroupedMesh, Groups, cell_facets


@dataclass(frozen=True)
class Survey:
    """The facets that bound the domain or a material or are tagged, and a sample of the cells.

    `marks` number the facets' tags from 1. A wall has one cell. `vertices` tell apart the nodes
    on the two sides of a slit; their values do depend on the partition.
    """

    sides: Sides
    marks: Ints
    walls: Mask
    vertices: Ints
    samples: Floats


def scrambled(points: Floats) -> NDArray[np.uint64]:
    """A number that looks random for each point."""
    keys = np.zeros(len(points), dtype=np.uint64)
    for axis in points.T:
        keys = (keys ^ (axis + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        for shift in (32, 29):
            keys = (keys ^ keys >> np.uint64(shift)) * np.uint64(0xD1342543DE82EF95)
        keys ^= keys >> np.uint64(32)
    return keys


def tag_values(comm: parallel.Comm, groups: Groups) -> Ints:
    """Collective: the tags that occur, in order."""
    own = np.unique([] if groups.tags is None else groups.tags.values).astype(np.int64)
    return np.unique(np.concatenate(comm.allgather(own)))


def survey(
    grouped: GroupedMesh, cell_values: Ints, facet_values: Ints, options: CoarseOptions
) -> Survey | None:
    """Collective. None but on the last rank, and there too if the facets are too many to gather.

    Cells without a tag are material 1, and the others follow in the order of `cell_values`.
    """
    mesh = grouped.mesh
    comm = mesh.comm
    dim = mesh.topology.dim
    topology = mesh.topology
    cell_map = mesh.topology.index_map(dim)
    facets = cell_facets(mesh)[: cell_map.size_local]
    facet_map = topology.index_map(dim - 1)
    cell_tags = grouped.cells.by_entity(mesh, dim)[: len(facets)]
    materials = 1 + np.searchsorted(cell_values, cell_tags, "right")
    marks = np.searchsorted(facet_values, grouped.facets.by_entity(mesh, dim - 1), "right")

    walls = _summed(facet_map, facets, None) == 1
    kept = (walls | (marks > 0))[facets]
    if len(cell_values):
        both = _summed(facet_map, facets, materials.repeat(dim + 1))
        kept |= both[facets] != 2 * materials[:, None]
    cell, apex = np.divmod(np.flatnonzero(kept), dim + 1)
    if parallel.total(comm, len(cell)) > options.most_sides:
        return None

    x = mesh.geometry.x[:, :dim]
    nodes = mesh.geometry.dofmaps[0][: len(facets), : dim + 1]
    node_keys = scrambled(x)
    keys = np.sum([node_keys[corner] for corner in nodes.T], axis=0)
    sampled = np.flatnonzero(keys < min(2**64 * options.samples // cell_map.size_global, 2**64 - 1))

    # Facet k lies opposite corner k.
    others = facets_of(np.arange(dim + 1)[None])[apex]
    others = np.take_along_axis(others, node_keys[nodes[cell[:, None], others]].argsort(), axis=1)
    vertices = topology.connectivity(dim, 0).array.reshape(-1, dim + 1)[cell[:, None], others]
    tips = nodes[cell, apex]
    of_sides = _gathered(
        comm,
        keys[cell] + np.uint64(2) * node_keys[tips],
        x[nodes[cell[:, None], others]],
        x[tips],
        materials[cell],
        marks[facets[cell, apex]],
        walls[facets[cell, apex]],
        topology.index_map(0).local_to_global(vertices.ravel()).reshape(-1, dim),
    )
    sample = np.take_along_axis(nodes[sampled], node_keys[nodes[sampled]].argsort(), axis=1)
    of_cells = _gathered(comm, keys[sampled], x[sample])
    if comm.rank < comm.size - 1:
        return None
    return Survey(Sides(*of_sides[:3]), of_sides[3], of_sides[4], of_sides[5], of_cells[0])


def _summed(facet_map: IndexMap, facets: NDArray, weights: Ints | None) -> Floats:
    """For each facet, the sum over its cells on all ranks."""
    vector = la.vector(facet_map)
    vector.array[:] = np.bincount(facets.ravel(), weights, len(vector.array))
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector.array


def _gathered(comm: parallel.Comm, keys: NDArray, *columns: NDArray) -> list[NDArray]:
    """On the last rank, the rows of all ranks in the order of their keys."""
    parts = comm.gather([keys, *columns], root=comm.size - 1)
    if parts is None:
        return []
    keys, *joined = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(keys)
    return [column[order] for column in joined]
