"""Make one conforming body of cells that plainly are one."""

from dataclasses import replace

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.components import labels
from app.geometry.rows import facets_of, find_rows
from app.mesh.plain import RawMesh
from app.mesh.repair.contacts import NEAR
from app.mesh.wording import counted


def same_places(points: Floats, elements: Ints) -> Ints:
    """For each point, the first one at its place, to a fraction of the elements' shortest side."""
    from scipy.spatial import KDTree  # slow to load, and a sound mesh has no need of it

    sides = np.linalg.norm(points[elements] - points[np.roll(elements, 1, axis=1)], axis=2)
    # A side that only round-off has opened is a collapsed one.
    proper = sides[sides > 1e-12 * sides.max(axis=1, keepdims=True)]
    distinct, place = np.unique(points, axis=0, return_inverse=True)
    reach = NEAR * proper.min() if len(proper) else 0
    pairs = KDTree(distinct).query_pairs(reach, output_type="ndarray")
    same = labels(len(distinct), *pairs.T)[place.ravel()]
    _, first, inverse = np.unique(same, return_index=True, return_inverse=True)
    return first[inverse]


def join_loose_cells(raw: RawMesh) -> RawMesh:
    """If most cells share no node, as in the output of discontinuous fields, join equal nodes.

    No slit can be told in such a mesh.
    """
    corners = [block.corners for block in raw.cells]
    uses = np.bincount(np.concatenate([rows.ravel() for rows in corners]))
    loose = sum(np.count_nonzero(_owns_its_nodes(rows, uses)) for rows in corners)
    count = sum(map(len, corners))
    if count < 2 or 2 * loose <= count:
        return raw
    finite = np.flatnonzero(np.isfinite(raw.points).all(axis=1))
    width = max(rows.shape[1] for rows in corners)
    padded = np.vstack([rows[:, np.arange(width).clip(max=rows.shape[1] - 1)] for rows in corners])
    new = np.arange(len(raw.points))
    new[finite] = finite[same_places(raw.points[finite], np.searchsorted(finite, padded))]
    before = np.unique(np.concatenate([block.nodes.ravel() for block in raw.cells]))
    removed = len(before) - len(np.unique(new[before]))
    return replace(
        raw,
        blocks=[replace(block, nodes=new[block.nodes]) for block in raw.blocks],
        node_sets={name: new[nodes] for name, nodes in raw.node_sets.items()},
        notes=[*raw.notes, *counted("joined", removed, "repeated node")],
    )


def _owns_its_nodes(rows: Ints, uses: Ints) -> Ints:
    once = uses == 1
    suspects = rows[np.any([once[corner] for corner in rows.T], axis=0)]
    # A collapsed cell lists a node twice.
    own_uses = (suspects[:, :, None] == suspects[:, None]).sum(axis=2)
    return (uses[suspects] == own_uses).all(axis=1)


def split_at(rows: Ints, edges: Ints, nodes: Ints) -> tuple[Ints, Ints]:
    """Cut each line or triangle that has one of the edges at that edge's node, once.

    Returns the new rows, and the old row of each.
    """
    sides = rows if rows.shape[1] == 2 else facets_of(rows)
    found = find_rows(sides, edges).reshape(len(rows), -1 if len(rows) else 1).max(axis=1)
    cut = np.flatnonzero(found >= 0)
    ends = edges[found[cut]]
    middle = nodes[found[cut], None]
    one, other = (np.where(rows[cut] == ends[:, [end]], middle, rows[cut]) for end in (0, 1))
    rows = np.vstack([rows, other])
    rows[cut] = one
    return rows, np.append(np.arange(len(rows) - len(cut)), cut)
