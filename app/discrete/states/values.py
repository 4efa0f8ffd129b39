"""The boundary values and the initial values of a state."""

from collections.abc import Sequence

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import InputError
from app.discrete.assembly.assembler import Assembler
from app.discrete.assembly.interpolant import Interpolant
from app.discrete.assembly.variables import owned_size
from app.discrete.states.components import ValueReader
from app.discrete.states.parts import StatePart
from app.discrete.unknowns.constraints import BoundaryValues, facets_of
from app.mesh.group_index import Name


class StateBoundary:
    """Where groups meet, the later one holds.

    Attributes:
        fixed: the owned coefficients that have a boundary value.
        idle: the groups that were given a value, and hold nothing or not all of it.
    """

    def __init__(
        self,
        assembler: Assembler,
        name: str,
        root: StatePart,
        multipliers: Sequence[StatePart],
        held: BoundaryValues,
    ) -> None:
        self._times = assembler.variables.times
        self._data: list[Interpolant] = []
        self._known: dict[int, Floats] = {}
        self.idle: list[Name] = []
        self.fixed: Mask = np.zeros(owned_size(root.V), dtype=bool)
        for group, value in held.items():
            facets = assembler.facets.marked(facets_of(assembler.space, assembler.domain, group))
            what = f"the value of {name} on {'the boundary' if group is None else repr(group)}"
            data = [
                Interpolant(assembler, part, datum, what, blocks, facets)
                for part, datum, blocks in ValueReader(what, multipliers).read(root, value)
            ]
            holding = [datum for datum in data if parallel.anywhere(assembler.comm, datum.mask)]
            if group is not None and value is not None and len(holding) < max(len(data), 1):
                self.idle.append(group)
            for datum in holding:
                self.fixed |= datum.mask
            self._data += holding
        self.steady = all(datum.steady for datum in self._data)

    def values(self, step: int) -> Floats:
        """Zero at the free coefficients."""
        total = np.zeros(len(self.fixed))
        slot = 0 if self.steady else step
        if slot not in self._known:
            for datum in self._data:
                np.copyto(total, datum.at(self._times[step]), where=datum.mask)
            self._known[slot] = total[self.fixed]
        total[self.fixed] = self._known[slot]
        return total


def refuse_idle(group: Name, name: str) -> InputError:
    return InputError(
        f"the group {group!r} has no coefficient of {name} to hold. Leave it out, or give None for "
        "a discontinuous part: such an element takes its boundary values through terms over ds."
    )


def given_state(
    assembler: Assembler, what: str, root: StatePart, value: object, t: float
) -> tuple[Floats, Mask]:
    """The owned coefficients, and which of them get a value. The others are zero."""
    total = np.zeros(owned_size(root.V))
    given = np.zeros(len(total), dtype=bool)
    for part, datum, blocks in ValueReader(what).read(root, value):
        field = Interpolant(assembler, part, datum, what, blocks)
        np.copyto(total, field.at(t), where=field.mask)
        given |= field.mask
    return total, given
