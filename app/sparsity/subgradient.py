"""A subgradient of u -> |D|u||_K, kept in a form that never cancels terms of size rho."""

from dataclasses import dataclass

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.sparsity.incidence import Incidence


@dataclass(frozen=True)
class Subgradient:
    """The paper's s is `inside * sign`.

    `inside` and `outside` hold the measure of each coefficient's selected cells and of its others.
    """

    selected: Mask
    inside: Floats
    outside: Floats
    sign: Floats

    @property
    def vector(self) -> Floats:
        return self.inside * self.sign

    def slopes(self, rho: float) -> tuple[Floats, Floats]:
        """The cost per unit of u > 0 and of u < 0 in rho * (||w||_1 - s.u)."""
        return (
            rho * (self.outside + self.inside * (1 - self.sign)),
            rho * (self.outside + self.inside * (1 + self.sign)),
        )


def subgradient(
    incidence: Incidence, u: Floats, selected: Mask, zero_sign: Floats | float
) -> Subgradient:
    inside = incidence.spread(incidence.D.transposed_times(incidence.costs * selected))
    outside = incidence.spread(incidence.D.transposed_times(incidence.costs * ~selected))
    return Subgradient(selected, inside, outside, np.where(u == 0, zero_sign, np.sign(u)))


def penalty(incidence: Incidence, u: Floats, selected: Mask) -> float:
    """||w||_1 - |w|_K, summed over the cells left out, so that zero is exact."""
    left_out = incidence.costs * ~selected
    return parallel.dot(incidence.comm, left_out, incidence.site_values(u))
