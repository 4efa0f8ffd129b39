"""Interval arithmetic of the second order on many simplices at once: Taylor models of degree one.

A function is enclosed between two parallel linear ones, and between two numbers. The first pair
closes in as the square of a simplex's size; the second keeps signs, and holds across kinks and
jumps. Rounding is not directed. A simplex with one corner is a point, where both are exact.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from app.core.arrays import Floats, Mask

ROUND_OFF = 1e-14

type Range = tuple[Floats, Floats]
type Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Enclosure:
    """The last axis is by simplex. An axis of length one stands for any length.

    Attributes:
        corners: the values of a linear function, by corner.
        radius: how far the enclosed function is from that at most; infinite if nothing is known.
        low, high: the range of the enclosed function lies between these.
    """

    corners: Floats
    radius: Floats
    low: Floats
    high: Floats

    @property
    def is_uniform(self) -> bool:
        """Whether it is one number on all simplices."""
        return self.corners.shape == (1, 1) and bool(self.low[0] == self.high[0])

    @property
    def magnitude(self) -> Floats:
        return np.maximum(-self.low, self.high)

    @property
    def tables(self) -> tuple[Floats, ...]:
        return self.corners, self.radius, self.low, self.high

    def spread(self, corners: int, count: int) -> "Enclosure":
        """With all axes at their full length."""
        others = (np.broadcast_to(x, count) for x in (self.radius, self.low, self.high))
        return Enclosure(np.broadcast_to(self.corners, (corners, count)), *others)

    def __getitem__(self, simplices: Mask) -> "Enclosure":
        return Enclosure(*(table.compress(simplices, axis=-1) for table in self.tables))

    def __neg__(self) -> "Enclosure":
        return Enclosure(-self.corners, self.radius, -self.high, -self.low)

    def __add__(self, other: "Enclosure") -> "Enclosure":
        plain = self.low + other.low, self.high + other.high
        return near(self.corners + other.corners, self.radius + other.radius, plain)

    def __sub__(self, other: "Enclosure") -> "Enclosure":
        return self + -other

    def __mul__(self, other: "Enclosure") -> "Enclosure":
        if other is self:
            return power(self, 2.0)
        if other.is_uniform:
            return self.scaled(other.low[0])
        if self.is_uniform:
            return other.scaled(self.low[0])
        ends = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        plain = np.minimum.reduce(ends), np.maximum.reduce(ends)
        under, over = _product_error(self.corners, other.corners)
        radius = self.magnitude * other.radius + self.radius * np.abs(other.corners).max(axis=0)
        corners = self.corners * other.corners + (under + over) / 2
        return near(corners, radius + (over - under) / 2, plain)

    def scaled(self, factor: float) -> "Enclosure":
        if factor == 0:
            return number(0.0)
        low, high = (self.low, self.high) if factor > 0 else (self.high, self.low)
        return Enclosure(
            factor * self.corners, abs(factor) * self.radius, factor * low, factor * high
        )


def number(value: float) -> Enclosure:
    same = np.full(1, value, dtype=float)
    return Enclosure(same[None], np.zeros(1), same, same)


def linear(corners: Floats) -> Enclosure:
    return Enclosure(corners, np.zeros(1), corners.min(axis=0), corners.max(axis=0))


def between(low: ArrayLike, high: ArrayLike) -> Enclosure:
    return near(np.zeros((1, 1)), np.full(1, np.inf), (np.atleast_1d(low), np.atleast_1d(high)))


def near(corners: Floats, radius: Floats, plain: Range) -> Enclosure:
    """What lies within a radius of a linear function, and in a range. NaN says nothing."""
    # A huge radius about huge corners may stand for a small value, which cancellation would lose.
    radius = radius + ROUND_OFF * (radius + np.abs(corners).max(axis=0))
    least = np.fmax(plain[0], -np.inf)
    most = np.fmin(plain[1], np.inf)
    low = np.minimum(np.fmax(corners.min(axis=0) - radius, least), most)
    high = np.maximum(np.fmin(corners.max(axis=0) + radius, most), least)
    half = np.where(low == high, 0.0, (high - low) / 2)
    keep = (radius < half) & np.isfinite(corners).all(axis=0)
    middle = np.where(np.isfinite(half), low + half, 0.0)
    radius = np.where(keep, radius, half * (1 + ROUND_OFF))
    return Enclosure(np.where(keep, corners, middle), radius, low, high)


def joined(parts: Sequence[Enclosure]) -> Enclosure:
    """One after the other. They must be `spread`."""
    tables = zip(*(part.tables for part in parts), strict=True)
    return Enclosure(*(np.concatenate(table, axis=-1) for table in tables))


def where(chosen: Mask, first: Enclosure, second: Enclosure) -> Enclosure:
    pairs = zip(first.tables, second.tables, strict=True)
    return Enclosure(*(np.where(chosen, *pair) for pair in pairs))


def hull(first: Enclosure, second: Enclosure) -> Enclosure:
    """Of any function that is at each point one of the two, or between them."""
    apart = np.abs(first.corners - second.corners).max(axis=0) / 2
    radius = apart + np.maximum(first.radius, second.radius)
    plain = np.minimum(first.low, second.low), np.maximum(first.high, second.high)
    return near((first.corners + second.corners) / 2, radius, plain)


def composed(x: Enclosure, f: Function, values: Range, curvatures: Range) -> Enclosure:
    """f(x), from the ranges of f and of its second derivative over the range of x."""
    sag = (x.high - x.low) ** 2 / 8
    errors = -sag * np.maximum(curvatures[1], 0.0), -sag * np.minimum(curvatures[0], 0.0)
    return along_chord(x, f, values, errors)


def along_chord(x: Enclosure, f: Function, values: Range, errors: Range) -> Enclosure:
    """f(x), from the ranges of f and of f less its chord over the range of x."""
    start = f(x.low)
    under, over = errors
    slope = (f(x.high) - start) / (x.high - x.low)
    corners = start + slope * (x.corners - x.low) + (under + over) / 2
    return near(corners, np.abs(slope) * x.radius + (over - under) / 2, values)


def extremes(x: Enclosure, f: Function, *turns: float) -> Range:
    """The range of a function that is monotone between these turning points."""
    places = [x.low, x.high, *(np.clip(turn, x.low, x.high) for turn in turns)]
    values = [f(place) for place in places]
    return np.minimum.reduce(values), np.maximum.reduce(values)


def within(x: Enclosure, low: float, high: float) -> Enclosure:
    """For a function that has no value elsewhere. NaN where x lies wholly outside."""
    outside = np.where((x.high < low) | (x.low > high), np.nan, 0.0)
    ends = (np.clip(end, low, high) + outside for end in (x.low, x.high))
    return Enclosure(x.corners, x.radius, *ends)


def power(x: Enclosure, exponent: float) -> Enclosure:
    if exponent in (0, 1):
        return x if exponent else number(1.0)
    if exponent % 1:
        x = within(x, 0.0, math.inf)

    def raised(by: float, factor: float = 1.0) -> Function:
        return lambda t: factor * np.float_power(t, by)

    values = extremes(x, raised(exponent), 0.0)
    curvatures = extremes(x, raised(exponent - 2, exponent * (exponent - 1)), 0.0)
    found = composed(x, raised(exponent), values, curvatures)
    if exponent > 0:
        return found
    return where((x.low <= 0) & (x.high >= 0), between(-np.inf, np.inf), found)


def _product_error(first: Floats, second: Floats) -> Range:
    """Of the product of two linear functions, less the linear one with its corner values. That is
    minus the sum over the edges of λ_i λ_j times both functions' changes along the edge."""
    count = min(len(first), len(second))
    if count == 1:
        return np.zeros(1), np.zeros(1)
    edges = combinations(range(count), 2)
    changes = np.array([(first[i] - first[j]) * (second[i] - second[j]) for i, j in edges])
    all_edges = (count - 1) / (2 * count)  # the most of the sum of λ_i λ_j; of one it is a quarter

    def most(parts: Floats) -> Floats:
        return np.asarray(np.minimum(all_edges * parts.max(axis=0), parts.sum(axis=0) / 4))

    return -most(np.maximum(changes, 0.0)), most(np.maximum(-changes, 0.0))
