"""The lower bound that anyone can see: zero for a sum of squares."""

from app.core import parallel
from app.discrete.level import MeshLevel
from app.discrete.objectives.summands import constant_of, summands


def evident_bound(level: MeshLevel) -> float | None:
    """The terms that are free of u and the states, if no other is ever negative. Sensors, an L1
    term and a price never are."""
    assembler = level.assembler
    signed = parallel.anywhere(assembler.comm, level.objective.lower < 0)
    positive = [u for u in level.problem.unknowns if not (signed or u.ufl_shape)]
    parts = list(summands(assembler, level.discretisation.terms, positive))
    for part in parts:
        if part.negative_rule:
            return None
        if part.factors and not part.proof.is_never_negative(part.weight, part.factors):
            return None
    return constant_of(parts, assembler)
