"""Groups from a number on each cell, and which of a file's arrays holds that number."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Ints
from app.mesh.plain import Block, Members
from app.mesh.repair.groups import merge

# Best first, compared without case and punctuation.
_CONVENTIONAL = (
    "gmshphysical",
    "meditref",
    "nastranref|netgenindex|su2tag",
    "cellentityids",
    "nametoread",
    "materialids?|matid|materials?",
    "(cell|facet|mesh)?(tag|marker)s?",
    "(region|subdomain|group)(s|ids?)?",
)
_NOT_GROUPS = "vtk.*|gmshgeometrical|.*(rank|partition|processid).*"
_MOST_GROUPS = 1000


def by_label(labels: NDArray) -> Members:
    """A group for each value in an array of integers."""
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return dict(zip(map(str, values), np.split(order, starts[1:]), strict=False))


def with_names(numbered: Members, names: dict[int, str]) -> Members:
    """A group that is named "2" comes before the group with the number 2."""
    named = [(names[int(key)], rows) for key, rows in numbered.items() if int(key) in names]
    return merge(named + [part for part in numbered.items() if part[0] not in names.values()])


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


def cell_groups(arrays: dict[str, NDArray], count: int, notes: list[str]) -> Members:
    """From an array with a conventional name, or else from the only array of integers."""
    scalars = [
        (name, re.sub(r"[\W_]", "", name.lower()), values.ravel())
        for name, values in arrays.items()
        if values.size == count and values.dtype.kind in "iuf"
    ]
    for pattern in _CONVENTIONAL:
        for _, plain, values in scalars:
            if re.fullmatch(pattern, plain) and is_whole(values):
                groups = by_label(values.astype(np.int64))
                return {
                    k: rows for k, rows in groups.items() if (plain, k) != ("gmshphysical", "0")
                }
    integers = {
        name: values.astype(np.int64)
        for name, plain, values in scalars
        if values.dtype.kind != "f" and not re.fullmatch(_NOT_GROUPS, plain)
    }
    if len(integers) > 1:
        notes.append(f"took no groups from the arrays {', '.join(integers)}: name one 'region'")
    only = [values for values in integers.values() if len(integers) == 1]
    return by_label(only[0]) if only and len(np.unique(only[0])) <= _MOST_GROUPS else {}


def is_whole(values: NDArray) -> bool:
    return values.dtype.kind != "f" or bool(
        ((np.abs(values) < 2.0**53) & (values == values.round())).all()
    )
