"""The boundary values and the initial values of a state, and which of its parts they are for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import InputError
from app.discrete.assembly.assembler import Assembler
from app.discrete.assembly.interpolant import Interpolant
from app.discrete.assembly.variables import owned_size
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
            data = list(_Reader(assembler, what, multipliers, facets).read(root, value))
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
    for field in _Reader(assembler, what).read(root, value):
        np.copyto(total, field.at(t), where=field.mask)
        given |= field.mask
    return total, given


@dataclass(frozen=True)
class _Reader:
    """Reads values on `facets`, or without `multipliers` initial values, which any part takes."""

    assembler: Assembler
    what: str
    multipliers: Sequence[StatePart] | None = None
    facets: Mask | None = None

    def read(self, part: StatePart, value: Any) -> Iterator[Interpolant]:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, ufl.classes.ScalarValue | ufl.classes.Zero) and not value.ufl_shape:
            value = float(value)
        if value is None:
            return
        if not (isinstance(value, Real | Expr | list | tuple) or callable(value)):
            raise InputError(f"{self.what} must be a number, UFL or a function, not {value!r}.")
        if not part.children:
            yield from self._leaf(part, value)
        elif isinstance(value, Real):
            for leaf in self._for_a_number(part):
                yield from self._leaf(leaf, value)
        elif isinstance(value, list | tuple) and len(value) == len(part.children):
            scalars = all(_shape(entry) == () for entry in value)
            if scalars and any(child.shape == (len(value),) for child in part.children):
                raise self._unclear(part, "could be the components of one part, or all parts")
            for child, entry in zip(part.children, value, strict=True):
                yield from self.read(child, entry)
        else:
            yield from self._by_shape(part, value)

    def _for_a_number(self, part: StatePart) -> list[StatePart]:
        if self.multipliers is None:
            return part.leaves
        rest = [leaf for leaf in part.leaves if leaf not in self.multipliers]
        holdable = [leaf for leaf in rest if leaf.on_facets.size]
        if holdable and rest == part.leaves and len({leaf.element for leaf in rest}) > 1:
            raise self._unclear(part, "is one number, and the parts have different elements")
        return holdable

    def _by_shape(self, part: StatePart, value: Any) -> Iterator[Interpolant]:
        shape = _shape(value)
        matching = [other for other in part.descendants() if other.shape == shape]
        if len(matching) == 1:
            yield from self.read(matching[0], value)
        elif shape != part.shape:
            raise self._unclear(part, f"fits {'several' if matching else 'none'} of the parts")
        elif any(leaf in (self.multipliers or ()) for leaf in part.leaves):
            raise self._unclear(part, "would hold a multiplier too, such as a pressure")
        else:
            for leaf in part.leaves:
                own = (value[component - part.first] for component in leaf.components)
                yield from self.read(leaf, np.fromiter(own, dtype=object).reshape(leaf.shape))

    def _leaf(self, part: StatePart, value: Any) -> Iterator[Interpolant]:
        what = self.what
        shape = part.shape
        field = partial(Interpolant, self.assembler, part, what=what, facets=self.facets)
        if not isinstance(value, Real | Expr | list | tuple):
            yield field(value)
            return
        scalar = _shape(value) == ()
        if scalar and part.mapped and not (isinstance(value, Real) and value == 0):
            raise InputError(
                f"{what} needs the shape {shape}, of which this element takes the normal or the "
                "tangential part. For a flux g write g * FacetNormal(domain.mesh)."
            )
        entries = [value] * len(part.components) if scalar else _entries(value, shape)
        if entries is None:
            found = "another shape" if _shape(value) is None else f"the shape {_shape(value)}"
            raise InputError(f"{what} has {found}, and needs {shape}.")
        given = [entry is not None for entry in entries]
        if part.mapped and any(given) and not all(given):
            raise InputError(f"{what} cannot leave a component free in H(div) or H(curl).")
        blocks = [block for block, component in enumerate(part.blocks) if given[component]]
        if any(given) and not blocks:
            raise InputError(f"{what} must be symmetric, as the element is.")
        filled = (0.0 if isinstance(e, ufl.classes.Zero | None) else e for e in entries)
        table = np.fromiter(filled, dtype=object)
        if blocks and all(isinstance(entry, Real) for entry in table):
            yield field(table.astype(float), blocks=blocks)
        elif blocks:
            expression = ufl.as_tensor(table.reshape(shape).tolist())
            if any(domain != part.V.mesh.ufl_domain() for domain in extract_domains(expression)):
                raise InputError(f"{what} lives on another mesh. Make it from the domain.")
            yield field(expression, blocks=blocks)

    def _unclear(self, part: StatePart, why: str) -> InputError:
        def example_for(part: StatePart, first: bool) -> str:
            if not first:
                return "None"
            if part.children:
                return f"({', '.join(example_for(c, i == 0) for i, c in enumerate(part.children))})"
            return str(np.zeros(part.shape, dtype=int).tolist())

        example = example_for(part, True)
        if self.multipliers is not None:
            example = f"state_dirichlet={{group: {example}}}"
        return InputError(
            f"{self.what} {why}. Give an entry for each part of the mixed element, with None for "
            f"a part that gets no value, as in {example}."
        )


def _shape(value: Any) -> tuple[int, ...] | None:
    """None for what has no plain shape."""
    if isinstance(value, Real | Expr):
        return tuple(getattr(value, "ufl_shape", ()))
    if not isinstance(value, list | tuple | np.ndarray):
        return None
    inner = {_shape(entry) for entry in value if entry is not None} or {()}
    only = inner.pop()
    return None if inner or only is None else (len(value), *only)


def _entries(value: Any, shape: tuple[int, ...]) -> list[Any] | None:
    """The components in a row, with None for a free one. None if the shape is another."""
    if value is None:
        return [None] * int(np.prod(shape))
    if isinstance(value, Real | Expr):
        if _shape(value) != shape:
            return None
        return [ufl.as_ufl(value)[index] for index in np.ndindex(shape)] if shape else [value]
    if not (shape and isinstance(value, list | tuple | np.ndarray) and len(value) == shape[0]):
        return None
    rows = [_entries(entry, shape[1:]) for entry in value]
    return None if any(row is None for row in rows) else [e for row in rows for e in row or ()]
