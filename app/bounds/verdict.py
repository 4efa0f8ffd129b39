"""What a proof says of its result, once the bounds have been sought."""

from collections.abc import Callable
from dataclasses import dataclass

from app.core.arrays import Floats
from app.discrete.level import MeshLevel
from app.protocols.bound import Bound

_SPREAD = "its relaxed problem spreads the budget thinly, as no layout can"
_WEAK = {
    "unconstrained": "it ignores the budget",
    "rearrangement": "it is sharp only if the load has one round peak, with room for a ball",
    "evident": "no sharper one was found",
}


@dataclass(frozen=True)
class Proof:
    """Attributes:
    bound: the best, if there is one that may be compared with the result.
    doubt: why there is none, if there is none.
    over_budget: whether that is as the support costs more than K with exact integrals.
    exact: the result's objective with exact integrals, if its quadrature flatters it.
    weakness: why a wide gap may be due to the bound.
    start: the coefficients of an energy's relaxed solution on any level.
    """

    bound: Bound | None
    doubt: str
    over_budget: bool = False
    exact: float | None = None
    weakness: str | None = None
    start: Callable[[MeshLevel], Floats] | None = None


def weakness(bound: Bound, no_energy: str | None) -> str | None:
    """`no_energy` says why a problem without states was not bounded as an energy."""
    if no_energy and bound.holds_for == "mesh":
        return f"the sharper ones for an energy do not apply, as {no_energy}"
    return _SPREAD if bound.spread else _WEAK.get(bound.kind)
