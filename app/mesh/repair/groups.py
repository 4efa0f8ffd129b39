"""Turn groups that may overlap into one tag for each entity."""

import unicodedata
from collections.abc import Iterable

import numpy as np

from app.core.arrays import Ints
from app.mesh.plain import Members, Tags


def merge(parts: Iterable[tuple[str, Ints]]) -> Members:
    """Join the parts of each group. An accent counts the same, composed or not."""
    collected: dict[str, list[Ints]] = {}
    for name, rows in parts:
        collected.setdefault(unicodedata.normalize("NFC", name), []).append(rows)
    return {name: np.concatenate(rows) for name, rows in collected.items()}


def tag(groups: Members, count: int) -> Tags:
    """Number from 1 the combinations of groups that occur. Empty groups are left out."""
    tags = np.zeros(count, dtype=np.int64)
    unused = 1
    for rows in groups.values():
        before = tags[rows]
        numbers = np.cumsum(np.bincount(before, minlength=1) > 0)
        tags[rows] = unused - 1 + numbers[before]
        unused += numbers[-1]
    occurs = np.bincount(tags, minlength=1) > 0
    occurs[0] = False
    tags = np.cumsum(occurs)[tags]
    values = {
        name: tuple(np.flatnonzero(np.bincount(tags[rows])).tolist())
        for name, rows in groups.items()
    }
    return Tags(tags, {name: found for name, found in values.items() if found})
