"""What a support costs with exact integrals. Quadrature may miscount a step in the weight."""

import numpy as np
import ufl

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import Unsuitable
from app.discrete.level import MeshLevel
from app.forms.needles import formulas
from app.forms.polynomials import enclose, plain
from app.forms.subdivision import Subdivision, subdivided

NOTABLE = 2e-3  # of the cost, as for other data that the quadrature misses
DOUBT = 1e-3  # of the weight on a part, below which it is not halved
EXTRA_PARTS = 300_000  # beyond the sites; a jump would take any number


def exact_cost(level: MeshLevel, u: Floats) -> tuple[float, float] | None:
    """The least and the most that it may be. None unless the weight is a formula that could be
    miscounted."""
    weight = ufl.as_ufl(level.problem.weight)
    sites = level.assembler.sites
    comm = level.space.comm
    if not sites.dim or next(formulas(weight), None) is None:
        return None
    support = np.flatnonzero(level.incidence.sites_at(level.incidence.active(u)))
    corners = level.space.points[sites.corners[support], : level.space.mesh.geometry.dim]
    formula = plain(weight)
    try:
        parts, (found,) = subdivided(
            comm,
            Subdivision.whole(corners, sites.sizes[support]),
            lambda parts: [enclose(formula, parts.corners)],
            lambda _, found: ~(found[0].radius <= DOUBT * found[0].low),
            parallel.total(comm, len(support)) + EXTRA_PARTS,
        )
    except Unsuitable:  # as for a weight that holds a function
        return None
    middle = parallel.dot(comm, found.corners.mean(axis=0), parts.sizes)
    doubt = parallel.dot(comm, found.radius, parts.sizes)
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
