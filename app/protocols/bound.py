"""A proven lower bound of the objective. docs/bounds.md lists the kinds, and what they hold for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Bound:
    """By default that of a relaxation.

    Attributes:
        spread: whether the solution of its relaxed problem is spread thinly, as no support can be.
        sampled: what it takes as this run took it, in sentences.
    """

    value: float
    kind: str = "relaxation"
    holds_for: str = "mesh"
    spread: bool = False
    sampled: tuple[str, ...] = ()

    def or_better(self, evident: float | None, unbudgeted: float | None) -> "Bound":
        """It gives way to these two, which ignore the budget, if they are known and higher."""
        plain = {"evident": evident, "unconstrained": unbudgeted}
        others = [Bound(value, kind) for kind, value in plain.items() if value is not None]
        return max([self, *others], key=lambda bound: bound.value)
