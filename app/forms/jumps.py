"""Finding a step in an unknown. UFL differentiates each branch of a conditional on its own, so the
derivatives of a step are those of no term at all."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

from app.core.arrays import Floats
from app.forms.terms import Expr, degree, value_at

_TRIALS = 4
_PLACES = 200  # searched for those where conditions on the data turn out otherwise
_SIZES = 10.0 ** np.repeat(np.arange(-15, 16, 2), 2)  # the unknowns may be in any units
_CROSSINGS = 4  # looked at closely, for each condition and trial
_COMPONENTS = 40  # values and derivatives of one function that get numbers of their own

type Range = tuple[Floats | float, Floats | float]


def switches(integrand: Expr, variables: Collection[Expr]) -> list[Expr]:
    """The conditions in it that depend on the variables."""
    nodes = unique_pre_traversal(integrand)
    found = (node.ufl_operands[0] for node in nodes if isinstance(node, classes.Conditional))
    return [condition for condition in dict.fromkeys(found) if degree(condition, variables)]


def find_step(
    integrand: Expr, variables: Collection[Expr], box: Range, ranges: Mapping[Expr, Range]
) -> Expr | None:
    """A condition across which the integrand jumps, at random points of the box and for random
    values of the other functions within their ranges. The same on every rank."""
    comparisons = list(dict.fromkeys(_comparisons(integrand)))
    conditions = [c for c in comparisons if degree(c, variables)]
    on_data = [expand_derivatives(c) for c in comparisons if not degree(c, variables)]
    seen: set[str] = set()
    integrand = expand_derivatives(integrand)
    random = np.random.default_rng(0)
    moving = [t for t in traverse_unique_terminals(integrand) if t in variables]
    for trial in range(_PLACES if on_data else _TRIALS):
        place = _Place(tuple(random.uniform(*box)), moving)
        for terminal in traverse_unique_terminals(integrand):
            if terminal in ranges:
                place.given[terminal] = np.asarray(random.uniform(*ranges[terminal]))
            elif isinstance(terminal, classes.FormArgument | classes.GeometricQuantity):
                place.given[terminal] = place.jet(terminal, random.uniform(0.5, 1, _COMPONENTS))
        shape = (len(moving), _COMPONENTS)
        case = str([place.value(condition, np.zeros(shape)) for condition in on_data])
        if trial >= _TRIALS and (case in seen or len(seen) > 4 * _TRIALS):
            continue
        seen.add(case)
        points = [np.zeros(shape), *(size * random.standard_normal(shape) for size in _SIZES)]
        for condition in conditions:
            crossings = list(place.crossings(expand_derivatives(condition), points))
            chosen = crossings[:: len(crossings) // _CROSSINGS + 1]
            if any(place.jumps(integrand, *crossing) for crossing in chosen):
                return condition
    return None


def _comparisons(integrand: Expr) -> Iterator[Expr]:
    """Each on its own: random values would seldom meet the narrow band of an And."""
    logical = classes.AndCondition | classes.OrCondition | classes.NotCondition
    for node in unique_pre_traversal(integrand):
        if isinstance(node, classes.Condition) and not isinstance(node, logical):
            yield node


@dataclass(frozen=True)
class _Place:
    """A point of the domain, at which expressions are evaluated for any values of the unknowns."""

    x: tuple[float, ...]
    moving: list[Expr]
    given: dict[Expr, Any] = field(default_factory=dict)

    @staticmethod
    def jet(terminal: Expr, numbers: Floats) -> Callable[..., Any]:
        size = math.prod(terminal.ufl_shape)

        def at(_: object, derivatives: tuple[int, ...] = ()) -> Any:
            first = size * sum(1 + axis for axis in derivatives)
            values = numbers.take(range(first, first + size), mode="wrap")
            return values.reshape(terminal.ufl_shape).tolist()

        return at

    def value(self, expression: Expr, point: Floats) -> float:
        jets = {t: self.jet(t, numbers) for t, numbers in zip(self.moving, point, strict=True)}
        return value_at(expression, self.x, self.given | jets)

    def crossings(
        self, condition: Expr, points: list[Floats]
    ) -> Iterator[tuple[Expr, Floats, Floats]]:
        truths = [self.value(condition, point) for point in points]
        for (a, first), (b, second) in pairwise(zip(points, truths, strict=True)):
            if first + second == 1:
                yield condition, a, b

    def jumps(self, integrand: Expr, condition: Expr, a: Floats, b: Floats) -> bool:
        """Close in on the switch: the difference across it vanishes unless it is a jump."""
        first = self.value(condition, a)
        differences = []
        for halvings in (20, 35):
            for _ in range(halvings):
                middle = (a + b) / 2
                a, b = (middle, b) if self.value(condition, middle) == first else (a, middle)
            ends = self.value(integrand, a), self.value(integrand, b)
            differences.append(abs(ends[0] - ends[1]))
        return differences[1] > max(0.01 * differences[0], 1e-9 * max(map(abs, ends)))
