"""The connected pieces of a support, with their sizes, their places and what u does on them."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints, Mask
from app.discrete.mesh_problem import MeshProblem
from app.discrete.unknowns.unknowns import Part
from app.sparsity.components import cell_pieces

LISTED = 100
_BITS = 40  # measures that agree in so many are equal, whatever the order of their sums
_LEVEL = 1e-6  # a negative peak must exceed the positive one by this share


class _Rows(NamedTuple):
    """A column for each site or piece.

    Attributes:
        keys: break ties, whatever the partition.
        sums: the cost, the size, the first moments, each unknown's integrals, and these again
            with the weight.
        maxima: each unknown's highest value, and the highest of its negative.
    """

    pieces: Ints
    keys: Ints
    sums: Floats
    maxima: Floats

    def merged(self) -> "_Rows":
        pieces, place = np.unique(self.pieces, return_inverse=True)

        def highest(values: NDArray) -> NDArray:
            found = np.full(len(pieces), values.min(initial=0))
            np.maximum.at(found, place, values)
            return found

        sums = np.array([np.bincount(place, row, len(pieces)) for row in self.sums], dtype=float)
        return _Rows(pieces, highest(self.keys), sums, np.array(list(map(highest, self.maxima))))

    def at(self, columns: Ints | Mask) -> "_Rows":
        return _Rows._make(table[..., columns] for table in self)

    def largest(self) -> "_Rows":
        mantissas, exponents = np.frexp(self.sums[0])
        costs = np.ldexp(np.rint(np.ldexp(mantissas, _BITS)), exponents)
        return self.at(np.lexsort((self.keys, -costs))[:LISTED])


def describe_pieces(level: MeshProblem, u: Floats) -> dict[str, Any]:
    """`pieces` and `piece_count` of result.json. Collective."""
    comm = level.space.comm
    support = level.incidence.sites_at(level.incidence.active(u))
    pieces, shared = cell_pieces(level.neighbours, support)
    own = _of_sites(level, u, support, pieces).merged()
    split = np.isin(own.pieces, shared)
    sent = [*comm.allgather(own.at(split)), *comm.allgather(own.at(~split).largest())]
    rows = _Rows(*(np.concatenate(tables, axis=-1) for tables in zip(*sent, strict=True)))
    rows = rows.merged().largest()
    rows.sums[0] = np.minimum.accumulate(rows.sums[0])  # equal ones fall to the last bit, too
    return {
        "pieces": [_entry(level, *each) for each in zip(rows.sums.T, rows.maxima.T, strict=True)],
        "piece_count": len(shared) + comm.allreduce(int(np.count_nonzero(~split))),
    }


def _of_sites(level: MeshProblem, u: Floats, support: Mask, pieces: Ints) -> _Rows:
    vertices = level.neighbours
    variables = level.assembler.variables
    corners = vertices.sites[support].T
    sizes = level.incidence.sizes[support]

    def around(part: Part, values: Floats) -> Floats:
        """A row for each coefficient of a site."""
        return values[None, support] if part.constant else vertices.with_ghosts(values)[corners]

    axes = level.space.points.T[: level.space.mesh.geometry.dim]
    costs = level.incidence.costs[support]
    sums = [costs, sizes]
    sums += [sizes * axis[corners].mean(axis=0) for axis in axes]
    means = []
    maxima = []
    for part, table in zip(level.unknowns.parts, level.unknowns.split(u), strict=True):
        dt = variables.dt * (len(variables.steps) // part.steps)
        means += [around(part, total).mean(axis=0) for total in dt * table.sum(axis=0).T]
        values = np.linalg.norm(table, axis=2) if part.function.ufl_shape else table[..., 0]
        maxima += [around(part, top).max(axis=0) for top in (values.max(0), -values.min(0))]
    sums += [measure * mean for measure in (sizes, costs) for mean in means]
    return _Rows(pieces, vertices.site_keys[support], np.array(sums), np.array(maxima))


def _entry(level: MeshProblem, sums: Floats, maxima: Floats) -> dict[str, Any]:
    parts = level.unknowns.parts
    dim = level.space.mesh.geometry.dim
    widths = [part.width for part in parts]
    (cost, size), moments, *totals, _ = np.split(sums, np.cumsum([2, dim, *widths, *widths]))
    peaks = [
        -low if low > high * (1 + _LEVEL) else high for high, low in maxima.reshape(-1, 2).tolist()
    ]
    integrals = [
        total.reshape(part.function.ufl_shape).tolist()
        for part, total in zip(2 * list(parts), totals, strict=True)
    ]
    several = isinstance(level.problem.u, list | tuple)
    by_unknown = {"peak": peaks, "integral": integrals[: len(parts)]}
    if not (isinstance(level.problem.weight, Real) and level.problem.weight == 1):
        by_unknown["weighted_integral"] = integrals[len(parts) :]
    return {
        "measure": float(cost),
        "centroid": (moments / size).tolist(),
        **{name: values if several else values[0] for name, values in by_unknown.items()},
    }
