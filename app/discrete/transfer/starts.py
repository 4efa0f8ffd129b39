"""A level's coefficients for a start that was given on other cells, or in time on other steps."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import InputError
from app.discrete.mesh_problem import MeshProblem
from app.discrete.transfer.interpolation import Source, at_vertices, interpolated
from app.discrete.unknowns.unknowns import Part
from app.geometry.patch import Patch
from app.problem.data.wording import counted
from app.problem.functions import is_piecewise_constant


def source_of(level: MeshProblem, steps: Sequence[fem.Function]) -> Source:
    """A start on any mesh, with a function for each of its steps. Unless it is piecewise constant
    it is taken at its vertices."""
    _check_start(level, steps)
    first = steps[0]
    constant = is_piecewise_constant(first)
    V = first.function_space
    mesh = V.mesh
    if not constant or V.component():
        family = ("DG", 0) if constant else ("Lagrange", 1)
        V = fem.functionspace(mesh, (*family, first.ufl_shape))
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    points = mesh.geometry.x[:, : mesh.geometry.dim]
    cells = mesh.geometry.dofmaps[0][:owned]
    rows = np.arange(owned)[:, None] if constant else cells
    table = np.zeros((len(steps), owned if constant else len(points), V.dofmap.bs))
    own = fem.Function(V)
    for function, values in zip(steps, table, strict=True):
        if function.function_space is V:
            own.x.array[:] = function.x.array
        else:
            own.interpolate(function)
        own.x.scatter_forward()
        values[rows] = own.x.array.reshape(-1, V.dofmap.bs)[V.dofmap.list[:owned]]
    if parallel.anywhere(mesh.comm, ~np.isfinite(table)):
        raise InputError("the start is not finite. Choose another start.")
    return Source(first.name, Patch(points, cells, list(table), constant), mesh.comm)


def _check_start(level: MeshProblem, steps: Sequence[fem.Function]) -> None:
    first = steps[0]
    space = level.space
    mesh = first.function_space.mesh
    element = first.ufl_element()
    if any(f.function_space.mesh is not mesh or f.ufl_element() != element for f in steps):
        raise InputError(
            "the start lists functions of different spaces, and the problem has one unknown. "
            "Give one of them."
        )
    if element.is_mixed:
        raise InputError("the start is a mixed function. Give a part of it, as in start.sub(0).")
    if mesh.geometry.dim != space.mesh.geometry.dim:
        raise InputError(
            f"the start is {mesh.geometry.dim}D and this mesh is {space.mesh.geometry.dim}D. "
            "Choose another start."
        )
    dim = mesh.topology.dim
    if mesh.geometry.dofmaps[0].shape[1] != dim + 1 or dim > space.dim:
        raise InputError(
            "the start's mesh must have straight simplices of the same dimension as this one. "
            "Interpolate it on such a mesh, or give a function of the coordinates."
        )


def as_start(level: MeshProblem, sources: Sequence[Source], origin: str) -> Floats:
    """The coefficients from a source for each unknown; zero outside their meshes. `origin` is
    what messages call the sources."""
    parts = level.unknowns.parts
    if len(sources) != len(parts):
        raise InputError(
            f"{origin} has {counted(len(sources), 'unknown')} and the problem has "
            f"{len(parts)}. Give a start with one function for each."
        )
    named = {source.name: source for source in sources}
    wanted = [f"u_{p.name}" for p in parts]
    if sorted(named) == sorted(wanted):
        sources = [named[name] for name in wanted]
    pairs = zip(parts, sources, strict=True)
    return level.unknowns.join([_start(level, *pair, origin) for pair in pairs])


def _start(level: MeshProblem, part: Part, source: Source, origin: str) -> Floats:
    comm = level.space.comm
    patch = source.patch
    steps = len(patch.steps)
    shape = part.function.ufl_shape
    if patch.simplices.shape[1] <= level.assembler.sites.dim:
        raise InputError(
            f"{origin} lives on facets, and the unknown {part.name} on cells. Choose another start."
        )
    if steps > 1 and level.problem.time is None:
        raise InputError(
            f"{origin} has {steps} steps in time, and the problem has none. "
            "Give one of them, as in start=result.u[-1]."
        )
    constant = part.constant or patch.constant
    table = interpolated(level, source, constant)
    if not parallel.anywhere(comm, ~np.isnan(table)):
        raise InputError(
            f"no {'site' if constant else 'node'} of this mesh lies in the mesh of {origin}. "
            "Check that both have the same units and origin, or choose another start."
        )
    table = np.nan_to_num(table)
    padded = len(shape) == 1 and patch.width == 3 > part.width  # as in a field file
    if patch.width != part.width and (
        not padded or parallel.anywhere(comm, table[..., part.width :])
    ):
        kind = f"has the shape {shape}" if shape else "is a scalar"
        raise InputError(
            f"the unknown {part.name} {kind}, and {origin} has other components. "
            "Give a start of that shape."
        )
    table = table[..., : part.width]
    if constant and not part.constant:
        table = np.array([at_vertices(level, values) for values in table])
    if part.steady:  # the mean over time, which leaves equal steps as they are to the last bit
        return np.asarray(table[:1] + (table - table[:1]).mean(axis=0))
    # Each step takes the one that holds its middle, as a share of the whole time.
    return table[(2 * np.arange(part.steps) + 1) * steps // (2 * part.steps)]
