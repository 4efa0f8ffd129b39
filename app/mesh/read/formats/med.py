"""Salome's MED files, whose arrays need no parsing.

gmsh passes over polygons, further meshes and the kind of coordinates, and gives a family's groups
to one dimension only.
"""

import io
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Ints
from app.core.errors import InputError
from app.mesh.plain import Block, Members, RawMesh, by_label, with_names
from app.mesh.text import contents, padded_names
from app.mesh.wording import not_applied

_TYPES = {
    "vertex": "PO1",
    "line": "SE2 SE3",
    "triangle": "TR3 TR6",
    "quad": "QU4 QU8 QU9",
    "tetra": "TE4 T10",
    "hexahedron": "HE8 H20 H27",
    "wedge": "PE6 P15 P18",
    "pyramid": "PY5 P13",
}
_SHAPES = {kind: shape for shape, kinds in _TYPES.items() for kind in kinds.split()}
# MED's solids are mirror images of VTK's.
_CORNERS = {
    "tetra": [0, 2, 1, 3],
    "hexahedron": [0, 3, 2, 1, 4, 7, 6, 5],
    "wedge": [0, 2, 1, 3, 5, 4],
    "pyramid": [0, 3, 2, 1, 4],
}
_REMEDY = "Export one unstructured mesh of triangles or tetrahedra, in Cartesian coordinates"


def read(path: Path) -> RawMesh:
    notes = list[str]()
    with h5py.File(io.BytesIO(contents(path)), "r") as file:
        name, step = _only_mesh(file)
        families = step["FAS"] if "FAS" in step else file.get(f"FAS/{name}", {})
        names = {kind: _names(families.get(kind, {}), notes) for kind in ("ELEME", "NOEUD")}
        points = _table(step["NOE/COO"]).astype(float)
        node_sets = _groups(_families(step["NOE"], len(points)), names["NOEUD"])
        blocks = [
            Block(shape, nodes, _groups(np.full(len(nodes), family), names["ELEME"]))
            for family, shape, nodes in sorted(_elements(step), key=lambda part: abs(part[0]))
        ]
        if len(step.get("EQS", file.get(f"EQS/{name}", ()))):
            notes += not_applied(["equivalences"])
    return RawMesh(points, blocks, node_sets, notes)


def _only_mesh(file: h5py.File) -> tuple[str, h5py.Group]:
    if len(file["ENS_MAA"]) != 1:
        raise InputError(f"it holds the meshes {', '.join(file['ENS_MAA'])}. Export one of them")
    ((name, mesh),) = file["ENS_MAA"].items()
    # Since version 3 a mesh may change with time.
    steps = [mesh] if "NOE" in mesh else list(mesh.values())
    faults = {
        "structured grid": mesh.attrs.get("TYP", 0),
        "cylindrical or spherical coordinate system": mesh.attrs.get("REP", 0),
        "mesh that changes with time": len(steps) > 1,
        "descending connectivity": "FAC" in steps[0] or "ARE" in steps[0],
        **{f"element type {kind}": kind not in _SHAPES for kind in steps[0].get("MAI", [])},
    }
    for fault in filter(faults.get, faults):
        raise InputError(f"its {fault} is not supported. {_REMEDY}")
    return name, steps[0]


def _elements(step: h5py.Group) -> Iterator[tuple[int, str, Ints]]:
    """The nodes of the elements of each type and family."""
    for kind, shape in _SHAPES.items():
        if (part := step.get(f"MAI/{kind}")) and part["NOD"].size:
            nodes = _table(part["NOD"]).astype(np.int64) - 1
            corners = _CORNERS.get(shape, [])
            nodes[:, : len(corners)] = nodes[:, corners]
            for family, rows in by_label(_families(part, len(nodes))).items():
                yield int(family), shape, nodes[rows]


def _table(columns: h5py.Dataset) -> NDArray:
    return columns[()].reshape(-1, columns.attrs["NBR"]).T


def _families(part: h5py.Group, count: int) -> Ints:
    return np.array(part["FAM"], np.int64).reshape(count) if "FAM" in part else np.zeros(count, int)


def _names(families: h5py.Group, notes: list[str]) -> dict[str, list[str]]:
    """The groups that each family is in."""
    return {
        str(family.attrs["NUM"]): padded_names(family["GRO/NOM"][()], 80, notes)
        for family in families.values()
        if "GRO/NOM" in family
    }


def _groups(families: Ints, names: dict[str, list[str]]) -> Members:
    """A family is also a group by its number, save family 0."""
    return with_names({key: rows for key, rows in by_label(families).items() if key != "0"}, names)
