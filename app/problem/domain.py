"""What a problem file is given: the mesh, as the parts that UFL forms are written with."""

import os
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, MeshTags

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import InputError
from app.geometry.measures import cell_measures
from app.mesh.group_index import GroupIndex, Name
from app.mesh.grouped import GroupedMesh, Groups
from app.problem.data.files import find_file
from app.problem.expression import parse_expression
from app.problem.functions import Piecewise, Unknown, is_piecewise_constant
from app.problem.poles import has_pole
from app.problem.time import Clock, Time


class Domain:
    """A DOLFINx mesh with its groups of cells and facets.

    The tags' values name the groups. `names` adds words for them, as in `{"inlet": 3}`.
    """

    def __init__(
        self,
        mesh: Mesh,
        cell_tags: MeshTags | None = None,
        facet_tags: MeshTags | None = None,
        names: Mapping[str, int] | None = None,
    ) -> None:
        self.mesh = mesh
        self.dim: int = mesh.topology.dim
        self.x = ufl.SpatialCoordinate(mesh)
        cells, facets = (_numbered(mesh, tags, names or {}) for tags in (cell_tags, facet_tags))
        self._groups = GroupIndex(GroupedMesh(mesh, cells, facets))
        self._checksums: list[str] = []
        self._notes: list[str] = []
        self._clock = Clock(mesh)  # signals may be asked for before the time
        self._spaces: dict[Any, fem.FunctionSpace] = {}

    @cached_property
    def measure(self) -> float:
        """The length, area or volume."""
        geometry = self.mesh.geometry
        cells = geometry.dofmaps[0][: self.mesh.topology.index_map(self.dim).size_local]
        return parallel.total(self.mesh.comm, cell_measures(geometry.x, cells))

    def function(
        self,
        name: str = "u",
        degree: int = 1,
        shape: tuple[int, ...] = (),
        *,
        element: Any = None,
        on: ufl.Measure | None = None,
        steady: bool = False,
    ) -> fem.Function:
        """An unknown or a state: by default scalar, continuous and piecewise linear.

        Args:
            degree: 0 is piecewise constant. Only a state may go above 1.
            shape: `(2,)` makes a vector of two components.
            element: any Basix element, for a state.
            on: facets such as `domain.ds("top")`, for a piecewise constant unknown on them.
            steady: for an unknown with the same values in all time steps.
        """
        if not isinstance(steady, bool | np.bool_):
            raise InputError(f"steady must be True or False, not {steady!r}.")
        if element is None:
            element = self._lagrange(degree, shape)
        elif (degree, shape) != (1, ()):
            raise InputError("an element has its own degree and shape. Give either it or them.")
        elif not isinstance(element, ufl.AbstractFiniteElement | tuple):
            raise InputError(f"element must come from basix.ufl, and not be {element!r}.")
        unknown = Unknown(self._space_of(element), name=name)
        unknown.domain = self
        unknown.steady = bool(steady)
        if on is not None:
            unknown.on = self._facets_of(unknown, on)
        return unknown

    def test_function(self, y: fem.Function | None = None) -> ufl.Argument:
        """The test function of y's space; by default of the scalar, piecewise linear one."""
        if not isinstance(y, fem.Function | None):
            raise InputError("test_function takes a whole state. Split its result with ufl.split.")
        space = self._space_of(self._lagrange(1, ())) if y is None else y.function_space
        return ufl.TestFunction(space)

    def time(self, end: float, steps: int) -> Time:
        """Equal time steps, with `t`, `dt` and `previous(y)`."""
        if self._clock.time is not None:
            self._clock = Clock(self.mesh)
        return Time(self._clock, end, steps)

    def constant(self, value: float | Iterable[float]) -> fem.Constant:
        """A number or vector that can change from run to run without compiling the forms again."""
        return fem.Constant(self.mesh, _numbers("a constant", value))

    def expression(self, text: str) -> ufl.core.expr.Expr:
        """Arithmetic in x, y, z and pi, translated to UFL. Collective."""
        expression = parse_expression(str(text), self.x)
        if has_pole(expression, self.mesh):
            raise InputError(
                f"the expression {text!r} is not finite on the domain: it has a pole. "
                "Keep its divisors away from zero, as in 1 / (x^2 + 0.01)."
            )
        return expression

    def piecewise(self, values: Mapping[Name, float], default: float = 0.0) -> fem.Function:
        """A coefficient with one value in each group of cells, and `default` elsewhere."""
        coefficient = Piecewise(self._space_of(self._lagrange(0, ())))
        if not hasattr(values, "items"):
            raise InputError("piecewise takes a value for each group, as in {'steel': 45.0}.")
        coefficient.x.array[:] = _number("the default", default)
        for name, value in values.items():
            dofs = coefficient.function_space.dofmap.list[self._groups.cells(_flat([name]))]
            coefficient.x.array[dofs] = _number(f"the value in {name!r}", value)
        coefficient.x.scatter_forward()
        return coefficient

    def field(
        self,
        path: str | os.PathLike[str],
        name: str | Sequence[str] | None = None,
        *,
        outside: Any = None,
        unit: str | None = None,
    ) -> fem.Function:
        """Data from a table, or from a VTU or XDMF file, as a coefficient. Collective.

        Args:
            name: the column or array, where the file has several.
            outside: what holds where there are no data: a value, "nearest" or "bridge".
            unit: the mesh's unit of length, to which those in a table's header are converted.
        """
        from app.problem.data.fields.field import read_field  # its SciPy would slow every start

        function, checksum, notes = read_field(
            self.mesh, find_file(path), name, outside=outside, unit=unit
        )
        self._checksums.append(checksum)
        self._notes += notes
        return function

    def signal(
        self,
        path: str | os.PathLike[str],
        name: str | Sequence[str] | None = None,
        *,
        time_unit: str | None = None,
    ) -> ufl.core.expr.Expr:
        """A table over time, as a coefficient that follows `time.t`. Collective.

        Args:
            name: the column, where the table has several; or those of a vector.
            time_unit: the problem's unit of time, to which that in the header is converted.
        """
        from app.problem.data.series import load_series  # the readers would slow every start

        components = load_series(self.mesh.comm, find_file(path), name, time_unit)
        self._checksums += [series.checksum for series in components]
        lines = [self._clock.signal(series).line(self._clock) for series in components]
        return lines[0] if len(lines) == 1 else ufl.as_vector(lines)

    def dx(self, *groups: Name) -> ufl.Measure:
        """Integration over these groups of cells, or over the whole domain."""
        return self._measure("dx", "cell", groups)

    def ds(self, *groups: Name) -> ufl.Measure:
        """Integration over these groups of facets, inner ones too, or over the whole boundary."""
        return self._measure("ds", "boundary", groups)

    def dS(self, *groups: Name) -> ufl.Measure:
        """Integration over these groups of interior facets, or over all, with their two sides."""
        return self._measure("dS", "boundary", groups)

    def _space_of(self, element: Any) -> fem.FunctionSpace:
        if element not in self._spaces:
            self._spaces[element] = fem.functionspace(self.mesh, element)
        return self._spaces[element]

    def _lagrange(self, degree: int, shape: tuple[int, ...]) -> ufl.AbstractFiniteElement:
        if not (isinstance(degree, Integral) and degree >= 0):
            raise InputError(f"degree must be a whole number from 0, not {degree!r}.")
        if not (isinstance(shape, tuple) and all(isinstance(n, Integral) and n > 0 for n in shape)):
            raise InputError(f"shape must be a tuple such as (2,), not {shape!r}.")
        return basix.ufl.element(
            "Lagrange",
            self.mesh.basix_cell(),
            degree,
            shape=shape or None,
            discontinuous=not degree,
        )

    def _facets_of(self, unknown: Unknown, on: object) -> ufl.Measure:
        if not (isinstance(on, ufl.Measure) and on.integral_type() == "exterior_facet"):
            raise InputError(
                "on must be facets, as in on=domain.ds('top'). To confine an unknown to some "
                "cells, give the problem a region."
            )
        if on.subdomain_id() != "everywhere" and on.subdomain_data() is None:
            raise InputError("UFL's own ds knows no groups. Write on=domain.ds(group).")
        if not is_piecewise_constant(unknown):
            raise InputError("an unknown on facets must be piecewise constant: give degree=0.")
        return on.reconstruct(domain=self.mesh)

    def _measure(self, symbol: str, kind: str, names: Iterable[Name]) -> ufl.Measure:
        if not names:
            return ufl.Measure(symbol, domain=self.mesh)
        tags, values = self._groups.lookup(kind, _flat(names))
        return ufl.Measure(symbol, domain=self.mesh, subdomain_data=tags, subdomain_id=values)


def domain_of(grouped: GroupedMesh) -> Domain:
    domain = Domain(grouped.mesh)
    domain._groups = GroupIndex(grouped)
    return domain


def groups_of(domain: Domain) -> GroupIndex:
    return domain._groups


def data_checksums(domain: Domain) -> list[str]:
    """Of the data files that were read on it."""
    return list(dict.fromkeys(domain._checksums))


def field_notes(domain: Domain) -> list[str]:
    """What was not understood in the files of its fields."""
    return list(dict.fromkeys(domain._notes))


def _numbers(what: str, value: Any) -> Floats:
    """A copy in one piece of memory: DOLFINx takes no column or transpose of an array."""
    if isinstance(value, Iterator):
        value = list(value)
    try:
        if value is None or np.iscomplexobj(value) or np.ma.is_masked(value):
            raise TypeError
        return np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise InputError(
            f"{what} must be made of real numbers, and is {' '.join(str(value).split())[:60]}."
        ) from None


def _number(what: str, value: Any) -> float:
    numbers = _numbers(what, value)
    if numbers.size != 1:
        raise InputError(
            f"{what} must be one number. For a vector, put a piecewise for each component into "
            "as_vector."
        )
    return float(numbers.item())


def _flat(names: Iterable[Any]) -> list[Name]:
    """Groups may also be given together, in a list or an array."""
    several = list | tuple | set | range | np.ndarray
    return [one for name in names for one in (name if isinstance(name, several) else [name])]


def _numbered(mesh: Mesh, tags: MeshTags | None, names: Mapping[str, int]) -> Groups:
    if tags is None:
        return Groups()
    numbers = set().union(*mesh.comm.allgather(np.unique(tags.values).tolist()))
    values: dict[str, tuple[int, ...]] = {str(number): (number,) for number in sorted(numbers)}
    for name, number in names.items():
        if number in numbers:
            values[unicodedata.normalize("NFC", name)] = (number,)
    return Groups(tags, values)
