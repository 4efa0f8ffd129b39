"""Between a level's flat vector of coefficients and a function that carries its own cells."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from app.core import parallel
from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.core.parallel import Comm
from app.discrete.level import MeshLevel
from app.discrete.transfer.resampling import Source, copy_shared, interpolate_rest, places
from app.geometry.patch import Patch
from app.problem.functions import is_piecewise_constant
from app.sparsity.keys import scramble

type Piece = dict[str, NDArray]

PIECE = 1 << 16  # cells and coefficients in a piece, at most
NUMBERS = 1 << 20


@dataclass(frozen=True)
class Candidate:
    """Functions on some simplices, and zero elsewhere. They depend on no mesh and no partition.

    Each of the `unknowns` is described by its `name`; the `family`, `degree` and value `shape` of
    its element; whether it lives `on` "cells" or "facets"; and its number of time `steps`, or None.

    `pieces` are this rank's. Each stands alone, with these arrays:
        points: the coordinates, a row for each point.
        cells: the corners of each cell, as rows of `points`.
        coefficients-i: those of unknown i, by [step,] site, basis function [and component]. The
            basis functions are in Basix's order for the corners as they are listed.
        facets-i: for an unknown on facets, the cell of each site and the corner opposite to it.
    """

    comm: Comm
    unknowns: list[dict[str, Any]]
    pieces: list[Piece]

    def all_pieces(self) -> Iterator[Piece]:
        """Every rank's pieces, one at a time. Collective."""
        for rank, count in enumerate(self.comm.allgather(len(self.pieces))):
            for index in range(count):
                yield self.comm.bcast(self.pieces[index] if rank == self.comm.rank else None, rank)

    def source(self, index: int, corners: int) -> Source:
        """One of the unknowns, whose sites have so many corners."""
        unknown = self.unknowns[index]
        constant = unknown["degree"] == 0
        steps = unknown["steps"] or 1
        width = math.prod(unknown["shape"])

        def patch(piece: Piece) -> Patch:
            points = piece["points"]
            sites = piece["cells"]
            if unknown["on"] == "facets":
                cell, opposite = piece[f"facets-{index}"].T
                kept = np.arange(corners + 1) != opposite[:, None]
                sites = sites[cell][kept].reshape(-1, corners)
            given = piece[f"coefficients-{index}"].reshape(steps, len(sites), -1, width)
            if constant:
                return Patch(points, sites, list(given[:, :, 0]), constant)
            values = np.zeros((steps, len(points), width))
            values[:, sites] = given
            return Patch(points, sites, list(values), constant)

        sizes = corners, steps, width
        return Source(unknown["name"], constant, *sizes, lambda: map(patch, self.all_pieces()))


def coefficient_keys(level: MeshLevel) -> Ints:
    """A name for each of this rank's coefficients that does not depend on the partition."""
    return level.incidence.keys


def shift_keys(level: MeshLevel) -> Ints:
    """The same for the coordinates of its vertices."""
    return scramble(level.vertices.node_keys[:, None] + np.arange(level.space.dim)).ravel()


def kinds_of(level: MeshLevel) -> list[dict[str, Any]]:
    """The level's unknowns as a candidate describes them, but for their names."""
    time = level.problem.time
    facets = level.assembler.sites.facets is not None
    return [_kind(p.function, facets, time.steps if time else None) for p in level.unknowns.parts]


def to_candidate(level: MeshLevel, u: Floats) -> Candidate:
    """The functions with these coefficients, on the sites of their support."""
    space = level.space
    sites = level.assembler.sites
    parts = level.unknowns.parts
    unknowns = [{"name": p.name} | kind for p, kind in zip(parts, kinds_of(level), strict=True)]
    chosen = np.flatnonzero(level.incidence.sites_at(level.incidence.active(u)))
    corners = sites.corners[chosen]
    cells = space.cells[sites.cells[chosen]]
    tables = []
    for part, table in zip(parts, level.unknowns.split(u), strict=True):
        if part.constant:
            tables.append(table[:, chosen, None])
        else:
            local = [[level.vertices.with_ghosts(row) for row in step.T] for step in table]
            tables.append(np.array(local).swapaxes(1, 2)[:, corners])
    opposite = None
    if sites.facets is not None:
        opposite = (cells[:, :, None] == corners[:, None]).any(axis=2).argmin(axis=1)
    points = space.points[:, : space.mesh.geometry.dim]
    return Candidate(space.comm, unknowns, _pieces(points, cells, unknowns, tables, opposite))


def from_candidate(level: MeshLevel, candidate: Candidate) -> tuple[Floats, bool]:
    """Its interpolant's coefficients, and whether all of its sites are sites of this level."""
    kinds = kinds_of(level)
    if [{key: unknown[key] for key in kinds[0]} for unknown in candidate.unknowns] != kinds:
        raise InputError(
            f"the checkpoint holds other unknowns than the problem has: {candidate.unknowns}. "
            "Restore the problem, or leave out --resume to start afresh."
        )
    tables = []
    same_sites = True
    for index, part in enumerate(level.unknowns.parts):
        source = candidate.source(index, level.assembler.sites.dim + 1)
        table, same_sites = copy_shared(level, source, part.constant)
        if not same_sites:
            interpolate_rest(places(level, part.constant), source, table)
        tables.append(np.nan_to_num(table))
    return level.unknowns.join(tables), same_sites


def source_of(level: MeshLevel, steps: Sequence[fem.Function]) -> Source:
    """A start on any mesh, with a function for each of its steps. Unless it is piecewise constant
    it is taken at its vertices."""
    first = steps[0]
    constant = is_piecewise_constant(steps[0])
    _check_start(level, steps)
    mesh = first.function_space.mesh
    shape = first.ufl_shape
    V = first.function_space
    if not constant or V.component():
        V = fem.functionspace(mesh, ("DG", 0, shape) if constant else ("Lagrange", 1, shape))
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    own = fem.Function(V)
    rows = []
    for function in steps:
        if function.function_space is V:
            own.x.array[:] = function.x.array
        else:
            own.interpolate(function)
        own.x.scatter_forward()
        rows.append(own.x.array.reshape(-1, V.dofmap.bs)[V.dofmap.list[:owned]])
    if parallel.anywhere(mesh.comm, ~np.isfinite(table := np.array(rows))):
        raise InputError("the start is not finite. Choose another start.")
    unknowns = [{"name": first.name} | _kind(own, False, len(steps))]
    points = mesh.geometry.x[:, : mesh.geometry.dim]
    cells = mesh.geometry.dofmaps[0][:owned]
    candidate = Candidate(mesh.comm, unknowns, _pieces(points, cells, unknowns, [table], None))
    return candidate.source(0, cells.shape[1])


def _check_start(level: MeshLevel, steps: Sequence[fem.Function]) -> None:
    first = steps[0]
    space = level.space
    mesh = first.function_space.mesh
    element = first.ufl_element()
    if any(f.function_space.mesh is not mesh or f.ufl_element() != element for f in steps):
        raise InputError(
            "the start lists functions of different spaces, and the problem has one unknown. "
            "Give one of them."
        )
    if element.is_mixed:
        raise InputError("the start is a mixed function. Give a part of it, as in start.sub(0).")
    if mesh.geometry.dim != space.mesh.geometry.dim:
        raise InputError(
            f"the start is {mesh.geometry.dim}D and this mesh is {space.mesh.geometry.dim}D. "
            "Choose another start."
        )
    dim = mesh.topology.dim
    if mesh.geometry.dofmaps[0].shape[1] != dim + 1 or dim > space.dim:
        raise InputError(
            "the start's mesh must have straight simplices of the same dimension as this one. "
            "Interpolate it on such a mesh, or give a function of the coordinates."
        )


def _kind(function: fem.Function, facets: bool, steps: int | None) -> dict[str, Any]:
    return {
        "family": "Lagrange",
        "degree": 0 if is_piecewise_constant(function) else 1,
        "shape": list(function.ufl_shape),
        "on": "facets" if facets else "cells",
        "steps": steps,
    }


def _pieces(
    points: Floats,
    cells: NDArray,
    unknowns: list[dict[str, Any]],
    tables: list[Floats],
    opposite: Ints | None,
) -> list[Piece]:
    """There is one of the `cells` for each site. The `tables` have all four axes."""
    each = sum(len(table) * math.prod(table.shape[2:]) for table in tables)
    size = max(min(PIECE, NUMBERS // each), 1)
    pieces = []
    for start in range(0, len(cells), size):
        block = slice(start, start + size)
        nodes, corners = np.unique(cells[block], return_inverse=True)
        corners = corners.reshape(-1, cells.shape[1]).astype(np.int32)
        piece = {"points": points[nodes], "cells": corners}
        for index, (unknown, table) in enumerate(zip(unknowns, tables, strict=True)):
            values = table[:, block] if unknown["shape"] else table[:, block, :, 0]
            piece[f"coefficients-{index}"] = (values if unknown["steps"] else values[0]).copy()
            if opposite is not None:
                sites = np.column_stack([np.arange(len(corners)), opposite[block]])
                piece[f"facets-{index}"] = sites.astype(np.int32)
        pieces.append(piece)
    return pieces
