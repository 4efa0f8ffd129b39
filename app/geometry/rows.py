"""Cells and facets as sets of nodes: equal whatever the order within a row."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Ints


def row_keys(rows: Ints) -> Ints:
    """One integer for each row, equal for equal sets. Sorting these beats sorting rows."""
    return column_keys(iter(ascending(rows)))


def ascending(rows: Ints) -> list[Ints]:
    """The columns after sorting each row. For a few columns, exchanges beat `np.sort`."""
    columns = list(rows.T)
    for end in range(len(columns), 1, -1):
        for i in range(1, end):
            pair = columns[i - 1], columns[i]
            columns[i - 1], columns[i] = np.minimum(*pair), np.maximum(*pair)
    return columns


def column_keys(columns: Iterator[Ints]) -> Ints:
    """Integers in the rows' lexical order."""
    keys = next(columns).astype(np.int64)
    for column in columns:
        base = int(column.max(initial=0)) + 1
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys *= base
        keys += column
    return keys


def distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """Where each set first occurs, in order, and each row's position in that list."""
    _, first, inverse = np.unique(row_keys(rows), return_index=True, return_inverse=True)
    order = np.argsort(first)
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return first[order], position[inverse]


def find_rows(wanted: Ints, rows: Ints) -> Ints:
    """The position in `rows` of each wanted row, or -1."""
    keys = row_keys(np.vstack([wanted, rows]))
    return find_values(keys[: len(wanted)], keys[len(wanted) :])


def find_values(wanted: Ints, values: Ints, last: bool = False) -> Ints:
    """The first or the `last` position in `values` of each wanted number, or -1."""
    if not len(values):
        return np.full(wanted.shape, -1)
    if values[-1] - values[0] == len(values) - 1 and (np.diff(values) == 1).all():
        places = wanted.astype(np.int64, copy=False) - int(values[0])
        places[(places < 0) | (places >= len(values))] = -1
        return places
    order = np.argsort(values, kind="stable")
    places = np.searchsorted(values[order], wanted, "right" if last else "left") - last
    found = order.take(places, mode="clip")
    return np.where(values[found] == wanted, found, -1)


def facets_of(cells: Ints) -> Ints:
    """Row `corners * c + i` is the facet of cell c opposite its corner i."""
    corners = cells.shape[1]
    others = [[j for j in range(corners) if j != i] for i in range(corners)]
    return cells[:, others].reshape(-1, corners - 1)


def facet_keys(columns: list[Ints]) -> Ints:
    """A key for each facet of cells with these `ascending` columns: by the column left out, then by
    cell. With the corners in order, so are those of each facet."""
    corners = len(columns)
    return column_keys(
        np.concatenate([columns[j + (j >= k)] for k in range(corners)]) for j in range(corners - 1)
    )


def facets_at(cells: Ints, rows: Ints) -> Ints:
    """`facets_of(cells)[rows]`."""
    corners = cells.shape[1]
    kept = np.arange(corners) != rows[:, None] % corners
    return cells[rows // corners][kept].reshape(-1, corners - 1)


def equal_pairs(keys: Ints) -> tuple[Ints, Ints]:
    """All pairs of positions with the same key."""
    order = np.argsort(keys)
    keys = keys[order]
    at = np.arange(len(keys))
    pairs = [np.zeros((2, 0), dtype=np.int64)]
    while len(at):
        at = at[at + len(pairs) < len(keys)]
        at = at[keys[at] == keys[at + len(pairs)]]
        pairs.append(np.array([order[at], order[at + len(pairs)]]))
    one, other = np.hstack(pairs)
    return one, other


def ranges(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """For all members of some ranges, the range and the member."""
    which = np.arange(len(counts)).repeat(counts)
    return which, np.arange(len(which)) + (starts + counts - np.cumsum(counts))[which]


def occurrences(keys: NDArray) -> Ints:
    """How often each key occurs among them all."""
    _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[inverse]
