"""The DOLFINx functions of a result: from what a method found, or from the result's folder."""

from pathlib import Path
from typing import Any

from dolfinx import fem

from app.discrete.level import MeshLevel
from app.discrete.unknowns import functions
from app.driver.result import Result
from app.protocols import Solution
from app.storage.result_reader import SavedFields
from app.storage.sampling import parts


def solved_result(solution: Solution[MeshLevel], summary: dict[str, Any]) -> Result:
    return Result(**functions.functions(solution.level, solution.point), summary=summary)


def saved_result(folder: Path, summary: dict[str, Any], level: MeshLevel) -> Result:
    """The result in a folder, on its own mesh. `level` has the same problem."""
    mesh = level.domain.mesh
    saved = SavedFields(folder, mesh.comm, mesh.geometry.dim)
    members: dict[str, Any] = dict.fromkeys(functions.ROLES)
    for role in filter(saved.names, functions.ROLES):
        names = iter(saved.names(role))
        found = []
        home = saved.sites if role in functions.OF_UNKNOWNS else saved.mesh
        for index, copy in enumerate(functions.stack_of(level, role).functions):
            V = fem.functionspace(home, copy.ufl_element())
            steady = role in functions.OF_UNKNOWNS and level.unknowns.parts[index].steady
            found.append([fem.Function(V) for _ in range(1 if steady else len(saved.steps))])
            for steps in zip(*(parts({role: f}).values() for f in found[-1]), strict=True):
                name = next(names)
                for step, part in enumerate(steps):
                    saved.fill(part, name, step)
        members[role] = functions.shaped(level.problem, role, found)
    support = fem.Function(functions.constants_on(saved.sites), name="support")
    saved.fill(support, "support", -1)
    return Result(**members, support=support, summary=summary, mesh=saved.mesh)
