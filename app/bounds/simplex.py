"""Points and weights on a simplex, in barycentric coordinates. Weights add up to one."""

import math
from functools import cache
from itertools import combinations, combinations_with_replacement, permutations, product
from typing import NamedTuple

import basix
import numpy as np

from app.core.arrays import Floats, Ints
from app.discrete.assembly.interpolant import barycentric

CELLS = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}
DATA_DEGREE = 6


class Rule(NamedTuple):
    points: Floats
    weights: Floats


class Net(NamedTuple):
    """The control points of quadratics on the parts of a simplex: one for each pair of corners
    of a part. There a quadratic f has the control value 2 f(middle) - (f(first) + f(second)) / 2.
    On a part f is a convex combination of these, in which each has the same mean share."""

    first: Floats
    second: Floats
    weights: Floats

    @property
    def points(self) -> Floats:
        return (self.first + self.second) / 2


def volume(dim: int) -> float:
    """Of the reference simplex."""
    return 1 / math.factorial(dim)


@cache
def parts(dim: int, cuts: int) -> Ints:
    """Freudenthal's cuts**dim simplices of equal size: their corners, times `cuts`."""
    found = []
    for base, order in product(product(range(cuts), repeat=dim), permutations(range(dim))):
        path = np.cumsum([base, *np.eye(dim, dtype=int)[list(order)]], axis=0).astype(int)
        corners = -np.diff(path.reshape(dim + 1, dim), axis=1, prepend=cuts, append=0)
        if (corners >= 0).all():
            found.append(corners)
    return np.array(found)


@cache
def net(dim: int, cuts: int) -> Net:
    pairs = parts(dim, cuts)[:, list(combinations_with_replacement(range(dim + 1), 2))]
    pairs, counts = np.unique(pairs.reshape(-1, 2, dim + 1), axis=0, return_counts=True)
    return Net(pairs[:, 0] / cuts, pairs[:, 1] / cuts, counts / counts.sum())


@cache
def gauss(dim: int, degree: int, cuts: int = 1) -> Rule:
    """On each part. The degrees from 4 on have positive weights."""
    if dim == 0:
        return Rule(np.ones((1, 1)), np.ones(1))
    points, weights = map(np.asarray, basix.make_quadrature(CELLS[dim], degree))
    points = barycentric(points) @ (parts(dim, cuts) / cuts)
    weights = np.tile(weights, cuts**dim)
    return Rule(points.reshape(-1, dim + 1), weights / weights.sum())


@cache
def sample_points(dim: int) -> Floats:
    """For data that are no formula: the corners, the middles of the edges, and the centre."""
    corners = np.eye(dim + 1)
    middles = [(first + second) / 2 for first, second in combinations(corners, 2)]
    centre = [corners.mean(axis=0)] if dim > 1 else []
    return np.vstack([corners, *middles, *centre])


def generic_point(dim: int) -> Floats:
    """One that no jump or singularity of ordinary data passes through."""
    weights = np.sqrt([2.0, 7.0, 19.0, 43.0])[: dim + 1]
    return np.asarray(weights / weights.sum())
