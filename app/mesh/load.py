"""From a path, or none, to a distributed mesh."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from app.core.bundled import data_folder
from app.core.errors import InputError
from app.core.parallel import Comm, all_arrive, on_root, together
from app.mesh.distribute.scatter import distribute
from app.mesh.generate.geometry import Extent, is_geometry, measure_geometry, mesh_geometry
from app.mesh.generate.size import (
    check_meshing,
    check_size,
    estimated_nodes,
    forecast,
    refined_nodes,
)
from app.mesh.grouped import GroupedMesh
from app.mesh.plain import CleanMesh
from app.mesh.read.read import read
from app.mesh.repair.clean import clean

_LARGE_FILE = 4e6  # bytes, which take longer to read than SciPy takes to load
_UNIT_DOMAINS = {1: "interval.geo", 2: "square.geo", 3: "cube.geo"}


def load_mesh(
    comm: Comm,
    path: Path | None,
    *,
    facets: Path | None = None,
    dim: int = 2,
    n: float | None = None,
    default_n: Mapping[int, float],
    refinements: int = 0,
    bytes_per_node: float = 2000,
    announce: Callable[[str], None] = lambda _: None,
) -> tuple[GroupedMesh, str]:
    """Collective: the mesh, and one line on what cleaning changed, empty if nothing.

    Without a path the domain is the unit interval, square or cube, as `dim` says. A geometry is
    meshed at size 1/n; without `n`, with `default_n[d]` cells along a cube of the same measure.
    `facets` is a second file, which holds groups of the mesh file's facets.
    The mesh is not refined here: `refinements` only counts towards the size that has to fit.
    `announce` is told that size before a geometry is meshed.
    """
    if refinements < 0:
        raise InputError(f"The number of refinements is {refinements}. Give 0 or more.")
    if path is None and dim not in _UNIT_DOMAINS:
        raise InputError(f"There is no unit domain of dimension {dim}. Give 1, 2 or 3.")
    source = data_folder("meshes") / _UNIT_DOMAINS[dim] if path is None else Path(path)

    if on_root(comm, lambda: is_geometry(source)):
        if facets is not None:
            raise InputError(
                f"The facets in '{facets}' need the mesh file that they were written with. A "
                "geometry or a unit domain is meshed anew, and has its own groups."
            )
        if n is not None and not 0 < n < math.inf:
            raise InputError(f"The cell size is 1/n, and n is {n}. Give a positive, finite n.")
        extent = Extent(dim, 1.0)
        if path is not None:
            extent = comm.bcast(_root_only(comm, source, lambda: measure_geometry(source)))
        dim = extent.dim
        density = default_n[dim] / extent.measure ** (1 / dim) if n is None else float(n)
        expected = estimated_nodes(extent.measure, dim, density)
        check_size(comm, refined_nodes(expected, dim, refinements), dim, bytes_per_node)
        on_root(comm, lambda: check_meshing(expected, dim))
        finest = max(density, 1 / extent.largest)
        announce(forecast(extent.measure, dim, finest, refinements + extent.refinements))
        mesh = _root_only(comm, source, lambda: mesh_geometry(source, 1 / density))
        if mesh and path is None and dim == 1:
            # gmsh misplaces nodes by 1e-12, and then a quarter of the cells would not fit in 0.25.
            mesh = replace(mesh, points=(mesh.points * len(mesh.cells)).round() / len(mesh.cells))
    else:
        mesh = _from_files(comm, source, facets)

    nodes, dim, note = comm.bcast(mesh and (len(mesh.points), mesh.dim, mesh.note))
    check_size(comm, refined_nodes(nodes, dim, refinements), dim, bytes_per_node)
    return distribute(comm, mesh), note


def _from_files(comm: Comm, path: Path, facets: Path | None) -> CleanMesh | None:
    large = on_root(comm, lambda: os.path.isfile(path) and os.path.getsize(path) > _LARGE_FILE)
    if large and comm.rank == comm.size - 1 > 0:
        # This rank will make the coarse mesh, and has nothing else to do while the root reads.
        import_module("app.mesh.generate.coarse.meshing")
    raw: Any = _root_only(comm, path, lambda: read(path))
    if facets is not None:
        from app.mesh.read.second_file import with_facets  # loads SciPy

        raw = _root_only(comm, facets, lambda: with_facets(raw, Path(facets)), "file of facets")
    return _root_only(comm, path, lambda: clean(raw))


def _root_only[T](comm: Comm, path: Path, action: Callable[[], T], noun: str = "mesh") -> T | None:
    """The root's result stays on the root; its error is raised everywhere."""
    what = f"{noun} '{path}'"
    with together(comm):
        try:
            return action() if comm.rank == 0 else None
        except InputError as error:
            raise InputError(f"Cannot use the {what}: {error}.") from error
        except OSError as error:
            cause = error.strerror or error
            raise InputError(
                f"Cannot read the {what}: {cause}. Check the path and its permissions."
            ) from error
        except MemoryError as error:
            raise InputError(
                f"The {what} does not fit in the first rank's memory. Use a coarser one."
            ) from error
        finally:
            all_arrive(comm, math.inf)
