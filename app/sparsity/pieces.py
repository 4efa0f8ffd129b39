"""The connected pieces of a support, numbered alike on every rank and for every partition."""

from mpi4py import MPI

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.sparsity.components import cell_pieces
from app.sparsity.incidence import Incidence


class Pieces:
    """Every rank has a row for each piece. `labels` has each site's piece, and -1 outside them."""

    def __init__(self, neighbours: Incidence, sites: Mask) -> None:
        self._comm = neighbours.comm
        self.sites = sites
        numbers, _ = cell_pieces(neighbours, sites)
        known = np.unique(parallel.joined(self._comm, np.unique(numbers)))
        places = np.searchsorted(known, numbers)
        keys = np.full(len(known), -1)
        np.maximum.at(keys, places, neighbours.site_keys[sites])
        ranks = np.argsort(np.argsort(parallel.reduce(self._comm, keys, MPI.MAX)))
        self.count = len(known)
        self.labels: Ints = np.full(len(sites), -1)
        self.labels[sites] = ranks[places]

    def sums(self, values: Floats) -> Floats:
        """Of a value on each site."""
        local = np.bincount(self.labels[self.sites], values[self.sites], self.count)
        return parallel.reduce(self._comm, local.astype(float))

    def among(self, chosen: Mask) -> Mask:
        """The sites of the chosen pieces."""
        return np.asarray(np.append(chosen, False)[self.labels])


class PieceValues:
    """For a piecewise constant u with one value on each piece, for each component and step."""

    def __init__(self, incidence: Incidence, pieces: Pieces) -> None:
        self._comm = incidence.comm
        self.slots = int(parallel.largest(self._comm, incidence.slots)) + 1
        self.size = pieces.count * self.slots
        self._inside = incidence.spread(pieces.sites)
        self._places = (incidence.spread(pieces.labels) * self.slots + incidence.slots)[
            self._inside
        ]

    def expand(self, values: Floats) -> Floats:
        u = np.zeros(len(self._inside))
        u[self._inside] = values[self._places]
        return u

    def sums(self, coefficients: Floats) -> Floats:
        """The transpose of `expand`."""
        local = np.bincount(self._places, coefficients[self._inside], self.size)
        return parallel.reduce(self._comm, local.astype(float))

    def maxima(self, coefficients: Floats) -> Floats:
        local = np.full(self.size, -np.inf)
        np.maximum.at(local, self._places, coefficients[self._inside])
        return parallel.reduce(self._comm, local, MPI.MAX)
