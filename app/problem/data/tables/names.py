"""What the names in a header say: axes, units, and the components of a vector."""

import re
import unicodedata
from collections.abc import Sequence

from app.problem.data.units import metres, seconds

_WORDS = r"(?:coord(?:inate)?s?|pos(?:ition)?|loc(?:ation)?|points?)"
_AXIS = re.compile(rf"(?:{_WORDS}[ _.:-]*)?([xyz])(?:[ _.-]*{_WORDS})?|{_WORDS}[:_]([012])")
_BRACKETS = re.compile(r"(.+?)[\s_/]*(?:\[(.*)\]|\((.*)\))")
_SUFFIX = re.compile(r"(.+?)(?:\s+in\s+|\s*[/,_]\s*|\s+)([^\s/,_]+)")
_COMPONENT = re.compile(r"(.*?)[ _.:\[]*([xyz]|\d)\]?")
_RADIUS = re.compile(rf"r(?:[ _.-]*{_WORDS})?|radius")
_TIME = re.compile(r"t|(?:(?:elapsed|flow|physical|solution)[ _-]?)?time|zeit")
_STAMP = re.compile(r"time[ _-]?stamp|elapsed|(?:run|rel(?:ative)?|sim(?:ulation)?)[ _.-]?time")
_PREFIXED = re.compile(r"([xyz])[ _-]([a-z]{3}.*)(?<![ _.:][xyz\d])")  # Fluent's x-velocity
_LETTERED = re.compile(r"(?:(.+)[ _.:])?([uvw])")


def plain(name: str) -> str:
    """The same however a name is written."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def name_and_unit(cell: str) -> tuple[str, str]:
    """From `x [mm]`, `x (mm)`, `x/mm`, `x_mm` or `x in mm`. `T (K) @ t=1` is named `T @ t=1`."""
    cell = cell.strip().strip("'")
    quantity, at, case = cell.partition(" @ ")
    if at:
        name, unit = name_and_unit(quantity)
        return name + at + case, unit
    if (found := _BRACKETS.fullmatch(cell)) and not re.fullmatch(r".*\S\[[0-2]\]", cell):
        return found[1], (found[2] or found[3] or "").strip()
    if found := _SUFFIX.fullmatch(cell):
        name, unit = found.groups()
        is_length = is_coordinate(name) and metres(unit)
        if is_length or (_TIME.fullmatch(plain(name)) and seconds(plain(unit))):
            return name, unit
    return cell, ""


def axis_of(name: str) -> int | None:
    found = _AXIS.fullmatch(plain(name))
    return None if found is None else "xyz".index(found[1]) if found[1] else int(found[2])


def is_radius(name: str) -> bool:
    return bool(_RADIUS.fullmatch(plain(name)))


def is_coordinate(name: str) -> bool:
    return axis_of(name) is not None or is_radius(name)


def is_time(name: str, unit: str) -> bool:
    """A single letter needs a unit of time, or none: `T [K]` is a temperature."""
    agrees = plain(name) != "t" or plain(unit) in ("", "-") or seconds(plain(unit))
    return bool(_TIME.fullmatch(plain(name)) and agrees)


def is_bare_capital(name: str, unit: str) -> bool:
    """Such a T is as often a temperature as the time."""
    return (name, unit) == ("T", "")


def is_surely_time(name: str, unit: str) -> bool:
    return is_time(name, unit) and not is_bare_capital(name, unit)


def suggests_time(name: str, unit: str) -> bool:
    """As `timestamp`, `seconds` or `Dauer [s]` do. Such a column may also hold values."""
    return bool(_STAMP.fullmatch(plain(name)) or seconds(unit or unit_as_name(name)))


def unit_as_name(name: str) -> str:
    """The unit of a column such as `minutes`. `min` or `h` could be anything."""
    is_word = len(name) > 3 or plain(name) in ("sec", "ms", "day")
    return name if is_word and seconds(name) else ""


def with_leading_axes(header: list[str], count: int) -> list[str]:
    """For a format whose first columns are the coordinates, whatever they are called."""
    leading = [name_and_unit(cell) for cell in header[:count]]
    are_axes = all(axis_of(name) is not None for name, _ in leading)
    if are_axes or any(is_time(name, unit) for name, unit in leading):
        return header
    axes = [f"{axis} [{unit}]" for axis, (_, unit) in zip("xyz", leading, strict=False)]
    return axes + header[len(axes) :]


def aliases(name: str, unit: str) -> list[str]:
    """Other ways to ask for a column: with its unit, or by either side of its `@`."""
    quantity, at, case = name.partition(" @ ")
    whole = [quantity + form.format(unit) for form in (" [{}]", " ({})", "[{}]", "({})")]
    sides = [quantity, *whole, case, f"@ {case}"] if at else []
    return [text + at + case for text in whole] + sides


def vectors(names: Sequence[str]) -> dict[str, list[int]]:
    """The names that make up vectors, as `ux, uy` or `u:0, u:1` or `u, v` do, by their stem."""
    stems: dict[str, list[tuple[str, int]]] = {}
    for index, name in enumerate(map(plain, names)):
        if found := _PREFIXED.fullmatch(name):
            stems.setdefault(found[2], []).append((found[1], index))
        elif found := _LETTERED.fullmatch(name):
            stems.setdefault(found[1] or "", []).append(("xyz"["uvw".index(found[2])], index))
        elif (found := _COMPONENT.fullmatch(name)) and found[1]:
            stems.setdefault(found[1], []).append((found[2], index))
    return {
        stem: [index for _, index in sorted(parts)]
        for stem, parts in stems.items()
        if "".join(sorted(end for end, _ in parts)) in ("xy", "xyz", "01", "012", "12", "123")
    }


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """The names that are written so, or failing that those that differ only in letter case."""
    exact = [index for index, name in enumerate(names) if name == wanted]
    return exact or [index for index, name in enumerate(names) if plain(name) == plain(wanted)]
