"""Between a level's flat vector of coefficients and a function that carries its own cells."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from app.core import parallel
from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.discrete.mesh_problem import MeshProblem
from app.discrete.transfer.interpolation import Source, interpolated
from app.geometry.measures import centres, diameters
from app.geometry.patch import Patch
from app.geometry.rows import facets_at
from app.geometry.simplices import SNAP
from app.sparsity.keys import scramble

type Chunk = dict[str, NDArray]

_NUMBERS = 1 << 20  # coefficients in a chunk, at most


@dataclass(frozen=True)
class Candidate:
    """Functions on some simplices, and zero elsewhere. They depend on no mesh and no partition.

    Each of the `unknowns` is described by its `name`; the `family`, `degree` and value `shape` of
    its element; whether it lives `on` "cells" or "facets"; and its number of time `steps`, or None
    if it is steady or there is no time.

    `chunks` are this rank's. Each stands alone, with these arrays:
        points: the coordinates, a row for each point.
        cells: the corners of each cell, as rows of `points`.
        coefficients-i: those of unknown i, by [step,] site, basis function [and component]. The
            basis functions are in Basix's order for the corners as they are listed.
        facets-i: for an unknown on facets, the cell of each site and the corner opposite to it.
    """

    comm: parallel.Comm
    unknowns: list[dict[str, Any]]
    chunks: list[Chunk]

    def all_chunks(self) -> Iterator[Chunk]:
        """Every rank's chunks, one at a time. Collective."""
        for rank, count in enumerate(self.comm.allgather(len(self.chunks))):
            for index in range(count):
                yield self.comm.bcast(self.chunks[index] if rank == self.comm.rank else None, rank)

    def sites(self, chunk: Chunk, index: int) -> tuple[Floats, Floats, Floats]:
        """For an unknown, the corners of its sites, those of their cells, and its coefficients
        with all four axes."""
        unknown = self.unknowns[index]
        corners = cells = chunk["points"][chunk["cells"]]
        if unknown["on"] == "facets":
            cell, opposite = chunk[f"facets-{index}"].T
            corners = chunk["points"][facets_at(chunk["cells"], cell * cells.shape[1] + opposite)]
            cells = cells[cell]
        shape = unknown["steps"] or 1, len(cells), -1, math.prod(unknown["shape"])
        return corners, cells, chunk[f"coefficients-{index}"].reshape(shape)


def coefficient_keys(level: MeshProblem) -> Ints:
    """A name for each of this rank's coefficients that does not depend on the partition."""
    return level.incidence.keys


def shift_keys(level: MeshProblem) -> Ints:
    """The same for the coordinates of its vertices."""
    return scramble(level.vertices.node_keys[:, None] + np.arange(level.space.dim)).ravel()


def kinds_of(level: MeshProblem) -> list[dict[str, Any]]:
    """The level's unknowns as a candidate describes them, but for their names."""
    time = level.problem.time
    return [
        {
            "family": "Lagrange",
            "degree": 0 if part.constant else 1,
            "shape": list(part.function.ufl_shape),
            "on": "cells" if level.assembler.sites.facets is None else "facets",
            "steps": time.steps if time and not part.steady else None,
        }
        for part in level.unknowns.parts
    ]


def on_support(level: MeshProblem, u: Floats) -> tuple[Ints, list[Floats]]:
    """The sites of the support, and each unknown by step, site or local vertex, and component."""
    tables = level.unknowns.split(u)
    for index, part in enumerate(level.unknowns.parts):
        if not part.constant:
            local = [[level.vertices.with_ghosts(row) for row in step.T] for step in tables[index]]
            tables[index] = np.array(local).swapaxes(1, 2)
    return np.flatnonzero(level.incidence.sites_at(level.incidence.active(u))), tables


def to_candidate(level: MeshProblem, u: Floats, chunk_cells: int = 1 << 16) -> Candidate:
    """The functions with these coefficients on their support, in chunks of at most so many."""
    space = level.space
    sites = level.assembler.sites
    parts = level.unknowns.parts
    unknowns = [{"name": p.name} | kind for p, kind in zip(parts, kinds_of(level), strict=True)]
    support, tables = on_support(level, u)
    widths = [part.width * (1 if part.constant else sites.dim + 1) for part in parts]
    numbers = sum(part.steps * width for part, width in zip(parts, widths, strict=True))
    size = max(min(chunk_cells, _NUMBERS // numbers), 1)
    chunks = []
    for start in range(0, len(support), size):
        chosen = support[start : start + size]
        corners = sites.corners[chosen]
        cells = space.cells[sites.cells[chosen]]
        nodes, rows = np.unique(cells, return_inverse=True)
        chunk = {
            "points": space.points[nodes, : space.mesh.geometry.dim],
            "cells": rows.reshape(cells.shape).astype(np.int32),
        }
        for index, (part, table) in enumerate(zip(parts, tables, strict=True)):
            values = table[:, chosen[:, None] if part.constant else corners]
            values = values if part.function.ufl_shape else values[..., 0]
            values = values if unknowns[index]["steps"] else values[0]
            chunk[f"coefficients-{index}"] = values.copy()
            if sites.facets is not None:
                opposite = (cells[:, :, None] == corners[:, None]).any(axis=2).argmin(axis=1)
                pairs = np.column_stack([np.arange(len(cells)), opposite])
                chunk[f"facets-{index}"] = pairs.astype(np.int32)
        chunks.append(chunk)
    return Candidate(space.comm, unknowns, chunks)


def from_candidate(level: MeshProblem, candidate: Candidate) -> tuple[Floats, bool]:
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
        table = _copied(level, candidate, index)
        if table is None:
            same_sites = False
            table = interpolated(level, _source(level, candidate, index), part.constant)
        tables.append(np.nan_to_num(table))
    return level.unknowns.join(tables), same_sites


def _copied(level: MeshProblem, candidate: Candidate, index: int) -> Floats | None:
    """The table of an unknown, if all its sites are this level's. Going by sites is exact."""
    from scipy.spatial import KDTree  # it would slow every start

    space = level.space
    sites = level.assembler.sites
    part = level.unknowns.parts[index]
    points = space.points[:, : space.mesh.geometry.dim]
    marks = _marks(centres(points, sites.corners), centres(points, space.cells[sites.cells]))
    tree = KDTree(marks, balanced_tree=False)
    rows = len(sites.corners if part.constant else points)
    table = np.zeros((part.steps, rows, part.width))
    stored = 0
    shared = 0
    for chunk in candidate.all_chunks():
        corners, cells, values = candidate.sites(chunk, index)
        sizes = diameters(cells)
        marks = _marks(corners.mean(axis=1), cells.mean(axis=1))
        distance, site = tree.query(marks, distance_upper_bound=sizes.max())
        least = parallel.reduce(space.comm, distance, MPI.MIN)
        hit = np.flatnonzero(np.isfinite(distance) & (distance == least))
        gaps = np.abs(points[sites.corners[site[hit]]][:, :, None] - corners[hit][:, None]).max(-1)
        same = gaps.min(axis=-1).max(axis=-1) <= SNAP * sizes[hit]
        hit = hit[same]
        if part.constant:
            table[:, site[hit]] = values[:, hit, 0]
        else:
            table[:, sites.corners[site[hit]]] = values[:, hit[:, None], gaps[same].argmin(axis=-1)]
        stored += len(corners)
        shared += len(hit)
    is_whole = parallel.total(space.comm, shared) == stored
    return table[:, : len(part.places)] if is_whole else None


def _marks(sites: Floats, cells: Floats) -> Floats:
    """The centres of sites, moved a little towards their cells' to part the faces of a slit."""
    return sites + 1e-6 * (cells - sites)


def _source(level: MeshProblem, candidate: Candidate, index: int) -> Source:
    """An unknown on this rank's chunks, where each site has corners of its own."""
    part = level.unknowns.parts[index]
    points: list[Floats] = [np.empty((0, level.space.mesh.geometry.dim))]
    tables: list[Floats] = [np.empty((part.steps, 0, part.width))]
    for chunk in candidate.chunks:
        corners, _, values = candidate.sites(chunk, index)
        points.append(corners.reshape(-1, corners.shape[2]))
        tables.append(values.reshape(len(values), -1, part.width))
    nodes = np.vstack(points)
    simplices = np.arange(len(nodes)).reshape(-1, level.assembler.sites.dim + 1)
    patch = Patch(nodes, simplices, list(np.hstack(tables)), part.constant)
    return Source(part.name, patch, candidate.comm, is_support=True)
