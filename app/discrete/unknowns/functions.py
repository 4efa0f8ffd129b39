"""A point as DOLFINx functions, in the shape in which the problem gave its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from dolfinx import fem

from app.discrete.assembly.space import constants_on, function_in
from app.discrete.assembly.variables import Stack
from app.discrete.mesh_problem import MeshProblem
from app.problem.formulation import Several
from app.problem.problem import Problem
from app.protocols import Point

OF_UNKNOWNS = ("u", "multiplier")
ROLES = (*OF_UNKNOWNS, "state", "adjoint")


def functions(level: MeshProblem, point: Point) -> dict[str, Any]:
    """The members of a result."""
    variables = level.assembler.variables
    mass = variables.layout.durations * level.incidence.spread(level.incidence.lumped_mass)
    multiplier = np.where(level.objective.movable, point.gradient / mass, 0.0)
    later = [None if table is None else table[1:] for table in (point.state, point.adjoint)]
    members: dict[str, Any] = dict.fromkeys(ROLES)
    for role, values in zip(ROLES, [point.u, multiplier, *later], strict=True):
        if values is not None:
            stack = stack_of(level, role)
            parts = (variables.layout if role in OF_UNKNOWNS else stack).split(values)
            found = [
                [function_in(copy.function_space, row) for row in rows]
                for copy, rows in zip(stack.functions, parts, strict=True)
            ]
            members[role] = shaped(level.problem, role, found)
    return members | {"support": _support(level, point), "mesh": level.space.mesh}


def stack_of(level: MeshProblem, role: str) -> Stack:
    variables = level.assembler.variables
    return variables.unknowns if role in OF_UNKNOWNS else variables.states


def shaped(problem: Problem, role: str, found: list[list[fem.Function]]) -> Any:
    """Name each unknown's or state's steps, and keep only the lists that the problem has. The one
    function of a steady unknown stands in every step."""
    given = problem.u if role in OF_UNKNOWNS else problem.state
    for index, steps in enumerate(found):
        for function in steps:
            function.name = _name(role, given, index)
    time = problem.time
    each = [steps * (time.steps // len(steps)) if time else steps[0] for steps in found]
    return each if isinstance(given, list | tuple) else each[0]


def by_step(members: Mapping[str, Any], steps: int) -> list[dict[str, fem.Function]]:
    """The functions of these roles by their names, in each of the steps, or once without any."""
    frames: list[dict[str, fem.Function]] = [{} for _ in range(steps or 1)]
    for role, member in members.items():
        if member is None:
            continue
        several = isinstance(member[0] if steps else member, list)
        for each in member if several else [member]:
            for frame, function in zip(frames, each if steps else [each], strict=True):
                frame[function.name if several else role] = function
    return frames


def steady_names(level: MeshProblem, role: str) -> list[str]:
    """Those of the steady unknowns' functions in this role."""
    parts = enumerate(level.unknowns.parts)
    return [_name(role, level.problem.u, index) for index, part in parts if part.steady]


def _name(role: str, given: Several[fem.Function] | None, index: int) -> str:
    if not isinstance(given, list | tuple):
        return role
    names = [function.name for function in given]
    return f"{role}_{names[index] if len(set(names)) == len(names) else index + 1}"


def _support(level: MeshProblem, point: Point) -> fem.Function:
    V = constants_on(level.assembler.sites.mesh)
    incidence = level.incidence
    values = np.zeros(len(incidence.sites))
    values[V.dofmap.list[: len(values), 0]] = incidence.sites_at(incidence.active(point.u))
    return function_in(V, values, "support")
