"""Cut a mesh into one portion for each rank, numbered as DOLFINx holds it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.mesh.distribute.partition import curve_positions, partition, sharing_ranks
from app.mesh.grouped import Ghosts
from app.mesh.plain import CleanMesh

_BLOCK = 1 << 13  # cells at a time


@dataclass(frozen=True)
class Portion:
    """A rank's cells and their nodes: first those that it owns, then its ghosts."""

    points: Floats
    cells: NDArray[np.int32]
    cell_tags: NDArray[np.int32]
    inputs: tuple[Ints, Ints]
    ghosts: Ghosts


def cut(mesh: CleanMesh, ranks: int) -> list[Portion]:
    axes = np.ascontiguousarray(mesh.points.T)
    blocks = np.array_split(mesh.cells, len(mesh.cells) // _BLOCK + 1)
    centres = np.hstack([axes.take(block.T, axis=1).sum(axis=1) for block in blocks])
    along = np.argsort(curve_positions(centres))
    owners = partition(centres.take(along, axis=1), sharing_ranks(mesh.dim, ranks))
    input_cells = along[np.argsort(owners.astype(np.min_scalar_type(ranks)), kind="stable")]
    cell_starts = np.append(0, np.cumsum(np.bincount(owners, minlength=ranks)))
    cells = mesh.cells.take(input_cells, axis=0)

    # Nodes are numbered as the cells first meet them, and belong to the rank of that cell.
    first = np.full(len(mesh.points), cells.size)
    np.minimum.at(first, cells.ravel(), np.arange(cells.size))
    met = np.zeros(cells.size, dtype=bool)
    met[first] = True
    input_nodes = cells.ravel()[met]
    node_starts = np.searchsorted(first[input_nodes], cell_starts * cells.shape[1])
    number = np.empty_like(input_nodes)
    number[input_nodes] = np.arange(len(number))

    def portion(rank: int) -> Portion:
        rows = slice(*cell_starts[rank : rank + 2])
        start, end = node_starts[rank : rank + 2]
        own = number[cells[rows]]
        shared = own < start
        ghosts, position = np.unique(own[shared], return_inverse=True)
        own[shared] = end + position
        nodes = np.append(input_nodes[start:end], input_nodes[ghosts])
        return Portion(
            points=mesh.points.take(nodes, axis=0),
            cells=(own - start).astype(np.int32),
            cell_tags=mesh.cell_tags.tags[input_cells[rows]].astype(np.int32),
            inputs=(nodes, input_cells[rows]),
            ghosts=(ghosts, np.searchsorted(node_starts, ghosts, "right").astype(np.int32) - 1),
        )

    return [portion(rank) for rank in range(ranks)]
