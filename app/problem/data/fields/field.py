"""Data from a file as a coefficient on a distributed mesh."""

import hashlib
import math
from collections.abc import Sequence
from numbers import Real
from pathlib import Path

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import InputError
from app.geometry.measures import cell_measures, centres
from app.problem.data.fields import other_mesh
from app.problem.data.fields.dataset import Dataset
from app.problem.data.fields.tabulated import read_tabulated
from app.problem.data.files import checksum, read_bytes
from app.problem.data.formats.read import read_table, table_bytes
from app.problem.data.location import bounding_box, locate, nodes_and_cells
from app.problem.data.tables.columns import Choice, checked_choice
from app.problem.data.units import check_scale, check_units
from app.problem.data.wording import LineError, box_text, in_file, naming, point_text

type Outside = float | Sequence[float] | str | None

KEPT = 8  # sources that stay in memory for the next mesh
BLOCK = 1 << 17  # points evaluated at a time

_sources: dict[str, Dataset] = {}


def read_field(
    mesh: Mesh,
    path: Path,
    name: Choice = None,
    *,
    outside: Outside = None,
    unit: str | None = None,
) -> tuple[fem.Function, str, list[str]]:
    """The data on this mesh, a checksum of them and of how they were read, and notes. Collective.
    `Domain.field` documents the arguments."""
    with naming(path):
        checked_choice(name)  # the checksum holds it as it was given
        check_units(unit)
        source, key = _shared(mesh.comm, Path(path), mesh.geometry.dim, name, unit)
        fill = _checked_outside(outside, source)
        domain = bounding_box(mesh.comm, nodes_and_cells(mesh)[0])
        if unit is None:
            span, extent = np.ptp([source.box, domain], axis=1).max(axis=1)
            check_scale(span, extent, source.unit)
        if (source.box[0] > domain[1]).any() or (source.box[1] < domain[0]).any():
            raise InputError(
                f"the data lie in {box_text(source.box)}, apart from the domain in "
                f"{box_text(domain)}. Check that both have the same units and origin"
            )
        if fill is None:
            _refuse_missing(mesh, source)
        function = _sampled(mesh, source, domain, fill)
    function.name = name if isinstance(name, str) else "data"
    stated = fill.tolist() if isinstance(fill, np.ndarray) else fill
    return function, checksum(f"{key} {stated}"), in_file(Path(path), source.notes)


def _shared(
    comm: parallel.Comm, path: Path, dim: int, name: Choice, unit: str | None
) -> tuple[Dataset, str]:
    """The root reads a content once, and sends it to the ranks that do not have it yet."""

    def load() -> str:
        is_table = other_mesh.suffix_of(path) not in other_mesh.SUFFIXES
        if is_table:
            content, stated = table_bytes(path)
            digest = hashlib.sha256(content + stated.encode())
        else:
            content = read_bytes(path, other_mesh.MAX_BYTES)
            digest = hashlib.sha256(content)
            digest.update(other_mesh.digest_of_parts(path, content))
        digest.update(repr((dim, name, unit)).encode())
        if (key := digest.hexdigest()) not in _sources:
            _sources[key] = (
                read_tabulated(read_table(content, stated), dim, name, unit)
                if is_table
                else other_mesh.read_other_mesh(path, dim, name)
            )
        return key

    key = parallel.on_root(comm, load)
    source = _sources.pop(key, None)
    if parallel.anywhere(comm, source is None):
        sent = comm.bcast(source if comm.rank == 0 else None)
        source = source or sent
    assert source is not None
    _sources[key] = source
    while len(_sources) > KEPT:
        del _sources[next(iter(_sources))]
    return source, key


def _checked_outside(outside: Outside, source: Dataset) -> Floats | str | None:
    if isinstance(outside, np.ndarray):
        outside = outside.tolist()
    if outside is None or (isinstance(outside, str) and outside in ("nearest", "bridge")):
        return outside
    width = source.values.shape[1]
    parts = list(outside) if isinstance(outside, list | tuple) else [outside] * width
    if len(parts) != width or not all(isinstance(x, Real) and math.isfinite(x) for x in parts):
        vector = f" or {width} of them" if width > 1 else ""
        raise InputError(
            f'outside is {outside!r}. Give a finite number{vector}, "nearest" or "bridge"'
        )
    return np.array(parts, float)


def _refuse_missing(mesh: Mesh, source: Dataset) -> None:
    """A coarse mesh could step over a missing value, which a finer one then meets."""
    if not len(source.missing):
        return
    inside = np.flatnonzero(locate(mesh, source.missing).counts)
    if len(inside):
        lines = source.missing_lines[inside]
        first = np.where(lines > 0, lines, np.inf).argmin()
        refusal = LineError if lines[first] else InputError
        raise refusal(
            f"{f'line {lines[first]}' if lines[first] else 'it'} has no value for the point "
            f"{point_text(source.missing[inside[first]])}, which is in the domain"
            + (f", and {len(inside) - 1} more are missing" if len(inside) > 1 else "")
            + f". {_remedy(source)}",
            keywords=("outside",),
        )


def _sampled(
    mesh: Mesh, source: Dataset, domain: Floats, fill: Floats | str | None
) -> fem.Function:
    nodes, cells = nodes_and_cells(mesh)
    shape = source.values.shape[1:] if source.is_vector else ()
    space = fem.functionspace(mesh, ("DG", 0, shape) if source.per_cell else ("Lagrange", 1, shape))
    dofs = space.dofmap.list
    owned = space.dofmap.index_map.size_local
    function = fem.Function(space)
    values = function.x.array.reshape(-1, source.values.shape[1])
    if source.per_cell:
        values[dofs[: len(cells), 0]] = _values(mesh, source, centres(nodes, cells), domain, fill)
        function.x.scatter_forward()
        # The centre of a cell may have data while a corner has none.
        bare = np.isnan(values[dofs[: len(cells)], 0])
        bare = bare | np.isnan(_values(mesh, source, nodes, domain, fill)[cells, 0])
    else:
        # The nodes' own coordinates, as those tabulated for the space are rounded.
        node = np.empty(len(values), np.int32)
        node[dofs] = mesh.geometry.dofmaps[0]
        values[:owned] = _values(mesh, source, nodes[node[:owned]], domain, fill)
        function.x.scatter_forward()
        bare = np.isnan(values[:, 0])[dofs[: len(cells)]]
    if parallel.anywhere(mesh.comm, bare):
        raise _uncovered(mesh, source, domain, bare)
    return function


def _values(
    mesh: Mesh, source: Dataset, points: Floats, domain: Floats, fill: Floats | str | None
) -> Floats:
    values = np.empty((len(points), source.values.shape[1]))
    word = fill if isinstance(fill, str) else None
    with parallel.together(mesh.comm):
        for start in range(0, len(points), BLOCK):
            block = slice(start, start + BLOCK)
            values[block] = source.at(points[block], domain, bridge=word == "bridge")
        bare = np.isnan(values[:, 0])
        if isinstance(fill, np.ndarray):
            values[bare] = fill
        elif word == "nearest" and bare.any():
            values[bare] = source.nearest(points[bare])
    return values


def _uncovered(mesh: Mesh, source: Dataset, domain: Floats, bare: Mask) -> InputError:
    """`bare` marks the corners of the owned cells that have no data."""
    comm = mesh.comm
    nodes, cells = nodes_and_cells(mesh)
    measures = cell_measures(mesh.geometry.x, cells)
    share = parallel.total(comm, measures * bare.mean(axis=1)) / parallel.total(comm, measures)
    points = nodes[np.unique(cells[bare])]
    first = min(parallel.joined(comm, points[np.lexsort(points.T[::-1])[:1]]).tolist())
    percent = np.format_float_positional(100 * share, 2, fractional=False, trim="-")
    return InputError(
        f"it has no data for about {percent} % of the domain, within "
        f"{box_text(bounding_box(comm, points))}, as at {point_text(np.array(first))}. The data "
        f"span {box_text(source.box)} and the domain {box_text(domain)}. {_remedy(source)}",
        keywords=("outside",),
    )


def _remedy(source: Dataset) -> str:
    bridge = "" if source.per_cell else ', or outside="bridge" to interpolate across a gap'
    marked = f"A value is missing where {' or '.join(source.markers)}. " if source.markers else ""
    return (
        f"{marked}Give data there, or say what holds: domain.field takes outside=0 or another "
        f'value, outside="nearest"{bridge}'
    )
