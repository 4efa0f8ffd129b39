"""Salome's MED files. gmsh reads the nodes and elements.

It passes over polygons, further meshes and the kind of coordinates, and gives a family's groups to
one dimension only. So h5py looks at the file first, and reads the families.
"""

import io
import re
from pathlib import Path

import h5py
import numpy as np

from app.core.arrays import Ints
from app.core.errors import InputError
from app.mesh.plain import Block, Members, RawMesh
from app.mesh.read.labels import by_label
from app.mesh.read.through_gmsh import read_with_gmsh
from app.mesh.repair.groups import merge
from app.mesh.text import contents, padded_names
from app.mesh.wording import not_applied

_TYPES = re.compile("PO1|SE[23]|TR[36]|QU[489]|TE4|T10|PY5|P13|PE6|P15|P18|HE8|H20|H27")
# gmsh's library refuses a later version, though meshes are stored alike.
_NEWEST = (4, 1)
_REMEDY = "Export one unstructured mesh of triangles or tetrahedra, in Cartesian coordinates"


def read(path: Path) -> RawMesh:
    content = io.BytesIO(contents(path))
    notes = list[str]()
    with h5py.File(content, "r+") as file:
        name, step = _only_mesh(file)
        families = step["FAS"] if "FAS" in step else file.get(f"FAS/{name}", {})
        names = {kind: _names(families.get(kind, {}), notes) for kind in ("ELEME", "NOEUD")}
        parts = list(step.get("MAI", {}).values())
        count = sum(int(part["NOD"].attrs["NBR"]) for part in parts)
        present = [np.unique(part["FAM"]) for part in parts if "FAM" in part]
        node_families = np.array(step["NOE"].get("FAM", []), dtype=np.int64)
        if len(step.get("EQS", file.get(f"EQS/{name}", ()))):
            notes += not_applied(["equivalences"])
        _simplify(file, [step["NOE"], *parts])
    model = read_with_gmsh(content.getvalue(), "med", {"Mesh.MedImportGroupsOfNodes": 0})
    if sum(len(part.nodes) for part in model.elements) != count:
        raise InputError(f"gmsh does not read all of its elements. {_REMEDY}")

    # gmsh makes an entity of each family, without its sign.
    signed = {abs(int(family)): int(family) for part in present for family in part}
    blocks = []
    for part in model.elements:
        family = np.full(len(part.nodes), signed.get(part.entity, 0))
        blocks.append(Block(part.shape, part.nodes, _groups(family, names["ELEME"])))
    node_sets = (
        _groups(node_families[model.numbers - 1], names["NOEUD"]) if len(node_families) else {}
    )
    return RawMesh(model.points, blocks, node_sets, notes)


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
        **{f"element type {kind}": not _TYPES.fullmatch(kind) for kind in steps[0].get("MAI", [])},
    }
    for fault in filter(faults.get, faults):
        raise InputError(f"its {fault} is not supported. {_REMEDY}")
    return name, steps[0]


def _simplify(file: h5py.File, parts: list[h5py.Group]) -> None:
    """Without its own numbers, gmsh counts the nodes from 1. It fails on some families."""
    file.pop("CHA", None)
    file.pop("FAS", None)
    for part in parts:
        part.pop("NUM", None)
    version = file["INFOS_GENERALES"].attrs
    if (version["MAJ"], version["MIN"]) > _NEWEST:
        for key, number in zip(("MAJ", "MIN"), _NEWEST, strict=True):
            version.modify(key, number)


def _names(families: h5py.Group, notes: list[str]) -> dict[str, list[str]]:
    """The groups that each family is in."""
    return {
        str(family.attrs["NUM"]): padded_names(family["GRO/NOM"][()], 80, notes)
        for family in families.values()
        if "GRO/NOM" in family
    }


def _groups(families: Ints, names: dict[str, list[str]]) -> Members:
    """A family is also a group by its number, save family 0."""
    found = [(family, rows) for family, rows in by_label(families).items() if family != "0"]
    taken = {name for groups in names.values() for name in groups}
    named = [(name, rows) for family, rows in found for name in names.get(family, []) if name]
    return merge(named + [(family, rows) for family, rows in found if family not in taken])
