"""Groups hold facets, not nodes: find out what becomes of a node set's nodes.

Cleaning turns a node set into the boundary facets that it spans.
"""

from dataclasses import dataclass, replace

import numpy as np

from app.core.arrays import Ints, Mask
from app.mesh.plain import Block, RawMesh
from app.mesh.read.faces import cells_of, corners, faces_among, facet_group
from app.mesh.rows import row_keys

_MOST_NAMES = 5


@dataclass(frozen=True)
class Spans:
    """The faces that nodes span among some cells, in a mesh of `count` nodes."""

    cells: list[Block]
    count: int

    def outer(self, nodes: Ints) -> dict[int, Ints]:
        """Those on the boundary, by their size."""
        found = {}
        for size, faces in faces_among(self.cells, self.mask([nodes])).items():
            _, first, counts = np.unique(row_keys(faces), return_index=True, return_counts=True)
            found[size] = faces[first[counts == 1]]
        return found

    def covering(self, nodes: Ints) -> list[Ints]:
        """Those on the boundary, and the inner ones at the nodes which these leave out."""
        outer = list(self.outer(nodes).values())
        held = self.mask(outer)
        spanned = faces_among(self.cells, self.mask([nodes])).values()
        return outer + [faces[~held[faces].all(axis=1)] for faces in spanned]

    def mask(self, nodes: list[Ints]) -> Mask:
        chosen = np.zeros(self.count, dtype=bool)
        for part in nodes:
            chosen[part] = True
        return chosen


def with_inner_sets(mesh: RawMesh) -> RawMesh:
    """A set that spans no boundary facet marks inner ones. Name the sets that lose nodes."""
    cells = cells_of(mesh.blocks)
    if not mesh.node_sets or not cells or not cells[0].dim:
        return mesh
    spans = Spans(cells, len(mesh.points))
    used = spans.mask([corners(block) for block in cells])
    listed = {name for b in mesh.blocks if b.dim == cells[0].dim - 1 for name in b.groups}
    added = []
    partial = []
    for name, nodes in mesh.node_sets.items():
        chosen = spans.mask([nodes]) & used
        # The set of all nodes stands for the whole boundary.
        if name in listed or (chosen == used).all():
            continue
        faces = list(spans.outer(nodes).values())
        if not any(map(len, faces)):
            faces = spans.covering(nodes)
            added += [facet_group(name, rows) for rows in faces if len(rows)]
        if any(map(len, faces)) and (chosen & ~spans.mask(faces)).any():
            partial.append(name)
    notes = mesh.notes
    if partial:
        names = ", ".join(partial[:_MOST_NAMES]) + " and others" * (len(partial) > _MOST_NAMES)
        notes = [*notes, f"left out the inner or lone nodes of the node sets {names}"]
    return replace(mesh, blocks=mesh.blocks + added, notes=notes)
