"""Finding a mesh's groups by their names."""

import unicodedata
from collections.abc import Iterable

import numpy as np
from dolfinx.mesh import MeshTags
from numpy.typing import NDArray

from app.core.errors import InputError
from app.mesh.grouped import GroupedMesh

type Name = str | int


class GroupIndex:
    """`used` says whether any group was asked for: if none was, a refinement need not keep them."""

    def __init__(self, grouped: GroupedMesh) -> None:
        self.grouped = grouped
        self.used = False

    def cells(self, names: Iterable[Name]) -> NDArray[np.int32]:
        return self._entities("cell", names)

    def facets(self, names: Iterable[Name]) -> NDArray[np.int32]:
        return self._entities("boundary", names)

    def lookup(self, kind: str, names: Iterable[Name]) -> tuple[MeshTags, tuple[int, ...]]:
        """The tags of this kind, and those of their values that the groups hold."""
        self.used = True
        groups = self.grouped.cells if kind == "cell" else self.grouped.facets
        keys = [unicodedata.normalize("NFC", str(name)) for name in names]
        if unknown := [key for key in keys if key not in groups.values]:
            known = ", ".join(sorted(groups.values, key=lambda key: (key.isdigit(), len(key), key)))
            remedy = f"Its {kind} groups are: {known}." if known else f"It has no {kind} groups."
            if kind == "boundary" and self.grouped.mesh.topology.dim > 1:
                remedy += " Groups of points are not kept: app.PointLoads puts loads at points."
            raise InputError(f"the mesh has no {kind} group {unknown[0]!r}. {remedy}")
        return groups.tags, tuple(sorted({tag for key in keys for tag in groups.values[key]}))

    def _entities(self, kind: str, names: Iterable[Name]) -> NDArray[np.int32]:
        tags, values = self.lookup(kind, names)
        return tags.indices[np.isin(tags.values, values)]
