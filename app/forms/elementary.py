"""UFL's functions and conditions, on enclosures. A condition is one where it holds, else zero."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from ufl import classes

from app.forms.enclosure import (
    Enclosure,
    Function,
    along_chord,
    between,
    composed,
    extremes,
    hull,
    near,
    number,
    power,
    where,
    within,
)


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
    return along_chord(x, np.abs, extremes(x, np.abs, 0.0), (dip, np.zeros(1)))


def _smooth(f: Function, second: Function, *turns: float) -> Callable[[Enclosure], Enclosure]:
    """For f with this second derivative. Both are monotone between the turning points."""
    return lambda x: composed(x, f, extremes(x, f, *turns), extremes(x, second, *turns))


_exp = _smooth(np.exp, np.exp)
_atan = _smooth(np.arctan, lambda t: -2 * t / (1 + t**2) ** 2, -(3**-0.5), 3**-0.5)
_TANH_TURN = math.atanh(3**-0.5)
_tanh = _smooth(np.tanh, lambda t: -2 * np.tanh(t) / np.cosh(t) ** 2, -_TANH_TURN, _TANH_TURN)


def _ln(x: Enclosure) -> Enclosure:
    return _smooth(np.log, lambda t: -1 / t**2)(within(x, 0.0, math.inf))


def _power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    if exponent.is_uniform:
        return power(base, float(exponent.low[0]))
    return _exp(exponent * _ln(base))


def _passes(x: Enclosure, place: float, period: float) -> Any:
    """Whether its range holds the place, or one that is a number of periods away."""
    return np.floor((x.high - place) / period) >= np.ceil((x.low - place) / period)


def _wave(x: Enclosure, f: Function, crest: float) -> Enclosure:
    low, high = extremes(x, f)
    low = np.where(_passes(x, crest + math.pi, math.tau), -1.0, low)
    high = np.where(_passes(x, crest, math.tau), 1.0, high)
    return composed(x, f, (low, high), (-high, -low))


def _tan(x: Enclosure) -> Enclosure:
    found = _smooth(np.tan, lambda t: 2 * np.tan(t) / np.cos(t) ** 2)(x)
    return where(_passes(x, math.pi / 2, math.pi), between(-np.inf, np.inf), found)


def _erf(x: Enclosure) -> Enclosure:
    from scipy.special import erf  # its import would slow every start

    turn = 2**-0.5
    return _smooth(erf, lambda t: -4 / math.sqrt(math.pi) * t * np.exp(-(t**2)), -turn, turn)(x)


def _asin(x: Enclosure) -> Enclosure:
    return _smooth(np.arcsin, lambda t: t / (1 - t**2) ** 1.5)(within(x, -1.0, 1.0))


def _atan2(y: Enclosure, x: Enclosure) -> Enclosure:
    """From the arctangent of whichever quotient has no pole."""
    from_the_pole = _atan(x * power(y, -1.0))
    found = where(y.high < 0, number(-math.pi / 2) - from_the_pole, between(-math.pi, math.pi))
    found = where(y.low > 0, number(math.pi / 2) - from_the_pole, found)
    return where(x.low > 0, _atan(y * power(x, -1.0)), found)


def _truth(surely: Any, perhaps: Any) -> Enclosure:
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
