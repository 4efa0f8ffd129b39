"""The connected pieces of a set of nodes."""

import numpy as np

from app import parallel
from app.arrays import Floats, Mask
from app.sparsity.incidence import Incidence


def piece_maxima(incidence: Incidence, values: Floats, nodes: Mask) -> Floats:
    """For each of the nodes, the largest of the non-negative values in its connected piece.

    Pieces are found on each rank, and their maxima passed between ranks until none changes.
    """
    labels = _local_pieces(incidence, incidence.with_ghosts(1.0 * nodes) > 0)
    cells = incidence.cells_at(nodes)
    maxima = np.where(nodes, values, 0.0)
    while True:
        best = np.zeros(len(labels))
        np.maximum.at(best, labels, incidence.with_ghosts(maxima))
        in_cells = best[labels][incidence.cells].max(axis=1, initial=0)
        spread = incidence.node_maxima(in_cells, cells) * nodes
        if not parallel.anywhere(incidence.comm, spread != maxima):
            return maxima
        maxima = spread


def _local_pieces(incidence: Incidence, nodes: Mask) -> np.ndarray:
    """Label each local node by the lowest node of its piece, by hooking and pointer jumping.

    SciPy's routine would cost more to import than this takes to run.
    """
    first, second = (
        incidence.cells[:, side].ravel() for side in np.triu_indices(incidence.corners, 1)
    )
    inside = nodes[first] & nodes[second]
    first, second = first[inside], second[inside]
    labels = np.arange(len(nodes))
    while len(first):
        np.minimum.at(labels, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(jumped := labels[labels], labels):
            labels = jumped
        first, second = labels[first], labels[second]
        apart = first != second
        first, second = first[apart], second[apart]
    return labels
