"""Groups, which may overlap, as the rows of their members; and as one tag for each entity."""

import unicodedata
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Ints
from app.mesh.plain import Block, Members, Tags


def merge(parts: Iterable[tuple[str, Ints]]) -> Members:
    """Join the parts of each group. An accent counts the same, composed or not."""
    collected: dict[str, list[Ints]] = {}
    for name, rows in parts:
        collected.setdefault(unicodedata.normalize("NFC", name), []).append(rows)
    return {name: np.concatenate(rows) for name, rows in collected.items()}


def by_label(labels: NDArray) -> Members:
    """A group for each value in an array of integers."""
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return dict(zip(map(str, values), np.split(order, starts[1:]), strict=False))


def with_names(numbered: Members, names: dict[str, list[str]]) -> Members:
    """Each group also under the names of its number. The name "2" comes before the number 2."""
    taken = {name for own in names.values() for name in own}
    named = [(name, rows) for key, rows in numbered.items() for name in names.get(key, []) if name]
    return merge(named + [(key, rows) for key, rows in numbered.items() if key not in taken])


def restricted(groups: Members, rows: Ints) -> Members:
    """The groups as they are among some of the rows, which ascend."""
    found = {}
    for name, members in groups.items():
        places = np.searchsorted(rows, members).clip(max=len(rows) - 1)
        if len(rows) and (inside := rows[places] == members).any():
            found[name] = places[inside]
    return found


def pooled(runs: list[tuple[str, Ints]], groups: Members) -> Iterator[Block]:
    """One block for each kind in some runs of elements. The groups count through all the runs."""
    starts = np.cumsum([0, *(len(nodes) for _, nodes in runs)])
    kinds: dict[tuple[str, int], list[int]] = {}
    for index, (shape, nodes) in enumerate(runs):
        kinds.setdefault((shape, nodes.shape[1]), []).append(index)
    for (shape, _), indices in kinds.items():
        rows = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in indices])
        yield Block(shape, np.vstack([runs[i][1] for i in indices]), restricted(groups, rows))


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
