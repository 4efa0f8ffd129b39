"""The paper's norms, selection and subgradient, for a DOLFINx function or any weighted vector.

Each function takes `x` in one of two forms:

- a piecewise linear or piecewise constant DOLFINx function u of any shape, or a list of them on
  one mesh. The items are the owned cells, with their measures as weights. Their values w = D|u|
  are the sums of their coefficients' magnitudes, so the norms of a piecewise linear u are d + 1
  times the mass-lumped ones.
- an array or a PETSc vector, with `weights` that default to one. An array is this rank's part
  of a vector on `comm`, and by default the whole of it.

All are collective. `method` is "greedy", or "exact" for the 0/1 knapsack on few items.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la
from numpy.typing import ArrayLike
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.core.errors import InputError
from app.core.parallel import Comm
from app.core.startup import require_dolfinx
from app.geometry.measures import cell_measures
from app.problem.functions import is_piecewise_constant, is_piecewise_linear
from app.sparsity import knapsack
from app.sparsity.exact import exact
from app.sparsity.keys import scramble

require_dolfinx()

__all__ = ["fractional_bound", "l0_norm", "l1_norm", "largest_k_norm", "select", "subgradient"]

type Vector = fem.Function | Sequence[Any] | PETSc.Vec | ArrayLike
type Knapsack = Literal["greedy", "exact"]


def l0_norm(
    x: Vector, weights: Vector | None = None, *, rtol: float = 0.0, comm: Comm | None = None
) -> float:
    """The measure of the support: of the items above `rtol` times the largest magnitude.

    By default only an exact zero is zero, as in a solver's result. Interpolation can leave 1e-16
    where a formula gives zero, depending on the processor and the ranks: pass `rtol=1e-12` then.
    """
    if not 0 <= rtol < 1:
        raise InputError(f"rtol must be at least 0 and less than 1, not {rtol!r}.")
    items = _items(x, weights, comm)
    magnitudes = np.abs(items.values)
    floor = rtol * parallel.largest(items.comm, magnitudes)
    return parallel.total(items.comm, items.weights[magnitudes > floor])


def l1_norm(x: Vector, weights: Vector | None = None, *, comm: Comm | None = None) -> float:
    items = _items(x, weights, comm)
    return items.norm(np.ones(len(items.values), dtype=bool))


def select(
    x: Vector,
    K: float,
    weights: Vector | None = None,
    *,
    method: Knapsack = "greedy",
    comm: Comm | None = None,
) -> Mask:
    """The items of total weight at most K that attain `largest_k_norm`."""
    return _items(x, weights, comm).select(K, method)


def largest_k_norm(
    x: Vector,
    K: float,
    weights: Vector | None = None,
    *,
    method: Knapsack = "greedy",
    comm: Comm | None = None,
) -> float:
    """The largest sum of weight * |value| over items of total weight at most K."""
    items = _items(x, weights, comm)
    return items.norm(items.select(K, method))


def fractional_bound(
    x: Vector, K: float, weights: Vector | None = None, *, comm: Comm | None = None
) -> float:
    """The norm if an item could be taken in part. The exact norm lies between greedy and this."""
    items = _items(x, weights, comm)
    whole = knapsack.leading(items.comm, items.priorities(K), items.weights, K, items.values != 0)
    room = max(K - parallel.total(items.comm, items.weights[whole]), 0.0)
    return items.norm(whole) + room * parallel.largest(items.comm, np.abs(items.values[~whole]))


def subgradient(
    x: Vector,
    K: float,
    weights: Vector | None = None,
    *,
    method: Knapsack = "greedy",
    comm: Comm | None = None,
) -> Floats:
    """This rank's entries of an s with s.x = |x|_K and s.y <= |y|_K for all y.

    With "greedy", s.x is the greedy value. For a function, s has an entry for each owned
    coefficient, and for a list those of one function follow those of the other.
    """
    items = _items(x, weights, comm)
    selected = items.select(K, method)
    if not (functions := _functions(x)):
        return selected * items.weights * np.sign(items.values)
    return np.concatenate([_cell_sums(u, selected * items.weights) for u in functions])


@dataclass(frozen=True)
class _Items:
    comm: Comm
    values: Floats
    weights: Floats
    keys: Ints

    def __post_init__(self) -> None:
        matching = self.values.ndim == 1 and self.values.shape == self.weights.shape
        sound = (
            matching and np.isfinite([self.values, self.weights]).all() and (self.weights > 0).all()
        )
        if parallel.anywhere(self.comm, not sound):
            raise InputError("values must be a finite vector, with a positive weight for each.")

    def norm(self, selected: Mask) -> float:
        return parallel.total(self.comm, (self.weights * np.abs(self.values))[selected])

    def priorities(self, K: float) -> list[Floats | Ints]:
        if not 0 <= K < np.inf:
            raise InputError(f"K must be a finite number that is not negative, not {K!r}.")
        return [np.abs(self.values), self.keys]

    def select(self, K: float, method: Knapsack) -> Mask:
        if method not in ("greedy", "exact"):
            raise InputError(f"method must be 'greedy' or 'exact', not {method!r}.")
        chosen = knapsack.greedy(self.comm, self.priorities(K), self.weights, K)
        if method == "greedy":
            return chosen
        # The solver's tolerances can cost it the last digits, and then greedy is the better.
        return max(chosen, exact(self.comm, np.abs(self.values), self.weights, K), key=self.norm)


def _items(x: Vector, weights: Vector | None, comm: Comm | None) -> _Items:
    if functions := _functions(x):
        if weights is not None:
            raise InputError(
                "a function is weighted by the measures of its cells. Give no weights."
            )
        return _cells(functions)
    if comm is None:
        comm = x.comm.tompi4py() if isinstance(x, PETSc.Vec) else MPI.COMM_SELF
    values = _array(x)
    # Of equal values, the earlier one comes first.
    keys = np.iinfo(np.int64).max - (comm.scan(values.size) - values.size + np.arange(values.size))
    return _Items(comm, values, np.ones_like(values) if weights is None else _array(weights), keys)


def _functions(x: object) -> list[fem.Function]:
    """None of them if x is a vector of numbers."""
    if isinstance(x, list | tuple) and x and isinstance(x[0], list | tuple | fem.Function):
        return [function for each in x for function in _functions(each)]
    return [x] if isinstance(x, fem.Function) else []


def _cells(functions: list[fem.Function]) -> _Items:
    mesh = functions[0].function_space.mesh
    geometry = mesh.geometry
    dim = mesh.topology.dim
    nodes = geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local]
    values = np.zeros(len(nodes))
    for u in functions:
        V = u.function_space
        simple = is_piecewise_linear(u) or (
            is_piecewise_constant(u) and not u.ufl_element().is_mixed
        )
        if not simple or V.component() or nodes.shape[1] != dim + 1:
            raise InputError(
                f"{u.name} must be continuous and piecewise linear, or piecewise constant, on "
                "straight intervals, triangles or tetrahedra, and no part of another function. "
                "Interpolate it into such a space."
            )
        if V.mesh is not mesh:
            raise InputError("the functions of a list must live on one mesh. Give them one by one.")
        whole = u.copy()
        whole.x.scatter_forward()
        magnitudes = np.abs(whole.x.array).reshape(-1, V.dofmap.bs).sum(axis=1)
        # Sorted, as the order of a cell's corners varies with the partition.
        values += np.sort(magnitudes[V.dofmap.list[: len(nodes)]], axis=1).sum(axis=1)
    measures = cell_measures(geometry.x, nodes) if dim else np.ones(len(nodes))
    keys = scramble(scramble(np.asarray(geometry.input_global_indices))[nodes].sum(axis=1))
    return _Items(mesh.comm, values, measures, keys)


def _cell_sums(u: fem.Function, weights: Floats) -> Floats:
    """For each owned coefficient its sign, times the sum of the weights of its cells."""
    dofmap = u.function_space.dofmap
    sums = fem.Function(u.function_space).x
    np.add.at(
        sums.array.reshape(-1, dofmap.bs), dofmap.list[: len(weights)], weights[:, None, None]
    )
    sums.scatter_reverse(la.InsertMode.add)
    return np.asarray(sums.array * np.sign(u.x.array))[: dofmap.index_map.size_local * dofmap.bs]


def _array(x: Vector) -> Floats:
    return np.array(x.array_r if isinstance(x, PETSc.Vec) else x, dtype=float)
