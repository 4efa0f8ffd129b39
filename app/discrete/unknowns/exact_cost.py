"""What a support costs with exact integrals. Quadrature may miscount a step in the weight."""

import numpy as np
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import Unsuitable
from app.discrete.level import MeshLevel
from app.forms.needles import GIVEN, HALVINGS, enclosed, formulas
from app.forms.polynomials import plain
from app.forms.subdivision import Subdivision

NOTABLE = 2e-3  # of the cost, as for other data that the quadrature misses
DOUBT = 1e-3  # of the weight on a part, below which it is not halved
MOST_PARTS = 100_000  # that are halved at once


def exact_cost(level: MeshLevel, u: Floats) -> tuple[float, float] | None:
    """The least and the most that it may be. None unless the weight is a formula that could be
    miscounted."""
    weight = ufl.as_ufl(level.problem.weight)
    sites = level.assembler.sites
    comm = level.space.comm
    given = all(isinstance(terminal, GIVEN) for terminal in traverse_unique_terminals(weight))
    if not (given and any(True for _ in formulas(weight)) and sites.dim):
        return None
    space = level.space
    incidence = level.incidence
    support = np.flatnonzero(incidence.sites_at(incidence.active(u)))
    corners = space.points[sites.corners[support], : space.mesh.geometry.dim]
    parts = Subdivision.whole(corners, sites.sizes[support])
    formula = plain(weight)
    middle = doubt = 0.0
    for left in reversed(range(HALVINGS * sites.dim)):
        try:
            found = enclosed(formula, parts.corners)
        except Unsuitable:
            return None
        rough = ~(found.radius <= DOUBT * found.low)
        goes_on = bool(left) and 0 < parallel.count(comm, rough) <= MOST_PARTS
        done = ~(rough & goes_on)
        middle += parallel.dot(comm, found.corners.mean(axis=0)[done], parts.sizes[done])
        doubt += parallel.dot(comm, found.radius[done], parts.sizes[done])
        if not goes_on:
            break
        parts = parts[rough].halved()
    return middle - doubt, middle + doubt


def cost_notes(level: MeshLevel, u: Floats) -> list[str]:
    if (cost := exact_cost(level, u)) is None:
        return []
    counted = level.incidence.support_measure(u)
    if cost[0] <= (1 + NOTABLE) * counted and cost[1] >= (1 - NOTABLE) * counted:
        return []
    return [
        f"The quadrature miscounts the weight, which varies within the cells: the support costs "
        f"about {sum(cost) / 2:.3g}, not {counted:.3g}. Use a finer mesh, or one whose cells end "
        "where the weight jumps."
    ]
