"""The connected components of a graph on one rank."""

import numpy as np

from app.core.arrays import Ints


def labels(count: int, first: Ints, second: Ints) -> Ints:
    """For each of `count` nodes the lowest node of its component, where the edges join `first`
    to `second`. `np.unique(..., return_inverse=True)` numbers the components from zero.

    By hooking and pointer jumping: SciPy's routine costs more to import than this takes to run.
    """
    lowest = np.arange(count)
    while len(first):
        np.minimum.at(lowest, np.maximum(first, second), np.minimum(first, second, dtype=int))
        while not np.array_equal(jumped := lowest[lowest], lowest):
            lowest = jumped
        first = lowest[first]
        second = lowest[second]
        apart = first != second
        first = first[apart]
        second = second[apart]
    return lowest
