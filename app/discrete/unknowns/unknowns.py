"""How the coefficients of the unknowns hang on the sites."""

from dataclasses import dataclass

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.discrete.assembly.assembler import Assembler
from app.mesh.grouped import from_owners
from app.numerics.matrix import Owner
from app.problem.functions import is_piecewise_constant
from app.sparsity.incidence import Coefficients, Incidence


@dataclass(frozen=True)
class Part:
    """One unknown. Its block of coefficients i lies on the owned vertex or site `places[i]`.
    It has values for so many `steps`: for one, if it is `steady`."""

    name: str
    function: fem.Function
    constant: bool
    places: Ints
    steady: bool
    steps: int

    @property
    def width(self) -> int:
        return int(self.function.function_space.dofmap.index_map_bs)


class Unknowns(Owner):
    """The nodes of `incidence` are the vertices if any unknown is piecewise linear, followed by the
    sites if any is piecewise constant.

    Attributes:
        neighbours: the incidence of the sites and the mesh's vertices.
    """

    def __init__(self, assembler: Assembler, vertices: Incidence, costs: Floats | None) -> None:
        self.assembler = assembler
        self.vertices = vertices
        variables = self._variables = assembler.variables
        space = assembler.space
        sites = assembler.sites
        self.parts = list(map(self._part, assembler.problem.unknowns, variables.layout.steady))
        self.piecewise_constant = all(part.constant for part in self.parts)
        self.neighbours = vertices
        if sites.facets is not None:
            self.neighbours = self.own(
                Incidence(space.comm, sites.corners, sites.sizes, vertices.local_keys, space.ghosts)
            )
        first = self.parts[0]
        self.plain = (
            len(self.parts) == len(variables.steps) == first.width == 1
            and first.function.function_space is space.V
        )
        if self.plain and costs is None:
            self.incidence = vertices
        else:
            self.incidence = self.own(self._incidence(sites.sizes if costs is None else costs))

    def split(self, u: Floats) -> list[Floats]:
        """For each unknown its values by its steps, by owned vertex or site, and by component."""
        tables = []
        for part, values in zip(self.parts, self._variables.layout.split(u), strict=True):
            table = np.empty((len(values), len(part.places), part.width), dtype=u.dtype)
            table[:, part.places] = values.reshape(table.shape)
            tables.append(table)
        return tables

    def join(self, tables: list[NDArray]) -> NDArray:
        """The inverse of `split`. A table of one step serves for all."""
        rows = [
            table[:, part.places].reshape(len(table), len(part.places) * part.width)
            for part, table in zip(self.parts, tables, strict=True)
        ]
        return self._variables.layout.join(rows)

    def _part(self, u: fem.Function, steady: bool) -> Part:
        function = self._variables.copies[u]
        dofmap = function.function_space.dofmap
        constant = is_piecewise_constant(function)
        places = np.empty(dofmap.index_map.size_local + dofmap.index_map.num_ghosts, dtype=np.int64)
        if constant:
            places[dofmap.list[:, 0]] = np.arange(len(dofmap.list))
        else:
            places[dofmap.list] = self.assembler.space.V.dofmap.list
        steps = 1 if steady else len(self._variables.steps)
        return Part(
            u.name, function, constant, places[: dofmap.index_map.size_local], steady, steps
        )

    def _incidence(self, costs: Floats) -> Incidence:
        space = self.assembler.space
        sites = self.assembler.sites
        vertices = 0 if self.piecewise_constant else space.owned
        count = len(costs) if any(part.constant for part in self.parts) else 0
        columns = []
        keys = self.neighbours.local_keys[:0]
        ghosts = space.ghosts[:0]
        if not self.piecewise_constant:
            keys = self.neighbours.local_keys
            columns.append(sites.corners + count * (sites.corners >= vertices))
            numbers = space.comm.scan(vertices + count) - vertices - count + np.arange(vertices)
            ghosts = from_owners(space.V.dofmap.index_map, numbers)[vertices:]
        if any(part.constant for part in self.parts):
            columns.append(vertices + np.arange(count)[:, None])
            keys = np.concatenate([keys[:vertices], self.neighbours.site_keys, keys[vertices:]])
        shares = np.repeat([1 / (sites.dim + 1), 1.0], [vertices, count])
        return Incidence(
            space.comm,
            np.hstack(columns),
            costs,
            keys,
            ghosts,
            geometry=(sites.dim, sites.sizes, shares),
            coefficients=None if self.plain else self._coefficients(vertices),
        )

    def _coefficients(self, first_site: int) -> Coefficients:
        nodes = []
        slots = []
        used = 0
        for part in self.parts:
            shape = part.steps, len(part.places), part.width
            own = part.constant * first_site + np.arange(len(part.places))
            nodes.append(np.broadcast_to(own[:, None], shape))
            numbers = used + np.arange(part.steps * part.width).reshape(part.steps, 1, part.width)
            slots.append(np.broadcast_to(numbers, shape))
            used += part.steps * part.width
        return Coefficients(*(self.join(tables).astype(np.int64) for tables in (nodes, slots)))
