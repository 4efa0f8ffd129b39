"""A result's mesh and fields as plain arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.figures.colours import Scale
from app.figures.reading import Contents, read_contents, reading
from app.storage.vtu import role_of

_BEHIND_ARROWS = 0.6  # the darkest shade on which they can be read
_LABELS = {"u": "solution", "multiplier": "multiplier", "state": "state"}
_SYMBOLS = {"u": "solution $u$", "multiplier": "multiplier $f\\,'(u)$", "state": "state"}

type Place = Literal["points", "cells", "facets"]


@dataclass(frozen=True, eq=False)
class Field:
    """An array of the field file at one `time`, with a value or a row for each of its places."""

    name: str
    on: Place
    values: Floats
    time: float | None = None

    @property
    def role(self) -> str:
        return role_of(self.name)

    @property
    def key(self) -> str:
        return self.name if self.time is None else f"{self.name} at {self.time!r}"

    @property
    def is_vector(self) -> bool:
        return self.values.shape[1:] == (3,)

    @cached_property
    def scalars(self) -> Floats:
        """What its colour shows."""
        return self.values if self.values.ndim == 1 else np.linalg.norm(self.values, axis=1)

    @property
    def peak(self) -> float:
        return float(np.abs(np.nan_to_num(self.scalars)).max(initial=0))

    @property
    def title(self) -> str:
        if not (own := self.name.partition("_")[2].replace("$", "\\$")):
            return _SYMBOLS[self.role]
        return _LABELS[self.role] + (f", part {own}" if own.isdigit() else f" {own}")

    @property
    def label(self) -> str:
        return self.title + ", magnitude" * (self.values.ndim > 1)


@dataclass(frozen=True)
class Fields:
    """`values` go by their keys. An unknown on `facets` has the `marked` ones for its support."""

    points: Floats
    cells: Ints
    support: Mask
    values: dict[str, Field]
    facets: Ints = field(default_factory=lambda: np.empty((0, 1), int))
    marked: Mask = field(default_factory=lambda: np.empty(0, bool))

    @property
    def dim(self) -> int:
        return self.cells.shape[1] - 1

    @property
    def leading(self) -> Field:
        """The unknown, at the instant, with the largest value."""
        return max((f for f in self.values.values() if f.role == "u"), key=lambda f: f.peak)

    def outside(self) -> Mask:
        """The nodes that touch no cell of the support."""
        outside = np.ones(len(self.points), dtype=bool)
        outside[self.cells[self.support]] = False
        return outside

    def named(self, name: str) -> list[Field]:
        """At each instant."""
        return [field for field in self.values.values() if field.name == name]

    def scale(self, name: str) -> Scale:
        """One for all instants."""
        instants = self.named(name)
        bulk = None
        if (instants[0].role, instants[0].on) == ("multiplier", "points"):
            bulk = np.concatenate([field.scalars[self.outside()] for field in instants])
        scale = Scale.of(np.concatenate([field.scalars for field in instants]), bulk)
        return replace(scale, depth=_BEHIND_ARROWS) if instants[0].is_vector else scale

    def corners(self, on: Place) -> Ints:
        """The points of each place."""
        if on == "points":
            return np.arange(len(self.points))[:, None]
        return self.cells if on == "cells" else self.facets


def read_fields(files: Mapping[float | None, Path]) -> Fields:
    """From the field file of each instant, or of the time None."""
    values: dict[str, Field] = {}
    for time, path in files.items():
        file = read_contents(path)
        found = list(_arrays(file, time))
        with reading(path):
            if missing := {"u", "multiplier"} - {each.role for each in found}:
                raise KeyError(missing.pop())
        values |= {each.key: each for each in found}
    support, marked = np.split(file.support, [len(file.cells)])
    return Fields(file.points, file.cells, support, values, file.facets, marked)


def _arrays(file: Contents, time: float | None) -> Iterator[Field]:
    for name in sorted(name for name in file.arrays if role_of(name) in _LABELS):
        rows, on_cells = file.arrays[name]
        values = np.array(rows[:, 0] if rows.shape[1] == 1 else rows, dtype=float)
        if not on_cells:
            yield Field(name, "points", values, time)
        elif len(file.facets) and role_of(name) != "state":
            yield Field(name, "facets", values[len(file.cells) :], time)
        else:
            yield Field(name, "cells", values[: len(file.cells)], time)
