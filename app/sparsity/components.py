"""The connected pieces of a set of nodes or cells."""

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.sparsity.incidence import Incidence


def piece_maxima(incidence: Incidence, values: Floats, nodes: Mask) -> Floats:
    """For each of the nodes, the largest of the non-negative values in its connected piece.

    Pieces are found on each rank, and their maxima passed between ranks until none changes.
    """
    labels = _local_pieces(incidence, incidence.with_ghosts(1.0 * nodes) > 0)
    cells = incidence.sites_at(nodes)
    maxima = np.where(nodes, values, 0.0)
    while True:
        best = np.zeros(len(labels))
        np.maximum.at(best, labels, incidence.with_ghosts(maxima))
        in_cells = best[labels][incidence.sites].max(axis=1, initial=0)
        spread = incidence.node_maxima(in_cells, cells) * nodes
        if not parallel.anywhere(incidence.comm, spread != maxima):
            return maxima
        maxima = spread


def cell_pieces(incidence: Incidence, cells: Mask) -> tuple[Ints, Ints]:
    """A number for the piece of each marked cell, and the numbers that several ranks may share.

    Cells with a common node are in one piece. Ranks exchange only the pieces at their borders.
    """
    corners = incidence.sites[cells]
    owned = incidence.owned
    count = len(incidence.numbers)
    spokes = np.tile(corners[:, 0], incidence.corners - 1), corners[:, 1:].T.ravel()
    labels = incidence.numbers[_lowest(count, *spokes)]
    ghosts = np.unique(corners[corners >= owned])
    theirs = incidence.with_ghosts(1.0 * labels[:owned])[ghosts].astype(np.int64)
    links = np.unique(np.column_stack([labels[ghosts], theirs]), axis=0)
    shared, ends = np.unique(np.concatenate(incidence.comm.allgather(links)), return_inverse=True)
    joined = shared[_lowest(len(shared), *ends.reshape(-1, 2).T)]
    pieces = labels[corners[:, 0]]
    linked = np.isin(pieces, shared)
    pieces[linked] = joined[np.searchsorted(shared, pieces[linked])]
    return pieces, np.unique(joined)


def _local_pieces(incidence: Incidence, nodes: Mask) -> Ints:
    first, second = (
        incidence.sites[:, side].ravel() for side in np.triu_indices(incidence.corners, 1)
    )
    inside = nodes[first] & nodes[second]
    return _lowest(len(nodes), first[inside], second[inside])


def _lowest(count: int, first: Ints, second: Ints) -> Ints:
    """Label each node of a graph by the lowest node of its piece, by hooking and pointer jumping.

    SciPy's routine would cost more to import than this takes to run.
    """
    labels = np.arange(count)
    while len(first):
        np.minimum.at(labels, np.maximum(first, second), np.minimum(first, second, dtype=int))
        while not np.array_equal(jumped := labels[labels], labels):
            labels = jumped
        first = labels[first]
        second = labels[second]
        apart = first != second
        first = first[apart]
        second = second[apart]
    return labels
