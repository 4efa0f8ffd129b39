"""Which parts and components of a state a value is meant for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from app.core.errors import InputError
from app.discrete.assembly.interpolant import Datum
from app.discrete.states.parts import StatePart


class Meant(NamedTuple):
    part: StatePart
    datum: Datum
    blocks: list[int] | None = None


@dataclass(frozen=True)
class ValueReader:
    """Reads boundary values, or without `multipliers` initial values, which any part takes."""

    what: str
    multipliers: Sequence[StatePart] | None = None

    def read(self, part: StatePart, value: Any) -> Iterator[Meant]:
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

    def _by_shape(self, part: StatePart, value: Any) -> Iterator[Meant]:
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
                own = np.empty(len(leaf.components), dtype=object)
                for place, component in enumerate(leaf.components):
                    own[place] = value[component - part.first]
                yield from self.read(leaf, own.reshape(leaf.shape))

    def _leaf(self, part: StatePart, value: Any) -> Iterator[Meant]:
        what = self.what
        shape = part.shape
        if not isinstance(value, Real | Expr | list | tuple):
            yield Meant(part, value)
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
        table = np.empty(len(entries), dtype=object)
        for place, entry in enumerate(entries):
            zero = entry is None or isinstance(entry, ufl.classes.Zero)
            table[place] = 0.0 if zero else entry
        if blocks and all(isinstance(entry, Real) for entry in table):
            yield Meant(part, table.astype(float), blocks)
        elif blocks:
            expression = ufl.as_tensor(table.reshape(shape).tolist())
            if any(domain != part.V.mesh.ufl_domain() for domain in extract_domains(expression)):
                raise InputError(f"{what} lives on another mesh. Make it from the domain.")
            yield Meant(part, expression, blocks)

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
