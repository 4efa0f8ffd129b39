"""Which columns of a table are the coordinates, and which the values."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.core.errors import InputError
from app.problem.data.tables.names import (
    aliases,
    axis_of,
    is_radius,
    matching,
    plain,
    vectors,
)
from app.problem.data.tables.table import Table
from app.problem.data.units import common_unit, metres, seconds
from app.problem.data.wording import LineError, counted, quoted

type Choice = str | Sequence[str] | None

_QUANTITY = re.compile(r"[-+−]?\d[\d.,]*\s*[^\d\s:./-][^\d]*")
_LABELS = ("#", "id", "index", "no", "no.", "nr", "nr.", "node", "point", "sensor", "name", "label")
_COUNTERS = re.compile(r"(node|cell|point|element)[ _]?(number|id)|time ?step|vtk(?![ _]?valid)\w+")
# Those of ParaView, and of the PIV programs of LaVision and TSI.
_VALIDITY = re.compile(r"vtk[ _]?valid[ _]?point[ _]?mask|(is[ _]?)?valid|chc")
_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_SAME_AXIS = 1e-6  # of its size: a copy of a coordinate may have single precision


class Columns:
    """Hands out each column of a table once. `rest` holds those that are left, and `notes`
    says what in the file was not understood."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.rest = list(range(len(table.names)))
        self.notes = [
            f"line {line} speaks of missing values, and is not understood, so every number counts "
            "as a value. State a marker as in `# NODATA: -9999`."
            for line in table.unread[:1]
        ]
        self._where = f"line {table.header_line or table.lines[0]}"
        if not table.header_line:
            self.rest = [column for column in self.rest if self._has_numbers(column)]

    def points(self, dim: int, unit: str | None, any_plane: bool = False) -> tuple[Floats, str]:
        """The coordinates, and the unit that they state.

        With `any_plane`, a constant coordinate is dropped wherever it stands, as it is from a mesh.
        """
        table = self.table
        chosen = self._axes(dim, any_plane) if table.header_line else self.rest[:dim]
        self._hand_out(chosen)
        if len(chosen) < dim or not self.rest:
            raise LineError(
                f"{self._where}: it has no column of values beside {', '.join('xyz'[:dim])}. "
                f"The domain has {counted(dim, 'coordinate')}, so give those and a value"
            )
        units = [table.units[column] or table.length_unit for column in chosen]
        factors, stated = common_unit(units, unit, table.header_line or table.lines[0])
        if not stated:
            self.doubt_length(unit)
        return table.take(chosen) * factors, stated

    def doubt_length(self, unit: str | None) -> None:
        """Note a unit that may be that of the coordinates, for which the file states none."""
        self._doubt(metres, unit or "m", "coordinates", "x")

    def doubt_time(self, unit: str | None) -> None:
        self._doubt(seconds, unit or "s", "times", "t")

    def take(self, columns: Sequence[int]) -> tuple[Floats, Mask]:
        """The values in these columns, NaN where they are missing, and the rows marked invalid."""
        table = self.table
        invalid = np.zeros(len(table.lines), bool)
        for column in self._masks():
            invalid |= ~(self._flags(column) >= 1)
        # Whatever stands in such a row is no value, and so is no fault either.
        values = np.full((len(invalid), len(columns)), np.nan)
        values[~invalid] = table.values(columns, np.flatnonzero(~invalid))
        is_marker = np.isnan(values) & np.isfinite(table.numbers[:, columns])
        return values, invalid | is_marker.all(axis=1)

    def markers(self) -> list[str]:
        """In words, what else than an empty cell stands for a missing value in this table."""
        table = self.table
        words = [f"{table.names[column]} says so" for column in self._masks()]
        return words + [f"it is {marker.number:g}" for marker in table.markers if not marker.doubt]

    def such_as(self, fits: Callable[[str, str], bool]) -> list[int]:
        """The columns whose name and unit fit."""
        return [c for c in self.rest if fits(self.table.names[c], self.table.units[c])]

    def claim(self, columns: Sequence[int], meaning: str) -> int | None:
        """The one of these columns, if there is any."""
        if len(columns) > 1:
            names = quoted([self.table.names[column] for column in columns])
            raise LineError(
                f"{self._where}: the columns {names} could each be {meaning}. "
                "Rename or remove all but one"
            )
        self._hand_out(columns)
        return columns[0] if columns else None

    def called(self, *names: str) -> list[int]:
        return [column for column in self.rest if plain(self.table.names[column]) in names]

    def named(self, name: str | Sequence[str]) -> list[int]:
        """The columns that the user asks for: one, a vector's by their stem, or several."""
        table = self.table
        chosen = []
        names = [table.names[column] for column in self.rest]
        others = [aliases(table.names[c], table.units[c]) for c in self.rest]
        for wanted in [name] if isinstance(name, str) else name:
            found = matching(wanted, names) or [
                index for index, texts in enumerate(others) if matching(wanted, texts)
            ]
            if len({plain(names[index]) for index in found}) > 1:
                raise LineError(
                    f"{self._where}: {wanted!r} fits the columns "
                    f"{quoted([names[index] for index in found])}. Give one of these as name=",
                    keywords=("name",),
                )
            if len(found) > 1:
                self.claim([self.rest[index] for index in found], repr(wanted))
            found = found or vectors(names).get(plain(wanted), [])
            if not found:
                known = f"Choose from {quoted(names)}" if table.header_line else "Add a header"
                raise LineError(f"{self._where}: it has no column of values {wanted!r}. {known}")
            chosen += [self.rest[index] for index in found]
        self._hand_out(chosen)
        return self._alike(chosen)

    def candidates(self) -> list[int]:
        """The columns that may be values: no labels, row numbers or constant further axes."""
        names = self.table.names
        if not self.table.header_line:
            return self.rest
        labels = self.called("", *_LABELS, *(f"{word} id" for word in _LABELS))
        labels += [c for c in self.rest if _COUNTERS.fullmatch(plain(names[c]))]
        kept = [c for c in self.rest if c not in labels and self._has_numbers(c)]
        kept += [c for c in self.called("value", "values") if c not in kept]
        values = [c for c in kept if axis_of(names[c]) is None or not self.is_constant(c)]
        values = [c for c in values if c not in self._masks()]
        # A column without a number is still better reported by its first cell than passed over.
        return values or kept or [c for c in self.rest if c not in labels][:1]

    def values(self, candidates: list[int], count: int | None = None) -> list[int]:
        """The values among the candidates, if the header leaves no doubt. `count` are needed."""
        names = [self.table.names[column] for column in candidates]
        chosen = [c for c in candidates if c in self.called("value", "values")]
        if len(chosen) != 1 or any(axis_of(name) is not None for name in names) or (count or 1) > 1:
            whole = [parts for parts in vectors(names).values() if len(parts) == len(names)]
            chosen = [candidates[index] for index in whole[0]] if whole else candidates
            if count is None and not whole:
                count = 1
        if count is None or len(chosen) == count:
            self._hand_out(chosen)
            return self._alike(chosen)
        needed = "1 column of values is" if count == 1 else f"{count} columns of values are"
        if not self.table.header_line:
            raise LineError(
                f"{self._where}: {needed} needed after the coordinates, and it has {len(chosen)}. "
                "Add a header that names the columns, such as x,y,value"
            )
        remedy = "Choose with name=, or remove the others" if len(chosen) > count else "Add them"
        raise LineError(
            f"{self._where}: {needed} needed, and it has {quoted(names) or 'none'}. {remedy}",
            keywords=("name",) if len(chosen) > count else (),
        )

    def is_constant(self, column: int) -> bool:
        numbers = self.table.numbers[:, column]
        return bool(np.isfinite(numbers[0]) and (numbers == numbers[0]).all())

    def _hand_out(self, columns: Sequence[int]) -> None:
        self.rest = [column for column in self.rest if column not in columns]

    def _doubt(self, size: Callable[[str], float | None], usual: str, what: str, name: str) -> None:
        others = [pair for pair in self.table.mentions if size(pair[1]) not in (None, size(usual))]
        self.notes += [
            f"line {line} names the unit {unit}, and it is not understood for what, so the {what} "
            f"are taken as they stand. If it is theirs, write {name} [{unit}] in the header."
            for line, unit in others[:1]
        ]

    def _axes(self, dim: int, any_plane: bool) -> list[int]:
        names = self.table.names
        found = [[c for c in self.rest if axis_of(names[c]) == axis] for axis in range(3)]
        radii = [c for c in self.rest if is_radius(names[c])]
        if dim == 2 and radii and found[2] and not (found[0] or found[1]):
            found = [radii, found[2], []]
        found = [self._without_copies(columns) for columns in found]
        axes = [columns for columns in found if columns]
        if len(axes) < dim:
            raise LineError(
                f"{self._where}: the header has {quoted(names)}, and the domain needs the "
                f"coordinates {', '.join('xyz'[:dim])}. Give their columns these names"
            )
        varying = [columns for columns in axes if not self.is_constant(columns[0])]
        if any_plane and len(varying) == dim and len(self.rest) > len(axes):
            axes = varying
        elif not any_plane and not all(found[:dim]):
            missing = "xyz"[[bool(columns) for columns in found].index(False)]
            raise LineError(f"{self._where}: the header names no column {missing}. Add it")
        for columns in axes[:dim]:
            if len(columns) > 1:
                self.claim(columns, "the same coordinate")
        return [columns[0] for columns in axes[:dim]]

    def _without_copies(self, columns: list[int]) -> list[int]:
        """Fluent writes the coordinates again if they are among the quantities to export."""
        if len(columns) < 2:
            return columns
        first, *others = self.table.numbers[:, columns].T
        error = _SAME_AXIS * np.abs(first[np.isfinite(first)]).max(initial=0)
        pairs = zip(columns[1:], others, strict=True)
        copies = [column for column, own in pairs if np.allclose(own, first, rtol=0, atol=error)]
        self._hand_out(copies)
        return [column for column in columns if column not in copies]

    def _masks(self) -> list[int]:
        """The columns that say which rows are valid, unless they were taken as values."""
        return [c for c in self.rest if _VALIDITY.fullmatch(plain(self.table.names[c]))]

    def _flags(self, column: int) -> Floats:
        table = self.table
        flags = table.numbers[:, column].copy()
        for row in np.flatnonzero(np.isinf(flags)).tolist():
            if (word := plain(table.cell(row, column))) not in _TRUTHS:
                raise LineError(
                    f"line {table.lines[row]}: column {table.names[column]!r} has {word[:40]!r}. "
                    "Give 1 for a valid row, and 0 for another"
                )
            flags[row] = _TRUTHS[word]
        return flags

    def _alike(self, columns: list[int]) -> list[int]:
        """The components of a vector share a unit. Those of a mixed function need not."""
        units = [self.table.units[column] for column in columns]
        for parts in vectors([self.table.names[column] for column in columns]).values():
            if len(stated := sorted({units[index] for index in parts} - {""})) > 1:
                raise LineError(
                    f"{self._where}: the components are in different units, {quoted(stated)}. "
                    "Convert them to one"
                )
        return columns

    def _has_numbers(self, column: int) -> bool:
        """Numbers with a unit in each cell count too, so that they are refused and not passed."""
        plain_numbers = np.isfinite(self.table.numbers[:, column]).any()
        return bool(plain_numbers or _QUANTITY.fullmatch(self.table.cell(0, column)))


def checked_choice(name: Choice) -> Choice:
    """In a form that a cache can take as its key."""
    if name is None or isinstance(name, str):
        return name
    if not (isinstance(name, list | tuple) and name and all(isinstance(n, str) for n in name)):
        raise InputError(f"name is that of a column or an array, or a list of such, not {name!r}")
    return tuple(name)


def first_of_each(
    keys: Floats | Ints,
    values: Floats,
    lines: Ints,
    what: str,
    remedy: str = "Keep one of them, or their mean",
) -> Ints:
    """The rows at which each key first occurs, in order. A repeat must have the same values."""
    order = np.lexsort(keys.T)
    new = np.concatenate([[True], (keys[order[1:]] != keys[order[:-1]]).any(axis=1)])
    if new.all():
        return np.arange(len(keys))
    first = np.empty_like(order)
    first[order] = order[new][np.cumsum(new) - 1]
    noise = 1e-12 * np.abs(values[np.isfinite(values)]).max(initial=0)
    differs = ~np.isclose(values, values[first], rtol=0, atol=noise, equal_nan=True).all(axis=1)
    if differs.any():
        row = int(differs.argmax())
        raise LineError(
            f"line {lines[row]} repeats the {what} of line {lines[first[row]]} with another value. "
            f"{remedy}"
        )
    return np.sort(order[new])
