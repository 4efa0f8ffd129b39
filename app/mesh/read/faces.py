"""The faces of a file's own cells, before they are split, and those that a node set spans.

Groups hold facets, not nodes. Cleaning turns a node set into the boundary facets that it spans.
"""

from dataclasses import replace

import numpy as np

from app.core.arrays import Ints, Mask
from app.geometry.rows import occurrences, row_keys
from app.mesh.plain import SHAPES, Block, RawMesh

_SHAPE_OF_FACE = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}
_MOST_NAMES = 5  # in a note


def facet_group(name: str, faces: Ints) -> Block:
    return Block(_SHAPE_OF_FACE[faces.shape[1]], faces, {name: np.arange(len(faces))})


def faces_among(mesh: RawMesh, nodes: Ints) -> dict[int, Ints]:
    """The faces that have no other corners, by their size. An inner face comes twice."""
    chosen = _mask(mesh, [nodes])
    found: dict[int, list[Ints]] = {}
    for block in mesh.cells:
        near = block.corners[chosen[block.corners].any(axis=1)]
        for face in SHAPES[block.shape].faces:
            rows = near[:, face]
            # A collapsed cell has faces with no extent.
            distinct = 1 + np.count_nonzero(np.diff(np.sort(rows, axis=1), axis=1), axis=1)
            keep = chosen[rows].all(axis=1) & (distinct >= block.dim)
            found.setdefault(len(face), []).append(rows[keep])
    return {size: np.vstack(parts) for size, parts in found.items()}


def outer_faces(mesh: RawMesh, nodes: Ints) -> dict[int, Ints]:
    """Those of `faces_among` that lie on the boundary."""
    spanned = faces_among(mesh, nodes)
    return {size: faces[occurrences(row_keys(faces)) == 1] for size, faces in spanned.items()}


def covering_faces(mesh: RawMesh, nodes: Ints) -> list[Ints]:
    """Those on the boundary, and the inner ones at the nodes which these leave out."""
    outer = list(outer_faces(mesh, nodes).values())
    held = _mask(mesh, outer)
    return outer + [faces[~held[faces].all(axis=1)] for faces in faces_among(mesh, nodes).values()]


def with_inner_sets(mesh: RawMesh) -> RawMesh:
    """A set that spans no boundary facet marks inner ones. Name the sets that lose nodes."""
    if not mesh.node_sets or not mesh.dim:
        return mesh
    used = _mask(mesh, [block.corners for block in mesh.cells])
    listed = {name for block in mesh.blocks if block.dim == mesh.dim - 1 for name in block.groups}
    added = []
    partial = []
    for name, nodes in mesh.node_sets.items():
        chosen = _mask(mesh, [nodes]) & used
        # The set of all nodes stands for the whole boundary.
        if name in listed or (chosen == used).all():
            continue
        faces = list(outer_faces(mesh, nodes).values())
        if not any(map(len, faces)):
            faces = covering_faces(mesh, nodes)
            added += [facet_group(name, rows) for rows in faces if len(rows)]
        if any(map(len, faces)) and (chosen & ~_mask(mesh, faces)).any():
            partial.append(name)
    notes = list(mesh.notes)
    if partial:
        names = ", ".join(partial[:_MOST_NAMES])
        others = " and others" if len(partial) > _MOST_NAMES else ""
        notes.append(f"left out the inner or lone nodes of the node sets {names}{others}")
    return replace(mesh, blocks=mesh.blocks + added, notes=notes)


def _mask(mesh: RawMesh, nodes: list[Ints]) -> Mask:
    chosen = np.zeros(len(mesh.points), dtype=bool)
    for part in nodes:
        chosen[part] = True
    return chosen
