"""Exodus II files, whose arrays need no parsing.

meshio's reader drops the side sets and the blocks' names, and needs a netCDF library of its own.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.mesh.plain import Block, RawMesh
from app.mesh.read.exodus_sides import side_faces
from app.mesh.read.faces import cells_of, facet_group
from app.mesh.read.netcdf import Dataset, read_netcdf
from app.mesh.repair.groups import merge
from app.mesh.text import contents, padded_names

_WANTED = re.compile(r"coord[xyz]?|connect\d+|\w+_(prop1|names)|(elem|side|node)_(ss|ns|els)\d+")
_SHAPES = {
    "SPHERE|CIRCLE|POINT|NODE|PARTICLE": "vertex",
    "BEAM|BAR|TRUSS|EDGE|LINE|ROD|SHELL(_?LINE_?)?2$": "line",
    "TRI|SHELL(_?TRI|[367]$)": "triangle",
    "QUAD|SHELL": "quad",
    "TET": "tetra",
    "PYR": "pyramid",
    "WEDGE": "wedge",
    "HEX": "hexahedron",
}


def read(path: Path) -> RawMesh:
    data = read_netcdf(contents(path), _WANTED.fullmatch)
    notes = list[str]()
    if "num_nodes" not in data.sizes:
        raise InputError("it is a netCDF file with no Exodus mesh. Give the mesh's own file")
    if data.sizes.get("num_processors", 1) > data.sizes.get("num_procs_file", np.inf):
        raise InputError("it is one piece of a decomposed mesh. Join the pieces with SEACAS's epu")
    points = _points(data)
    blocks = []
    kinds = []
    names = []
    for index, labels in _entities(data, "eb", "connect", notes):
        nodes = data.arrays[f"connect{index}"].astype(np.int64) - 1
        kinds.append(data.kinds[f"connect{index}"].upper())
        blocks.append(Block(_shape(kinds[-1], nodes.shape[1]), nodes))
        names.append(labels)
    if not blocks:
        return RawMesh(points, [])
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])[:-1]
    dim = cells_of(blocks)[0].dim

    # Each kind of set has numbers and names of its own, but groups do not.
    sets = list(_entities(data, "ss", "elem_ss", notes))
    members = [(_from_0(data, f"elem_ss{k}"), _from_0(data, f"side_ss{k}")) for k, _ in sets]
    sides = side_faces(RawMesh(points, blocks), kinds, members)
    facets = []
    of_facets = set()
    for (_, labels), faces in zip(sets, sides, strict=True):
        if faces is None:
            notes.append(f"left out the side set {labels[0]}, whose sides may be a shell's or not")
        facets += [facet_group(name, rows) for name in labels for rows in faces or [] if len(rows)]
        of_facets |= set(labels)
    node_sets = merge(
        (_free(name, of_facets, "nodeset"), _from_0(data, f"node_ns{index}"))
        for index, labels in _entities(data, "ns", "node_ns", notes)
        for name in labels
    )
    of_facets |= set(node_sets)
    taken = of_facets | {name for labels in names for name in labels}
    element_sets = [
        (_free(name, taken, "elset"), _from_0(data, f"elem_els{index}"))
        for index, labels in _entities(data, "els", "elem_els", notes)
        for name in labels
    ]
    for k, (block, start) in enumerate(zip(blocks, starts, strict=True)):
        every = np.arange(len(block.nodes))
        groups = [
            (n if block.dim == dim else _free(n, of_facets, "block"), every) for n in names[k]
        ]
        groups += [(name, every[np.isin(start + every, rows)]) for name, rows in element_sets]
        blocks[k] = replace(block, groups=merge(groups))
    if data.sizes.keys() & {"num_edge_sets", "num_face_sets"}:
        notes.append("left out its edge sets and face sets")
    return RawMesh(points, blocks + facets, node_sets, notes)


def _points(data: Dataset) -> Floats:
    names = [f"coord{axis}" for axis in "xyz"[: data.sizes["num_dim"]]]
    rows = data.arrays["coord"] if "coord" in data.arrays else [data.arrays[n] for n in names]
    return np.array(rows, dtype=float).T


def _from_0(data: Dataset, name: str) -> Ints:
    return data.arrays[name].astype(np.int64) - 1


def _entities(
    data: Dataset, kind: str, members: str, notes: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """The place of each block or set that is not empty, and its name and number."""
    numbers = [str(number) for number in data.arrays.get(f"{kind}_prop1", [])]
    table = data.arrays.get(f"{kind}_names")
    names = [] if table is None else padded_names(table, table.shape[-1], notes)
    for key in sorted(data.arrays, key=lambda key: (len(key), key)):
        if found := re.fullmatch(rf"{members}(\d+)", key):
            k = int(found[1]) - 1
            # meshio numbers every block 0, and some writers number none.
            number = numbers[k] if len(set(numbers)) == len(numbers) > k else str(k + 1)
            yield k + 1, [*filter(None, names[k : k + 1]), *[number] * (number not in names)]


def _free(name: str, taken: set[str], prefix: str) -> str:
    return f"{prefix}_{name}" if name in taken else name


def _shape(kind: str, size: int) -> str:
    for pattern, shape in _SHAPES.items():
        if re.match(pattern, f"SHELL{size}" if kind == "SHELL" else kind):
            return shape
    raise InputError(f"its elements of the type {kind} are not supported. Save it with simplices")
