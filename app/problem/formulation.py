"""The members of a problem, as its checks see them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import ufl
from dolfinx import fem

from app.mesh.group_index import Name
from app.problem.time import Time

type Several[T] = T | Sequence[T]


@dataclass(frozen=True, eq=False)
class Formulation:
    """`Problem` documents the members."""

    u: Several[fem.Function]
    objective: ufl.Form
    K: float | None = None
    _: KW_ONLY
    dirichlet: Several[Name] | Mapping[Name, Any] | None = None
    bounds: Sequence[Any] | None = (-math.inf, math.inf)
    region: Several[Name] | None = None
    state: Several[fem.Function] | None = None
    equation: Several[ufl.Form] | None = None
    state_dirichlet: Several[Mapping[Name, Any] | None] = None
    misfit: ufl.Form | None = None
    weight: float | ufl.core.expr.Expr = 1.0
    price: float = 0.0
    l1: float = 0.0
    time: Time | None = None
    initial: Any = None
    final: ufl.Form | None = None
    sensors: Any = None
    guess: Any = None
    point_loads: Any = None
    min_size: float | None = None
    pieces: int | None = None
    uniform: bool = False

    @property
    def unknowns(self) -> list[fem.Function]:
        return listed(self.u)

    @property
    def states(self) -> list[fem.Function]:
        return listed(self.state)

    @property
    def equations(self) -> list[ufl.Form]:
        return listed(self.equation)


def listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, list | tuple) else [given]
