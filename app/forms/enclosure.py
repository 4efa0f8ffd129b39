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
from ufl import classes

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


def _composed(x: Enclosure, f: Function, values: Range, curvatures: Range) -> Enclosure:
    """f(x), from the ranges of f and of its second derivative over the range of x."""
    sag = (x.high - x.low) ** 2 / 8
    errors = -sag * np.maximum(curvatures[1], 0.0), -sag * np.minimum(curvatures[0], 0.0)
    return _along_chord(x, f, values, errors)


def _along_chord(x: Enclosure, f: Function, values: Range, errors: Range) -> Enclosure:
    """f(x), from the ranges of f and of f less its chord over the range of x."""
    start = f(x.low)
    under, over = errors
    slope = (f(x.high) - start) / (x.high - x.low)
    corners = start + slope * (x.corners - x.low) + (under + over) / 2
    return near(corners, np.abs(slope) * x.radius + (over - under) / 2, values)


def _extremes(x: Enclosure, f: Function, *turns: float) -> Range:
    """The range of a function that is monotone between these turning points."""
    places = [x.low, x.high, *(np.clip(turn, x.low, x.high) for turn in turns)]
    values = [f(place) for place in places]
    return np.minimum.reduce(values), np.maximum.reduce(values)


def _within(x: Enclosure, low: float, high: float) -> Enclosure:
    """For a function that has no value elsewhere. NaN where x lies wholly outside."""
    outside = np.where((x.high < low) | (x.low > high), np.nan, 0.0)
    ends = (np.clip(end, low, high) + outside for end in (x.low, x.high))
    return Enclosure(x.corners, x.radius, *ends)


def power(x: Enclosure, exponent: float) -> Enclosure:
    if exponent in (0, 1):
        return x if exponent else number(1.0)
    if exponent % 1:
        x = _within(x, 0.0, math.inf)

    def raised(by: float, factor: float = 1.0) -> Function:
        return lambda t: factor * np.float_power(t, by)

    values = _extremes(x, raised(exponent), 0.0)
    curvatures = _extremes(x, raised(exponent - 2, exponent * (exponent - 1)), 0.0)
    found = _composed(x, raised(exponent), values, curvatures)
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


def conditional(condition: Enclosure, then: Enclosure, otherwise: Enclosure) -> Enclosure:
    undecided = where(condition.high == 0, otherwise, hull(then, otherwise))
    return where(condition.low == 1, then, undecided)


def _maximum(first: Enclosure, second: Enclosure) -> Enclosure:
    lead = first - second
    mixed = (first + second + _abs(lead)).scaled(0.5)
    plain = np.maximum(first.low, second.low), np.maximum(first.high, second.high)
    either = where(lead.high <= 0, second, near(mixed.corners, mixed.radius, plain))
    return where(lead.low >= 0, first, either)


def _abs(x: Enclosure) -> Enclosure:
    across = (x.low < 0) & (x.high > 0)
    dip = np.where(across, 2 * x.low * x.high / (x.high - x.low), 0.0)
    return _along_chord(x, np.abs, _extremes(x, np.abs, 0.0), (dip, np.zeros(1)))


def _smooth(f: Function, second: Function, *turns: float) -> Callable[[Enclosure], Enclosure]:
    """For f with this second derivative. Both are monotone between the turning points."""
    return lambda x: _composed(x, f, _extremes(x, f, *turns), _extremes(x, second, *turns))


_exp = _smooth(np.exp, np.exp)
_atan = _smooth(np.arctan, lambda t: -2 * t / (1 + t**2) ** 2, -(3**-0.5), 3**-0.5)
_TANH_TURN = math.atanh(3**-0.5)
_tanh = _smooth(np.tanh, lambda t: -2 * np.tanh(t) / np.cosh(t) ** 2, -_TANH_TURN, _TANH_TURN)


def _ln(x: Enclosure) -> Enclosure:
    return _smooth(np.log, lambda t: -1 / t**2)(_within(x, 0.0, math.inf))


def _power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    if exponent.is_uniform:
        return power(base, float(exponent.low[0]))
    return _exp(exponent * _ln(base))


def _passes(x: Enclosure, place: float, period: float) -> Mask:
    """Whether its range holds the place, or one that is a number of periods away."""
    return np.floor((x.high - place) / period) >= np.ceil((x.low - place) / period)


def _wave(x: Enclosure, f: Function, crest: float) -> Enclosure:
    low, high = _extremes(x, f)
    low = np.where(_passes(x, crest + math.pi, math.tau), -1.0, low)
    high = np.where(_passes(x, crest, math.tau), 1.0, high)
    return _composed(x, f, (low, high), (-high, -low))


def _tan(x: Enclosure) -> Enclosure:
    found = _smooth(np.tan, lambda t: 2 * np.tan(t) / np.cos(t) ** 2)(x)
    return where(_passes(x, math.pi / 2, math.pi), between(-np.inf, np.inf), found)


def _erf(x: Enclosure) -> Enclosure:
    from scipy.special import erf  # its import would slow every start

    turn = 2**-0.5
    return _smooth(erf, lambda t: -4 / math.sqrt(math.pi) * t * np.exp(-(t**2)), -turn, turn)(x)


def _asin(x: Enclosure) -> Enclosure:
    return _smooth(np.arcsin, lambda t: t / (1 - t**2) ** 1.5)(_within(x, -1.0, 1.0))


def _atan2(y: Enclosure, x: Enclosure) -> Enclosure:
    """From the arctangent of whichever quotient has no pole."""
    from_the_pole = _atan(x * power(y, -1.0))
    found = where(y.high < 0, number(-math.pi / 2) - from_the_pole, between(-math.pi, math.pi))
    found = where(y.low > 0, number(math.pi / 2) - from_the_pole, found)
    return where(x.low > 0, _atan(y * power(x, -1.0)), found)


def _truth(surely: Floats | Mask, perhaps: Floats | Mask) -> Enclosure:
    return between(1.0 * surely, 1.0 * perhaps)


def _less(first: Enclosure, second: Enclosure) -> Enclosure:
    lead = second - first
    return _truth(lead.low > 0, lead.high > 0)


def _equal(first: Enclosure, second: Enclosure) -> Enclosure:
    lead = second - first
    return _truth(lead.magnitude == 0, (lead.low <= 0) & (lead.high >= 0))


def _not(condition: Enclosure) -> Enclosure:
    return _truth(condition.high == 0, condition.low == 0)


def _and(first: Enclosure, second: Enclosure) -> Enclosure:
    return _truth(first.low * second.low, first.high * second.high)


FUNCTIONS: dict[type, Callable[..., Enclosure]] = {
    classes.Sqrt: lambda x: power(x, 0.5),
    classes.Power: _power,
    classes.Exp: _exp,
    classes.Ln: _ln,
    classes.Abs: _abs,
    classes.Sin: lambda x: _wave(x, np.sin, math.pi / 2),
    classes.Cos: lambda x: _wave(x, np.cos, 0.0),
    classes.Tan: _tan,
    classes.Sinh: _smooth(np.sinh, np.sinh),
    classes.Cosh: _smooth(np.cosh, np.cosh, 0.0),
    classes.Tanh: _tanh,
    classes.Erf: _erf,
    classes.Asin: _asin,
    classes.Acos: lambda x: number(math.pi / 2) - _asin(x),
    classes.Atan: _atan,
    classes.Atan2: _atan2,
    classes.MinValue: lambda a, b: -_maximum(-a, -b),
    classes.MaxValue: _maximum,
    classes.LT: _less,
    classes.GT: lambda a, b: _less(b, a),
    classes.LE: lambda a, b: _not(_less(b, a)),
    classes.GE: lambda a, b: _not(_less(a, b)),
    classes.EQ: _equal,
    classes.NE: lambda a, b: _not(_equal(a, b)),
    classes.NotCondition: _not,
    classes.AndCondition: _and,
    classes.OrCondition: lambda a, b: _not(_and(_not(a), _not(b))),
}
"""UFL's functions and conditions. A condition is one where it holds, else zero."""
