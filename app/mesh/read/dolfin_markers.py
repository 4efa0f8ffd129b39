"""Legacy FEniCS's markers, which name a cell or facet only by its number."""

from dataclasses import replace
from xml.etree.ElementTree import Element, fromstring

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Ints
from app.core.errors import InputError
from app.mesh.plain import Block, RawMesh
from app.mesh.read.faces import cells_of, corners, facet_group
from app.mesh.read.labels import by_label
from app.mesh.repair.groups import merge
from app.mesh.rows import distinct_rows, facets_of
from app.mesh.text import without_declaration

# A `size_t` marker that was never set.
_UNSET = (str(2**32 - 1), str(2**64 - 1))
_REMEDY = "Give the markers that were written with this mesh"


def columns(parent: Element, tag: str, names: list[str]) -> NDArray[np.str_]:
    rows = [[item.attrib[name] for name in names] for item in parent.iter(tag)]
    return np.array(rows, dtype=str).reshape(-1, len(names))


def with_markers(mesh: RawMesh, xml: bytes) -> RawMesh:
    cells, *others = cells_of(mesh.blocks)
    if others or corners(cells).shape[1] != cells.dim + 1:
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
            nodes = np.sort(corners(cells), axis=1)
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
    table = columns(markers, tag, names)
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
