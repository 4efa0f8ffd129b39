"""Legacy FEniCS's XML meshes, with the markers inside them and in the files beside them.

A marker names a cell or facet only by its number. meshio takes each for a cell's, knows no
intervals, and leaves what is not listed uninitialised.
"""

import io
import re
from array import array
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring, iterparse

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.geometry.rows import distinct_rows, facets_of
from app.mesh.plain import SHAPES, Block, RawMesh, by_label, merge
from app.mesh.read.faces import facet_group
from app.mesh.text import contents, without_declaration

_SHAPES = {"interval": "line", "triangle": "triangle", "tetrahedron": "tetra"}
_COMPANIONS = ("physical_region", "facet_region")
_MARKERS = re.compile(rb"<domains>.*</domains>", re.S)
_DATA = re.compile(rb"<data>.*</data>", re.S)
# A `size_t` marker that was never set.
_UNSET = (str(2**32 - 1), str(2**64 - 1))
_REMEDY = "Give the markers that were written with this mesh"


def read(path: Path) -> RawMesh:
    content = without_declaration(contents(path))
    if not holds_mesh(path):
        raise InputError("it holds FEniCS's markers or values and no mesh. Give the mesh's file")
    mesh = _mesh(_DATA.sub(b"", _MARKERS.sub(b"", content)))
    for inside in _MARKERS.finditer(content):
        mesh = with_markers(mesh, inside[0])
    if _DATA.search(content):
        mesh.notes.append("left out the arrays in its <data>")
    stem = re.sub(r"(?i)(\.xml)?(\.gz)?$", "", path.name)
    for name in _COMPANIONS:
        files = (path.with_name(f"{stem}_{name}.xml{packed}") for packed in ("", ".gz"))
        if companion := next(filter(Path.is_file, files), None):
            try:
                mesh = with_markers(mesh, contents(companion))
            except (ValueError, SyntaxError, LookupError) as error:
                raise InputError(
                    f"the file '{companion.name}' beside it cannot be used. Move it away, or mend "
                    f"this: {error}"
                ) from error
            mesh.notes.append(f"took groups from {companion.name}")
    return mesh


def holds_mesh(path: Path) -> bool:
    return re.search(rb"<mesh\s", contents(path, 2**16)) is not None


def _mesh(content: bytes) -> RawMesh:
    head = re.search(rb"<mesh\s[^>]*>", content)
    sizes = fromstring(head[0] + b"</mesh>").attrib if head else {}
    kind = sizes["celltype"]
    if kind not in _SHAPES:
        raise InputError(f"its cells of the type {kind} are not supported. Save it as XDMF")
    corners = [f"v{k}" for k in range(SHAPES[_SHAPES[kind]].corners)]
    columns = {"vertex": ["index", *"xyz"[: int(sizes["dim"])]], kind: ["index", *corners]}
    values = {"vertex": array("d"), kind: array("d")}
    stated = {}
    for _, item in iterparse(io.BytesIO(content)):
        if item.tag in columns:
            values[item.tag].extend([float(item.attrib[name]) for name in columns[item.tag]])
        stated[item.tag] = item.get("size", -1)
        item.clear()  # to save memory

    def listed(tag: str, parent: str) -> Floats:
        table = np.reshape(values[tag], (-1, len(columns[tag])))
        table = table[np.argsort(table[:, 0])]
        if int(stated[parent]) != len(table) or (table[:, 0] != np.arange(len(table))).any():
            raise ValueError(f"some of its {parent} are missing")
        return table[:, 1:]

    cells = Block(_SHAPES[kind], listed(kind, "cells").astype(np.int64))
    return RawMesh(listed("vertex", "vertices"), [cells])


def with_markers(mesh: RawMesh, xml: bytes) -> RawMesh:
    cells, *others = mesh.cells
    if others or cells.corners.shape[1] != cells.dim + 1:
        raise InputError(f"FEniCS's markers fit only one block of simplices. {_REMEDY}")
    lower = [block for block in mesh.blocks if block.dim < cells.dim]
    for markers in fromstring(without_declaration(xml)).iter():
        if markers.find("value") is None and markers.find("entity") is None:
            continue
        dim = int(markers.attrib["dim"])
        if dim > cells.dim:
            raise InputError(f"it marks entities of dimension {dim}. {_REMEDY}")
        if dim == cells.dim:
            rows, values = _entries(markers, cells, None)
            added = [(name, rows[found]) for name, found in by_label(values).items()]
            cells = replace(cells, groups=merge([*cells.groups.items(), *added]))
        elif dim == cells.dim - 1:
            # A cell's facets lie opposite its sorted nodes, but an interval's are those nodes.
            nodes = np.sort(cells.corners, axis=1)
            facets = facets_of(nodes) if dim else nodes.reshape(-1, 1)
            rows, values = _entries(markers, cells, facets)
            lower += [facet_group(k, facets[rows[found]]) for k, found in by_label(values).items()]
    return replace(mesh, blocks=[cells, *lower])


def _entries(markers: Element, cells: Block, facets: Ints | None) -> tuple[Ints, Ints]:
    """The rows of the facets, or without them of the cells, that are marked, and their values."""
    if markers.tag == "mesh_value_collection":
        cell, local, values = _integers(markers, "value", ["cell_index", "local_entity", "value"])
        if (cell >= len(cells.nodes)).any() or (local > cells.dim).any():
            raise InputError(f"it marks cells that the mesh does not have. {_REMEDY}")
        return cell if facets is None else cell * (cells.dim + 1) + local, values
    index, values = _integers(markers, "entity", ["index", "value"])
    count = len(cells.nodes) if facets is None else len(distinct_rows(facets)[0])
    if int(markers.attrib["size"]) != count:
        kind = "cells" if facets is None else "facets"
        raise InputError(
            f"it is for {markers.attrib['size']} {kind}, and the mesh has {count}. {_REMEDY}"
        )
    return index if facets is None else _numbered(facets, index, values, cells), values


def _integers(markers: Element, tag: str, names: list[str]) -> Ints:
    rows = [[item.attrib[name] for name in names] for item in markers.iter(tag)]
    table = np.array(rows, dtype=str).reshape(-1, len(names))
    table = table[~np.isin(table[:, -1], _UNSET)]
    if markers.get("type") == "bool":
        table[:, -1] = np.where(np.isin(table[:, -1], ("true", "1")), "1", "0")
    values = table.astype(float)
    if (values != values.round()).any():
        raise InputError("its values are not whole numbers. Give a file of markers")
    return values.astype(np.int64).T


def _numbered(facets: Ints, index: Ints, values: Ints, cells: Block) -> Ints:
    """Early versions number facets as they meet them, and later ones by their sorted nodes.

    The file does not say which. The wrong order scatters the marks over the mesh.
    """
    first, position = distinct_rows(facets)
    met = np.arange(len(first))
    ordered = np.lexsort(facets[first].T[::-1])
    listed = np.full(len(first), values.min(initial=0) - 1)
    listed[index] = values
    if cells.dim == 1 or (listed[ordered] == listed).all():
        return first[ordered[index]]
    regions = np.zeros(len(cells.nodes))
    for number, rows in enumerate(cells.groups.values()):
        regions[rows] = number
    own = np.repeat(regions, cells.dim + 1)
    # Only a facet between two cells of one region is an unusual one to mark.
    inner = (np.bincount(position, own) == 2 * own[first]) & (np.bincount(position) == 2)
    found, counts = np.unique(listed[inner[ordered]] if inner.any() else listed, return_counts=True)
    marked = [order[listed != found[counts.argmax()]] for order in (met, ordered)]
    astray = [inner[rows].any() for rows in marked]
    spread = [len(np.unique(facets[first[rows]])) for rows in marked]
    if astray[0] != astray[1]:
        return first[(ordered if astray[0] else met)[index]]
    if min(spread) < 0.8 * max(spread):
        return first[(met if spread[0] < spread[1] else ordered)[index]]
    raise InputError(
        "its facet numbers differ between versions of FEniCS, and fit the mesh either way. Save "
        "the markers as XDMF"
    )
