"""Give a mesh the facet groups of a second file, which may number and round its nodes otherwise."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from app.core.arrays import Floats, Ints, Mask
from app.core.errors import InputError
from app.geometry.measures import lengths
from app.geometry.rows import find_rows, row_keys
from app.mesh.plain import Block, Members, RawMesh
from app.mesh.read.faces import faces_among, with_inner_sets
from app.mesh.read.formats import dolfin
from app.mesh.read.read import as_written, explained, format_of
from app.mesh.text import contents
from app.mesh.wording import written

# Of the shortest edge at a node. Some formats keep only six digits of a coordinate.
_TOLERANCE = 0.01
_REMEDY = "Give the file that was written with this mesh"


def with_facets(mesh: RawMesh, path: Path) -> RawMesh:
    """A group of the second file takes the place of the mesh's own of that name."""
    cells = mesh.cells
    dim = mesh.dim
    if not dim or not all(np.isfinite(mesh.points[block.nodes]).all() for block in cells):
        return mesh  # Cleaning says what is wrong with it.
    other = _second(mesh, path)
    marked = [block for block in other.blocks if block.dim == dim - 1 and block.groups]
    names = {name for block in marked for name in block.groups} | set(other.node_sets)
    if not names:
        kind = ("points", "edges", "faces")[dim - 1]
        raise InputError(f"it has no groups of {kind} or of nodes. {_REMEDY}")

    places, other_places = _places(mesh.points, cells, other.points)
    faces = faces_among(mesh, np.flatnonzero(places >= 0))
    added = []
    for block in marked:
        own = faces.get(block.corners.shape[1], block.corners[:0])
        nodes = block.corners[np.unique(np.concatenate(list(block.groups.values())))]
        strange = find_rows(other_places[nodes] + 1, places[own] + 1) < 0
        _refuse(strange, "facet", other.points[nodes].mean(axis=1))
        added.append(_on_faces(block, other_places, own, places))
    node_sets = {}
    for name, nodes in other.node_sets.items():
        # The middle nodes of higher-order cells have no place, and need none.
        for block in other.blocks:
            nodes = np.setdiff1d(nodes, block.nodes[:, block.corners.shape[1] :])
        _refuse(other_places[nodes] < 0, "node", other.points[nodes])
        node_sets[name] = np.flatnonzero(np.isin(places, other_places[nodes]))
    found = with_inner_sets(RawMesh(mesh.points, [*cells, *added], node_sets, other.notes))
    return _replaced(mesh, dim, names, replace(found, blocks=found.blocks[len(cells) :]))


def _second(mesh: RawMesh, path: Path) -> RawMesh:
    found = format_of(path)
    if found.reader == "dolfin" and not dolfin.holds_mesh(path):
        with explained(found):
            return dolfin.with_markers(RawMesh(mesh.points, mesh.cells), contents(path))
    return as_written(path)


def _places(points: Floats, cells: list[Block], others: Floats) -> tuple[Ints, Ints]:
    """A number for each node of either file, equal for nodes at one place, or -1."""
    # A converter may have dropped a constant z from one of the two.
    width = min(points.shape[1], others.shape[1])
    points = points[:, :width]
    others = np.nan_to_num(others[:, :width], nan=1e300)
    reach = _TOLERANCE * _shortest_edges(points, cells)
    used = np.flatnonzero(np.isfinite(reach))
    places = np.full(len(points), -1)
    # Equal numbering also tells the two sides of a slit apart.
    if len(points) == len(others) and (lengths(points[used] - others[used]) <= reach[used]).all():
        places[used] = used
        return places, places
    distance, nearest = KDTree(others).query(points[used], distance_upper_bound=reach[used].max())
    places[used] = np.where(distance <= reach[used], nearest, -1)
    distance, nearest = KDTree(points[used]).query(others, distance_upper_bound=reach[used].max())
    nearest = used[nearest.clip(max=len(used) - 1)]
    return places, np.where(distance <= reach[nearest], places[nearest], -1)


def _shortest_edges(points: Floats, cells: list[Block]) -> Floats:
    """Infinite at a node that is no cell's corner."""
    shortest = np.full(len(points), np.inf)
    for block in cells:
        for pair in combinations(range(block.corners.shape[1]), 2):
            ends = block.corners[:, pair]
            ends = ends[ends[:, 0] != ends[:, 1]]
            np.minimum.at(shortest, ends, lengths(points[ends[:, :1]] - points[ends[:, 1:]]))
    return shortest


def _refuse(strange: Mask, noun: str, centres: Floats) -> None:
    if strange.any():
        raise InputError(
            f"it does not belong to the mesh, which has no such {noun} as the one near "
            f"{written(centres[strange.argmax()])}. {_REMEDY}"
        )


def _on_faces(block: Block, block_places: Ints, faces: Ints, places: Ints) -> Block:
    """The block's groups, on those of the mesh's own faces that lie at the same places."""
    keys = row_keys(np.vstack([places[faces], block_places[block.corners]]) + 1)
    own = keys[: len(faces)]
    theirs = keys[len(faces) :]
    keep = np.isin(own, theirs)
    groups = {
        name: np.flatnonzero(np.isin(own[keep], theirs[rows]))
        for name, rows in block.groups.items()
    }
    return Block(block.shape, faces[keep], groups)


def _replaced(mesh: RawMesh, dim: int, names: set[str], new: RawMesh) -> RawMesh:
    def without(groups: Members) -> Members:
        return {name: rows for name, rows in groups.items() if name not in names}

    facets = [block for block in mesh.blocks if block.dim == dim - 1]
    own = {name for block in facets for name in block.groups} | set(mesh.node_sets)
    notes = [*mesh.notes, *(note for note in new.notes if note not in mesh.notes)]
    if both := sorted(own & names):
        notes.append(f"the file of facets replaced the mesh's own groups {', '.join(both)}")
    blocks = [replace(b, groups=without(b.groups)) if b.dim == dim - 1 else b for b in mesh.blocks]
    node_sets = without(mesh.node_sets) | new.node_sets
    return replace(mesh, blocks=blocks + new.blocks, node_sets=node_sets, notes=notes)
