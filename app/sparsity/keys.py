"""Numbers for nodes and cells that do not depend on the partition."""

import numpy as np

from app.core.arrays import Ints


def scramble(numbers: Ints) -> Ints:
    """A 63-bit hash (SplitMix64's finaliser). Sums of hashes name edges and cells."""
    bits = numbers.astype(np.int64).view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(1)).view(np.int64)


def noise(keys: Ints) -> np.ndarray:
    """Values spread evenly over (-1, 1), the same for a node on every partition."""
    return keys / 2.0**62 - 1
