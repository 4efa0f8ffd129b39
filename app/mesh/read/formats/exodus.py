"""Exodus II files, whose arrays need no parsing.

meshio's reader drops the side sets and the blocks' names, and needs a netCDF library of its own.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from scipy.io import netcdf_file

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.geometry.rows import find_rows
from app.mesh.plain import SHAPES, Block, RawMesh, merge
from app.mesh.read.faces import facet_group, outer_faces
from app.mesh.read.formats import HDF5_MARK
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
# Where Exodus numbers a solid's faces in another order. A shell counts two faces before its edges.
_SIDES = {
    "tetra": [1, 2, 3, 0],
    "pyramid": [1, 2, 3, 4, 0],
    "wedge": [2, 3, 4, 0, 1],
    "hexahedron": [2, 3, 4, 5, 0, 1],
}


class _File:
    """The variables of a netCDF file: SciPy reads the classic kinds, and h5py version 4."""

    def __init__(self, content: bytes) -> None:
        self.notes: list[str] = []
        if content.startswith(HDF5_MARK):
            with h5py.File(io.BytesIO(content), "r") as file:
                items = {k: item for k, item in file.items() if isinstance(item, h5py.Dataset)}
                self.sizes = {k: item.size for k, item in items.items() if item.is_scale}
                self.arrays = {k: item[()] for k, item in items.items() if _WANTED.fullmatch(k)}
                self._types = {k: item.attrs.get("elem_type", b"") for k, item in items.items()}
        else:
            with netcdf_file(io.BytesIO(content), mmap=False) as file:
                items = file.variables
                self.sizes = dict(file.dimensions)
                self.arrays = {k: item.data for k, item in items.items() if _WANTED.fullmatch(k)}
                self._types = {k: getattr(item, "elem_type", b"") for k, item in items.items()}

    def points(self) -> Floats:
        arrays = self.arrays
        names = [f"coord{axis}" for axis in "xyz"[: self.sizes["num_dim"]]]
        rows = arrays["coord"] if "coord" in arrays else [arrays[name] for name in names]
        return np.array(rows, dtype=float).T

    def from_0(self, name: str) -> Ints:
        return self.arrays[name].astype(np.int64) - 1

    def element_type(self, block: int) -> str:
        return str(np.ravel(self._types[f"connect{block}"]).astype(str)[0]).strip("\0 ").upper()

    def entities(self, kind: str, members: str) -> Iterator[tuple[int, list[str]]]:
        """The place of each block or set that is not empty, and its name and number."""
        numbers = [str(number) for number in self.arrays.get(f"{kind}_prop1", [])]
        table = self.arrays.get(f"{kind}_names")
        names = [] if table is None else padded_names(table, table.shape[-1], self.notes)
        for key in sorted(self.arrays, key=lambda key: (len(key), key)):
            if found := re.fullmatch(rf"{members}(\d+)", key):
                k = int(found[1]) - 1
                # meshio numbers every block 0, and some writers number none.
                number = numbers[k] if len(set(numbers)) == len(numbers) > k else str(k + 1)
                own = list(filter(None, names[k : k + 1]))
                yield k + 1, own if number in names else [*own, number]


def read(path: Path) -> RawMesh:
    file = _File(contents(path))
    notes = file.notes
    if "num_nodes" not in file.sizes:
        raise InputError("it is a netCDF file with no Exodus mesh. Give the mesh's own file")
    if file.sizes.get("num_processors", 1) > file.sizes.get("num_procs_file", np.inf):
        raise InputError("it is one piece of a decomposed mesh. Join the pieces with SEACAS's epu")
    names = dict(file.entities("eb", "connect"))
    kinds = [file.element_type(k) for k in names]
    tables = [file.from_0(f"connect{k}") for k in names]
    mesh = RawMesh(file.points(), list(map(_block, kinds, tables)))

    # Each kind of set has numbers and names of its own, but groups do not.
    sets = dict(file.entities("ss", "elem_ss"))
    members = [(file.from_0(f"elem_ss{k}"), file.from_0(f"side_ss{k}")) for k in sets]
    facets = []
    for labels, faces in zip(sets.values(), _side_faces(mesh, kinds, members), strict=True):
        if faces is None:
            notes.append(f"left out the side set {labels[0]}, whose sides may be a shell's or not")
        facets += [facet_group(name, rows) for name in labels for rows in faces or [] if len(rows)]
    of_facets = set[str]().union(*sets.values())
    node_sets = merge(
        (_free(name, of_facets, "nodeset"), file.from_0(f"node_ns{k}"))
        for k, labels in file.entities("ns", "node_ns")
        for name in labels
    )
    of_facets |= set(node_sets)
    element_sets = [
        (_free(name, of_facets.union(*names.values()), "elset"), file.from_0(f"elem_els{k}"))
        for k, labels in file.entities("els", "elem_els")
        for name in labels
    ]
    blocks = []
    start = 0
    for block, labels in zip(mesh.blocks, names.values(), strict=True):
        every = np.arange(len(block.nodes))
        taken = set() if block.dim == mesh.dim else of_facets
        groups = [(_free(name, taken, "block"), every) for name in labels]
        groups += [(name, every[np.isin(start + every, rows)]) for name, rows in element_sets]
        blocks.append(replace(block, groups=merge(groups)))
        start += len(every)
    if file.sizes.keys() & {"num_edge_sets", "num_face_sets"}:
        notes.append("left out its edge sets and face sets")
    return RawMesh(mesh.points, blocks + facets, node_sets, notes)


def _free(name: str, taken: set[str], prefix: str) -> str:
    return f"{prefix}_{name}" if name in taken else name


def _block(kind: str, nodes: Ints) -> Block:
    for pattern, shape in _SHAPES.items():
        if re.match(pattern, f"SHELL{nodes.shape[1]}" if kind == "SHELL" else kind):
            return Block(shape, nodes)
    raise InputError(f"its elements of the type {kind} are not supported. Save it with simplices")


def _side_faces(
    mesh: RawMesh, kinds: list[str], sets: list[tuple[Ints, Ints]]
) -> list[list[Ints] | None]:
    """The faces of each set of elements and sides, or None if it can be read in two ways."""
    found: list[list[Ints]] = [[] for _ in sets]
    unclear = set()
    start = 0
    for block, kind in zip(mesh.blocks, kinds, strict=True):
        parts = {}
        for k, (elements, sides) in enumerate(sets):
            if (own := (elements >= start) & (elements < start + len(block.nodes))).any():
                parts[k] = block.corners[elements[own] - start], sides[own]
        start += len(block.nodes)
        if block.dim == mesh.dim - 1:
            for k, (rows, sides) in parts.items():
                found[k].append(rows[sides < 2])
        elif block.dim == mesh.dim and parts:
            every = (np.concatenate(column) for column in zip(*parts.values(), strict=True))
            shell = "SHELL" in kind or _is_shell(mesh, block, *every)
            if shell is None:
                unclear |= set(parts)
                continue
            for k, (rows, sides) in parts.items():
                found[k] += _faces(block.shape, rows, sides - 2 * shell)
    return [None if k in unclear else faces for k, faces in enumerate(found)]


def _faces(shape: str, rows: Ints, sides: Ints) -> list[Ints]:
    faces = SHAPES[shape].faces
    if sides.max() >= len(faces):
        raise ValueError(f"a side set names a side that a {shape} lacks")
    return [
        rows[sides == k][:, faces[i]] for k, i in enumerate(_SIDES.get(shape, range(len(faces))))
    ]


def _is_shell(mesh: RawMesh, block: Block, rows: Ints, sides: Ints) -> bool | None:
    """Among three coordinates, Cubit counts a triangle's sides as a shell's, and libMesh not."""
    if block.shape != "triangle" or mesh.points.shape[1] < 3:
        return False
    if sides.max() > 2:
        return True
    outer = outer_faces(mesh, rows.ravel())[2]
    edges = np.take_along_axis(rows, np.array(SHAPES["triangle"].faces)[sides], axis=1)
    plain = (find_rows(edges, outer) >= 0).all()
    shell = (sides == 2).all() and (find_rows(rows[:, :2], outer) >= 0).all()
    if plain != shell:
        return bool(shell)
    # A shell's first two sides are faces, which hardly come with only one of its three edges.
    return False if sides.min() < sides.max() == 2 else None
