"""What problems and solvers know of each other. docs/architecture.md explains it."""

from app.protocols.bound import Bound
from app.protocols.budget import Budget
from app.protocols.level import Level, prolonged
from app.protocols.motion import Immovable, Motion
from app.protocols.objective import Capability, Constraints, Hessian, Objective, Point, Separation
from app.protocols.rules import Rules, balls_on, support_of
from app.protocols.solution import Fit, L1Run, Solution, WarmStart

__all__ = [
    "Bound",
    "Budget",
    "Capability",
    "Constraints",
    "Fit",
    "Hessian",
    "Immovable",
    "L1Run",
    "Level",
    "Motion",
    "Objective",
    "Point",
    "Rules",
    "Separation",
    "Solution",
    "WarmStart",
    "balls_on",
    "prolonged",
    "support_of",
]
