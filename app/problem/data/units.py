"""Units of length and time. A problem has none, so nothing is converted until the user says."""

import re
from collections.abc import Sequence

import numpy as np

from app.core.arrays import Floats
from app.core.errors import InputError
from app.problem.data.wording import LineError, time_text

_METRES = {
    "å|[aå]ngstr[oö]ms?": 1e-10,
    "nm|nanomet(er|re)s?": 1e-9,
    "[uμ]m|microns?|micromet(er|re)s?": 1e-6,
    "mm|millimet(er|re)s?": 1e-3,
    "cm|centimet(er|re)s?": 1e-2,
    "dm": 1e-1,
    "m|met(er|re)s?": 1.0,
    "km|kilomet(er|re)s?": 1e3,
    "in|inch(es)?": 0.0254,
    "mils?|thou": 2.54e-5,
    "ft|foot|feet": 0.3048,
    "foot_us|us survey foot": 1200 / 3937,
    "yd|yards?": 0.9144,
}
_SECONDS = {
    "ns|nanoseconds?": 1e-9,
    "[uμ]s|microseconds?": 1e-6,
    "ms|msec|milliseconds?": 1e-3,
    "s|secs?|seconds?": 1.0,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": 86400.0,
    "yrs?|years?": 365.25 * 86400,
}
_REMEDY = 'Give the unit of the mesh, as in unit="m", or write the coordinates in that unit'


def metres(unit: str) -> float | None:
    return _size(unit, _METRES)


def seconds(unit: str) -> float | None:
    return _size(unit, _SECONDS)


def _size(unit: str, sizes: dict[str, float]) -> float | None:
    known = (size for names, size in sizes.items() if re.fullmatch(names, unit.casefold()))
    return next(known, None)


def check_units(unit: object = None, time_unit: object = None) -> None:
    if unit is not None and not (isinstance(unit, str) and metres(unit)):
        raise InputError(
            f"unit is the mesh's unit of length, not {unit!r}. "
            "Give one of nm, um, mm, cm, dm, m, km, in and ft"
        )
    if time_unit is not None and not (isinstance(time_unit, str) and seconds(time_unit)):
        raise InputError(
            f"time_unit is the problem's unit of time, not {time_unit!r}. "
            "Give one of ns, us, ms, s, min, h, d and yr"
        )


def common_unit(stated: Sequence[str], unit: str | None, line: int) -> tuple[Floats, str]:
    """The factors that bring each coordinate to the mesh's unit, and the unit that they state."""
    named = [name for name in stated if name]
    target = metres(unit or "")
    if target and named and len(named) == len(stated) and all(map(metres, named)):
        return np.array([metres(name) for name in stated]) / target, named[0]
    if len({metres(name) or name.casefold() for name in named}) > 1 or (
        0 < len(named) < len(stated) and metres(named[0]) != (target or 1)
    ):
        units = " and ".join(repr(name) if name else "no unit" for name in stated)
        can_convert = all(map(metres, stated))
        remedy = _REMEDY if can_convert else "Write all in the unit of the mesh"
        raise LineError(
            f"line {line}: the coordinates are in different units, {units}. {remedy}",
            keywords=("unit",) if can_convert else (),
        )
    if target and named and not metres(named[0]):
        raise LineError(
            f"line {line}: {named[0]!r} cannot be converted to {unit}. "
            "Write the coordinates in the unit of the mesh"
        )
    return np.ones(len(stated)), "".join(named[:1])


def check_scale(span: float, domain: float, stated: str) -> None:
    """Refuse data whose size suggests another unit than the mesh's."""
    ratio = span / domain
    size = metres(stated)
    # Most meshes are in metres, so any other unit is suspect sooner.
    too_large = ratio > (8 if size and size < 1 else 500)
    too_small = size is not None and 0 < ratio < (1 / 50 if size == 1 else 1 / 500)
    if too_large or too_small:
        raise InputError(
            f"its coordinates span {f'{span:.4g} {stated}'.strip()} and the domain {domain:.4g}, "
            f"so their units seem to differ. {_REMEDY}"
            + ("" if size else ". If they do agree, any unit= says so"),
            keywords=("unit",),
        )


def check_duration(last: float, end: float, stated: str) -> None:
    """Most problems are in seconds. Times in another unit must end about when the problem does."""
    size = 1 if stated in ("", "1") else seconds(stated)
    if size != 1 and not end / 2 <= last <= 2 * end:
        remedy = 'Give the unit of the problem, as in time_unit="s"'
        if size is None:
            remedy = "Write them in the unit of the problem, and state none"
        raise InputError(
            f"its times go up to {time_text(last, stated)} and the problem's to {end:.10g}, so "
            f"their units may differ. {remedy}"
        )
