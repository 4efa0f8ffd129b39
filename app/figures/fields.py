"""A result's mesh and fields as plain arrays."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.storage.vtu import role_of

ROLES = {"u": "solution", "multiplier": "multiplier", "state": "state"}  # that are drawn, by name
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
        return ROLES[self.role] + (f", part {own}" if own.isdigit() else f" {own}")

    @property
    def label(self) -> str:
        return f"{self.title}, magnitude" if self.values.ndim > 1 else self.title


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

    def named(self, name: str) -> list[Field]:
        """At each instant."""
        return [field for field in self.values.values() if field.name == name]

    def corners(self, on: Place) -> Ints:
        """The points of each place."""
        if on == "points":
            return np.arange(len(self.points))[:, None]
        return self.cells if on == "cells" else self.facets
