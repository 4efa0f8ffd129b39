"""The connected components of a set of nodes or cells, across the ranks."""

from mpi4py import MPI

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.core.components import labels
from app.sparsity.incidence import Incidence


def piece_maxima(incidence: Incidence, values: Floats, nodes: Mask) -> Floats:
    """For each of the nodes, the largest of the non-negative values among those that edges
    within the nodes connect it to. Zero for all others."""
    marked = incidence.with_ghosts(1.0 * nodes) > 0
    first, second = (
        incidence.sites[:, ends].ravel() for ends in np.triu_indices(incidence.corners, 1)
    )
    inside = marked[first] & marked[second]
    numbers, shared = _components(incidence, first[inside], second[inside])
    own = numbers[: incidence.owned][nodes]
    known, places = np.unique(np.concatenate([shared, own]), return_inverse=True)
    of_shared, of_own = np.split(places, [len(shared)])
    highest = np.zeros(len(known))
    np.maximum.at(highest, of_own, values[nodes])
    highest[of_shared] = parallel.reduce(incidence.comm, highest[of_shared], MPI.MAX)
    maxima = np.zeros(len(nodes))
    maxima[nodes] = highest[of_own]
    return maxima


def cell_pieces(incidence: Incidence, cells: Mask) -> tuple[Ints, Ints]:
    """A number for the piece of each marked cell, and the numbers that several ranks may share.
    Cells with a common node are in one piece."""
    corners = incidence.sites[cells]
    hubs = np.tile(corners[:, 0], incidence.corners - 1)
    numbers, shared = _components(incidence, hubs, corners[:, 1:].T.ravel())
    return numbers[corners[:, 0]], shared


def _components(incidence: Incidence, first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """A number for the component of each local node under all ranks' edges, and the numbers that
    several ranks may share. Ranks exchange only the components at their borders."""
    owned = incidence.owned
    numbers = incidence.numbers[labels(len(incidence.numbers), first, second)]
    ghosts = np.union1d(first[first >= owned], second[second >= owned])
    theirs = incidence.with_ghosts(1.0 * numbers[:owned])[ghosts].astype(np.int64)
    links = np.unique(np.column_stack([numbers[ghosts], theirs]), axis=0)
    shared, ends = np.unique(parallel.joined(incidence.comm, links), return_inverse=True)
    joined = shared[labels(len(shared), *ends.reshape(-1, 2).T)]
    linked = np.isin(numbers, shared)
    numbers[linked] = joined[np.searchsorted(shared, numbers[linked])]
    return numbers, np.unique(joined)
