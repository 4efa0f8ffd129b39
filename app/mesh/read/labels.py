"""Which of a file's arrays holds the groups of its cells."""

import re

import numpy as np
from numpy.typing import NDArray

from app.mesh.plain import Members, by_label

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
                if plain == "gmshphysical":
                    groups.pop("0", None)
                return groups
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
