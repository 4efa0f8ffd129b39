"""A field from the point or cell data of a VTK or XDMF file."""

import hashlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring
from xml.sax.saxutils import unescape

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Mask
from app.core.errors import InputError
from app.mesh.read.formats import vtk, xdmf
from app.mesh.read.formats.xdmf_tree import read_item, read_tree
from app.mesh.read.includes import beside
from app.mesh.read.read import explained, format_of
from app.mesh.text import contents, without_declaration
from app.problem.data.fields.dataset import Dataset
from app.problem.data.fields.unstructured import Cells, on_cells
from app.problem.data.files import check_bytes
from app.problem.data.tables.columns import Choice
from app.problem.data.tables.names import matching
from app.problem.data.wording import quoted

MAX_BYTES = 1_000_000_000  # of a file and those that it refers to
XDMF_SUFFIXES = (".xdmf", ".xmf")
SUFFIXES = (*XDMF_SUFFIXES, ".vtu", ".pvtu", ".vtk", ".vtp", ".vti", ".vtr", ".vts")

_BOOKKEEPING = re.compile(r"vtk[A-Z]\w*|gmsh:\w+|medit:ref")
_HIDDEN_POINT = 2  # a bit of VTK's ghost array


@dataclass(frozen=True)
class Array:
    """Its values, and the points and cells that they belong to, are read only if it is chosen."""

    name: str
    per_cell: bool
    values: Callable[[], NDArray]
    mesh: Callable[[], tuple[Floats, list[Cells]]]


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def digest_of_parts(path: Path, content: bytes) -> bytes:
    """Of all that the file includes or refers to, such as an XDMF file's heavy data."""
    digest = hashlib.sha256()
    files = []
    with explained(format_of(path)):
        if suffix_of(path) in XDMF_SUFFIXES:
            for item in read_tree(path).iter("DataItem"):
                text = (item.text or "").strip()
                storage = item.get("Format", "XML").upper()
                digest.update(text.encode())
                if storage != "XML" and text:
                    name = text.rpartition(":")[0] if storage == "HDF" else text
                    files.append((Path(item.attrib["Folder"]), name))
        elif suffix_of(path) == ".pvtu":
            pieces = re.findall(rb"""\sSource\s*=\s*(["'])(.*?)\1""", contents(path))
            files = [(path.parent, unescape(name.decode())) for _, name in pieces]
        parts = [beside([folder], name, f"its data file '{name}'") for folder, name in files]
        parts = list(dict.fromkeys(parts))
        check_bytes(len(content) + sum(part.stat().st_size for part in parts), MAX_BYTES)
        for part in parts:
            with part.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.digest()


def read_other_mesh(path: Path, dim: int, name: Choice) -> Dataset:
    with explained(format_of(path)):
        is_xdmf = suffix_of(path) in XDMF_SUFFIXES
        arrays = list(_xdmf_arrays(path) if is_xdmf else _vtk_arrays(path))
        chosen = _choose(arrays, name)
        if len({array.per_cell for array in chosen}) > 1:
            raise InputError("these arrays are partly on points, partly on cells. Read them apart")
        columns = [np.asarray(array.values(), float) for array in chosen]
        values = np.hstack([column.reshape(len(column), -1) for column in columns])
        markers = []
        for array in arrays:
            is_beside = array.per_cell == chosen[0].per_cell and array not in chosen
            if is_beside and (invalid := _invalid(array, len(values))).any():
                values[invalid] = np.nan
                markers.append(f"{array.name} says so")
        points, cells = chosen[0].mesh()
        source = on_cells(points, cells, values, chosen[0].per_cell, dim, padded=len(chosen) == 1)
    source.markers = markers
    return source


def _invalid(array: Array, count: int) -> Mask:
    """Where this array says that the others hold no data, as a resampling filter leaves zeros."""
    if array.name == "vtkValidPointMask":
        flags = array.values().ravel() < 1
    elif array.name == "vtkGhostType" and not array.per_cell:
        flags = array.values().ravel().astype(int) & _HIDDEN_POINT > 0
    else:
        return np.zeros(count, bool)
    if len(flags) != count:
        raise ValueError(f"{array.name} has {len(flags)} rows, and the array {count}")
    return flags


def _choose(arrays: list[Array], name: Choice) -> list[Array]:
    offered = [array for array in arrays if not _BOOKKEEPING.fullmatch(array.name)]
    names = quoted([array.name for array in offered])
    if not arrays or (name is None and not offered):
        raise InputError("it holds a mesh, but no point or cell data. Save the field with it")
    if name is None:
        if len(offered) > 1:
            raise InputError(
                f"it has the arrays {names}. Choose one with name=", keywords=("name",)
            )
        return offered
    chosen = []
    for wanted in [name] if isinstance(name, str) else name:
        found = matching(wanted, [array.name for array in arrays])
        if not found:
            raise InputError(f"it has no array {wanted!r}. Choose from {names}")
        if len(found) > 1:
            raise InputError(f"it has {len(found)} arrays {wanted!r}. Save it with one of them")
        chosen.append(arrays[found[0]])
    return chosen


def _vtk_arrays(path: Path) -> Iterator[Array]:
    grid = vtk.read_grid(path)
    for per_cell, arrays in enumerate([grid["point_arrays"], grid["cell_arrays"]]):
        for name, values in arrays.items():
            yield Array(name, bool(per_cell), values.view, partial(_vtk_mesh, grid))


def _vtk_mesh(grid: dict) -> tuple[Floats, list[Cells]]:
    return grid["points"], [Cells(*block) for block in vtk.cells_by_shape(grid)]


def _xdmf_arrays(path: Path) -> Iterator[Array]:
    # The resolved tree has only the first time of a series.
    written = fromstring(without_declaration(contents(path)))
    series = [g for g in written.iter("Grid") if g.get("CollectionType", "").lower() == "temporal"]
    root = read_tree(path)
    for grid in root.iter("Grid"):
        for centre in ("node", "cell", "other"):
            for name, item in xdmf.attributes(grid, centre).items():
                times = [sum(_has(step, name) for step in steps) for steps in series]
                values = partial(_xdmf_values, item, name, centre, max(times, default=1))
                yield Array(name, centre == "cell", values, partial(_xdmf_mesh, grid, root))


def _has(step: Element, name: str) -> bool:
    return any(attribute.get("Name") == name for attribute in step.iter("Attribute"))


def _xdmf_values(item: Element, name: str, centre: str, times: int) -> NDArray:
    if times > 1:
        raise InputError(f"it has {name!r} at {times} times. Save the one that you need on its own")
    if centre == "other":
        raise InputError(f"{name!r} is a checkpoint, not point or cell data. Save it as those")
    return read_item(item)


def _xdmf_mesh(grid: Element, root: Element) -> tuple[Floats, list[Cells]]:
    geometry, topology = (
        next(iter([*grid.findall(tag), *root.iter(tag)]), None) for tag in ("Geometry", "Topology")
    )
    if geometry is None or topology is None:
        raise InputError("it has no mesh for its data. Write the mesh into the same file")
    offset = int(topology.get("BaseOffset", topology.get("Offset", 0)))
    blocks = []
    start = 0
    for shape, nodes in xdmf.cells_of(topology):
        blocks.append(Cells(shape, nodes - offset, start + np.arange(len(nodes))))
        start += len(nodes)
    return xdmf.points_of(geometry), blocks
