"""XDMF files, with their data inline, in HDF5 (compressed or not) or in raw binary files.

The first grid is the mesh. Later grids on the same nodes, as DOLFINx writes its tags, add groups.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Ints
from app.core.errors import InputError
from app.geometry.rows import find_rows
from app.mesh.plain import SHAPES, Block, RawMesh, merge, pooled
from app.mesh.read.formats.xdmf_tree import read_item, read_tree
from app.mesh.read.labels import cell_groups, is_whole
from app.mesh.text import like_rows, numbers

_PREFIXES = {
    "edge": "line",
    "tri": "triangle",
    "quad": "quad",
    "tet": "tetra",
    "pyramid": "pyramid",
    "wedge": "wedge",
    "hex": "hexahedron",
}
# These state their number of nodes, or else have the one given here.
_POLY = {"polyvertex": 1, "polyline": 2, "polygon": 3}
_SHORT = {"polyline_2": "line", "polygon_3": "triangle", "polygon_4": "quad"}
# The types of a mixed topology, whose codes come in three runs.
_CODES = {
    code: kind
    for first, kinds in {
        1: "polyvertex polyline polygon tri quad tet pyramid wedge hex",
        34: "edge_3 quad_9 tri_6 quad_8 tet_10 pyramid_13 wedge_15 wedge_18",
        48: "hex_20 hex_24 hex_27",
    }.items()
    for code, kind in enumerate(kinds.split(), first)
}


def read(path: Path) -> RawMesh:
    root = read_tree(path)
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    geometries = list(dict.fromkeys(g for grid in grids for g in grid.findall("Geometry")))
    if not geometries:
        raise InputError("it has no grid with cells and nodes. Write the mesh into the same file")
    points = points_of(geometries[0])
    if not all(np.array_equal(points_of(other), points) for other in geometries[1:]):
        raise InputError("it holds several meshes. Save the one that you need on its own")

    notes: list[str] = []
    blocks = _all_blocks(grids, notes)
    node_sets = [found for grid in grids for found in _sets(grid, "node")]
    unread = [s for s in root.iter("Set") if _set_type(s) not in ("cell", "node")]
    unread += root.findall(".//Grid[@GridType='Subset']")
    notes += [f"left out its {item.tag} '{item.get('Name', '')}'" for item in unread]
    return RawMesh(points, blocks, merge(node_sets), notes)


def attributes(grid: Element, centre: str) -> dict[str, Element]:
    """By name, the data items on each "node" or "cell" of a grid, for `read_item`."""
    return {
        attribute.get("Name", ""): item
        for attribute in grid.findall("Attribute")
        if attribute.get("Center", "Node").lower() == centre
        for item in attribute.findall("DataItem")[:1]
    }


def _sets(grid: Element, kind: str) -> list[tuple[str, Ints]]:
    return [
        (found.get("Name", "set"), read_item(item).astype(np.int64).ravel())
        for found in grid.findall("Set")
        if _set_type(found) == kind
        for item in found.findall("DataItem")[:1]
    ]


def _set_type(found: Element) -> str:
    return found.get("SetType", found.get("Type", "Node")).lower()


def points_of(geometry: Element) -> NDArray:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if kind not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
        raise InputError(f"its geometry {kind} is not supported. Save it as an unstructured grid")
    items = [read_item(item).astype(float) for item in geometry.findall("DataItem")]
    if "_" in kind:
        points = np.column_stack([item.ravel() for item in items])
    else:
        # The array's own shape is surer than a type that was left at its default.
        shaped = items[0].ndim == 2 and items[0].shape[1] in (2, 3)
        points = items[0] if shaped else items[0].reshape(-1, len(kind))
    origin = np.pad(numbers(geometry.get("Origin", ""), float), (0, 3))
    return points + origin[: points.shape[1]]


def _all_blocks(grids: list[Element], notes: list[str]) -> list[Block]:
    """A grid that borrows its cells holds a function, which gives groups only if no tags do."""
    owners = {grid.find("Topology"): grid for grid in reversed(grids)}.values()
    blocks: list[Block] = []
    for grid in sorted(grids, key=lambda grid: grid not in owners):
        taken = {(block.dim, name) for block in blocks for name in block.groups}
        if grid not in owners and any(dim == blocks[0].dim for dim, _ in taken):
            continue
        added = _blocks(grid, grid in owners, notes)
        if both := {name for b in added for name in b.groups if (b.dim, name) in taken}:
            notes.append(f"joined the groups {', '.join(sorted(both))} of several grids")
        for block in added:
            _add(blocks, block)
    return blocks


def _blocks(grid: Element, owns_cells: bool, notes: list[str]) -> list[Block]:
    topology = grid.findall("Topology")[0]
    offset = int(topology.get("BaseOffset", topology.get("Offset", 0)))
    runs = [(shape, nodes - offset) for shape, nodes in cells_of(topology)]
    arrays = {name: read_item(item) for name, item in attributes(grid, "cell").items()}
    # As text, DOLFINx does not say that its tags are integers. It names them as their grid.
    if owns_cells and (name := grid.get("Name", "")) in arrays and is_whole(arrays[name]):
        arrays[name] = arrays[name].astype(np.int64)
    labelled = cell_groups(arrays, sum(len(nodes) for _, nodes in runs), notes)
    return list(pooled(runs, merge([*labelled.items(), *_sets(grid, "cell")])))


def cells_of(topology: Element) -> list[tuple[str, Ints]]:
    kind = topology.get("TopologyType", topology.get("Type", "")).lower()
    if "Order" in topology.attrib:
        raise InputError("the Order of its topology is not supported. Save it as VTU")
    size = _POLY[kind] if kind in _POLY else 0 if kind == "mixed" else _shape(kind)[1]
    data = read_item(topology.findall("DataItem")[0]).astype(np.int64)
    if kind == "mixed":
        return list(_runs(data.ravel()))
    size = int(topology.get("NodesPerElement", 0)) or size
    size = data.shape[1] if data.ndim == 2 and data.shape[1] > 1 else size
    return [(_shape(f"{kind}_{size}" if kind in _POLY else kind)[0], data.reshape(-1, size))]


def _shape(kind: str) -> tuple[str, int]:
    if kind in _SHORT or kind.startswith("polyvertex"):
        return _SHORT.get(kind, "vertex"), int(kind.rpartition("_")[2])
    for prefix, shape in _PREFIXES.items():
        if found := re.fullmatch(rf"{prefix}[a-z]*_?(\d*)", kind):
            return shape, int(found[1] or SHAPES[shape].corners)
    raise InputError(f"its cells of the type '{kind}' are not supported. Save it with simplices")


def _runs(data: Ints) -> Iterator[tuple[str, Ints]]:
    """Stretches of a mixed topology that have one type."""
    start = 0
    while start < len(data):
        kind = _CODES.get(int(data[start]), str(data[start]))
        head = data[start : start + (2 if kind in _POLY else 1)]
        shape, size = _shape(f"{kind}_{head[-1]}" if kind in _POLY else kind)
        run = like_rows(data[start:], len(head) + size, slice(len(head)))
        yield shape, run[:, len(head) :]
        start += run.size


def _add(blocks: list[Block], new: Block) -> None:
    """Tags list their cells again, which is no fault of the mesh."""
    for index, old in enumerate(blocks):
        if old.shape == new.shape and old.nodes.shape[1] == new.nodes.shape[1]:
            found = find_rows(new.nodes, old.nodes)
            if (found >= 0).all():
                added = [(name, found[rows]) for name, rows in new.groups.items()]
                blocks[index] = Block(old.shape, old.nodes, merge([*old.groups.items(), *added]))
                return
    blocks.append(new)
