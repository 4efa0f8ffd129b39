"""Finding the peaks and dips of a formula that are too narrow for sampling, by its enclosures."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations, product

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.corealg.traversal import traverse_unique_terminals

from app.core.arrays import Floats, Mask
from app.forms.enclosure import Range
from app.forms.polynomials import enclose, plain
from app.forms.subdivision import Subdivision
from app.forms.terms import Expr, degree, weighted

BOXES = {1: 1024, 2: 64, 3: 20}  # along each axis of the grid that rules out most of a large mesh
MOST_PARTS = 4000  # that are followed at once
HALVINGS = 28  # for each dimension: down to a hundred millionth of a cell
SMOOTH_DEGREE = 8  # a polynomial of no higher degree has nothing narrow

GIVEN = (
    classes.ConstantValue | classes.MultiIndex | classes.Label | classes.SpatialCoordinate
) | fem.Constant
"""The terminals of a formula."""


def formulas(integrand: Expr) -> Iterator[Expr]:
    """Its largest scalar parts that are made of the coordinates and constants alone, as `plain`
    UFL, unless they are low polynomials. A condition stands for one where it holds."""
    coordinates = extract_type(integrand, classes.SpatialCoordinate)
    if not coordinates:
        return
    integrand = expand_derivatives(integrand)
    terminals = traverse_unique_terminals(integrand)
    others = {terminal for terminal in terminals if not isinstance(terminal, GIVEN)}
    waiting = [integrand]
    visited = set()
    while waiting:
        node = waiting.pop()
        if node in visited or not degree(node, coordinates):
            continue
        visited.add(node)
        formula = None
        rest = [node]
        if isinstance(node, classes.Condition):
            if not degree(node, others):
                formula = ufl.conditional(node, 1.0, 0.0)
                rest = []
        elif not node.ufl_shape:
            formula, rest = weighted(node, others)
        if formula is not None and degree(formula, coordinates) > SMOOTH_DEGREE:
            yield plain(formula)
        waiting += [operand for factor in rest for operand in factor.ufl_operands]


def may_be_rough(formula: Expr, points: Floats, simplices: NDArray, radius: float) -> Mask:
    """The simplices that touch a box of a coarse grid on which the formula may be farther than
    this from a linear function. A smooth formula thus costs the same on any mesh."""
    dim = points.shape[1]
    low = points.min(axis=0)
    count = BOXES[dim]
    sides = (points.max(axis=0) - low) / count
    boxes = np.indices((count,) * dim).reshape(dim, 1, -1)
    rough = np.zeros(count**dim, dtype=bool)
    for order in permutations(range(dim)):
        path = np.cumsum(np.eye(dim + 1, dim, -1)[:, order], axis=0).T[..., None]
        corners = low[:, None, None] + sides[:, None, None] * (boxes + path)
        rough |= ~(enclose(formula, corners).radius <= radius)
    if not rough.any():
        return np.zeros(len(simplices), dtype=bool)
    # Sums over all boxes up to an index tell how many rough ones lie between two indices.
    sums = np.pad(rough.reshape((count,) * dim), (1, 0)).astype(int)
    for axis in range(dim):
        sums = sums.cumsum(axis)
    places = ((points - low) / np.where(sides > 0, sides, 1.0)).astype(np.int16).clip(0, count - 1)
    by_corner = [places[corner] for corner in simplices.T]
    ends = np.minimum.reduce(by_corner).T, np.maximum.reduce(by_corner).T + 1
    touched = np.zeros(len(simplices), dtype=int)
    for choice in product((0, 1), repeat=dim):
        index = tuple(ends[end][axis] for axis, end in enumerate(choice))
        touched += (-1) ** (dim - sum(choice)) * sums[index]
    return touched > 0


@dataclass(frozen=True)
class Needle:
    """Where a formula leaves a range.

    Attributes:
        mass: the integral of its distance from the range, roughly.
        height: the greatest such distance that was found, at the `place` in the simplex `owner`.
        width: of the largest part on which it has a quarter of that height throughout.
    """

    mass: float = 0.0
    height: float = 0.0
    place: tuple[float, ...] = ()
    owner: int = 0
    width: float = 0.0


@np.errstate(all="ignore")  # an enclosure may be infinite
def find_needle(formula: Expr, parts: Subdivision, ranges: Range, negligible: float) -> Needle:
    """`ranges` are by simplex. Parts are halved until it is clear by how much the formula leaves
    their range, or that all which is left has a `negligible` mass. Unlike `subdivided`, this
    forgets the parts that are clear and samples the others, as every run pays for it."""
    random = np.random.default_rng(0)
    mass = 0.0
    certain = []
    for _ in range(HALVINGS * (parts.corners.shape[1] - 1)):
        found = enclose(formula, parts.corners)
        low, high = (end[parts.owners] for end in ranges)
        most = np.fmax(np.fmax(found.high - high, low - found.low), 0.0)
        least = np.fmax(np.fmax(found.low - high, low - found.high), 0.0)
        certain.append((parts[least > 0], least[least > 0]))
        is_clear = least >= most / 2
        mass += ((least + most) / 2)[is_clear] @ parts.sizes[is_clear]
        parts = parts[~is_clear]
        doubts = (most[~is_clear] * parts.sizes).clip(max=np.finfo(float).max ** 0.5)
        if doubts.sum() <= max(negligible - mass, mass / 4):
            break
        # A long strip has too many parts. A sample stands for them, and counts for more.
        chances = (
            np.minimum(MOST_PARTS * doubts / doubts.sum(), 1.0) if len(parts) > MOST_PARTS else 1.0
        )
        parts = replace(parts, sizes=parts.sizes / chances)
        parts = parts[random.uniform(size=len(parts)) < chances].halved()
    if not mass:
        return Needle()
    parts = Subdivision.joined([part for part, _ in certain])
    heights = np.concatenate([height for _, height in certain])
    top = heights.argmax()
    width = parts[heights >= heights.max() / 4].squared_edges().max() ** 0.5
    place = tuple(parts.corners[..., top].mean(axis=1).tolist())
    return Needle(float(mass), float(heights[top]), place, int(parts.owners[top]), float(width))
