"""The parts of a state: the elements that a mixed one is made of, however deeply nested."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem, la
from numpy.typing import NDArray

from app.core.arrays import Floats, Mask
from app.discrete.assembly.variables import gathered, owned_size


@dataclass(frozen=True, eq=False)
class StatePart:
    """The subspace `V` of `whole`. Its values start at the component `first` of the state's, and
    its coefficients at the place `offset` among those of a cell."""

    whole: fem.FunctionSpace
    V: fem.FunctionSpace
    first: int = 0
    offset: int = 0

    @property
    def element(self) -> Any:
        return self.V.ufl_element()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.V.value_shape)

    @property
    def components(self) -> range:
        return range(self.first, self.first + math.prod(self.shape))

    @cached_property
    def children(self) -> list["StatePart"]:
        found = []
        first = self.first
        offset = self.offset
        for index in range(self.V.num_sub_spaces if self.element.is_mixed else 0):
            found.append(child := StatePart(self.whole, self.V.sub(index), first, offset))
            first = child.components.stop
            offset = offset + child.element.dim
        return found

    def descendants(self) -> Iterator["StatePart"]:
        for child in self.children:
            yield child
            yield from child.descendants()

    @cached_property
    def leaves(self) -> list["StatePart"]:
        """The parts that are not mixed. What follows is for these."""
        return [part for part in (self, *self.descendants()) if not part.children]

    @property
    def base(self) -> Any:
        """The element of which a vector or a tensor has one copy in each block."""
        return (self.element.sub_elements or [self.element])[0]

    @property
    def mapped(self) -> bool:
        """Whether its components hang together, as in H(div) and H(curl)."""
        return bool(self.base.map_type != basix.MapType.identity)

    @property
    def stored_in(self) -> list[int]:
        """The block of each component. A symmetric tensor stores one triangle."""
        if not self.element.is_symmetric or self.mapped:
            return list(range(self.element.block_size))
        return [self.element.pullback._symmetry[index] for index in np.ndindex(self.shape)]

    @property
    def blocks(self) -> list[int]:
        """For each block the first component that it stores."""
        return [self.stored_in.index(block) for block in range(self.element.block_size)]

    @property
    def on_facets(self) -> NDArray:
        """The nodes of a cell that lie on each of its facets. A discontinuous element has none."""
        return np.array(self.base.entity_closure_dofs[self.V.mesh.topology.dim - 1], dtype=int)

    def dofs(self, cells: NDArray | slice) -> NDArray:
        """The state's local coefficients by cell, node and block."""
        dofmap = self.whole.dofmap
        block = self.element.block_size
        node, within = np.divmod(self.offset + np.arange(self.element.dim), dofmap.bs)
        table = dofmap.list[cells][:, node] * dofmap.bs + within.astype(np.int32)
        return table.reshape(len(table), self.element.dim // block, block)

    @cached_property
    def block_masks(self) -> Mask:
        """A row for each block, which marks its own among the state's owned coefficients."""
        size = owned_size(self.whole)
        masks = np.zeros((self.element.block_size, size + 1), dtype=bool)  # all ghosts in the last
        masks[np.arange(len(masks)), np.minimum(self.dofs(slice(None)), size)] = True
        return masks[:, :size]

    @cached_property
    def mask(self) -> Mask:
        return np.asarray(self.block_masks.any(axis=0))


def summed(V: fem.FunctionSpace, dofs: NDArray, values: Floats | float) -> Floats:
    """Add up values at local coefficients, ghosts too, on the ranks that own these."""
    vector = la.vector(V.dofmap.index_map, V.dofmap.index_map_bs)
    entries = np.broadcast_to(values, dofs.shape).ravel()
    vector.array[:] = np.bincount(dofs.ravel(), entries, len(vector.array))
    return gathered(vector)


def multipliers(root: StatePart, y: fem.Function, residual: ufl.Form) -> list[StatePart]:
    """The parts that do not occur in their own equation, as the pressure in Stokes's."""
    # Where all parts are alike, an empty diagonal only tells in which order they were tested.
    if len({leaf.element for leaf in root.leaves}) == 1:
        return []
    (v,) = residual.arguments()
    marker = ufl.Coefficient(y.function_space)

    def occurs(part: StatePart) -> bool:
        test, trial = (
            ufl.as_vector([own[i] if i in part.components else rest[i] for i in root.components])
            for own, rest in ((v, ufl.zero(*v.ufl_shape)), (marker, y))
        )
        return marker in ufl.replace(residual, {v: test, y: trial}).coefficients()

    return [leaf for leaf in root.leaves if not occurs(leaf)]
