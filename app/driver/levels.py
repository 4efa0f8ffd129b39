"""From a mesh argument and the settings to the nested levels of a run."""

import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path

from dolfinx.mesh import Mesh

from app.core.errors import InputError
from app.core.parallel import Comm, on_root
from app.discrete.checks.step_memory import check_steps
from app.discrete.level import MeshLevel
from app.driver.settings import Settings
from app.mesh.generate.geometry import is_curved_geometry, is_geometry
from app.mesh.generate.size import check_size
from app.mesh.load import load_mesh
from app.problem.domain import Domain, domain_of
from app.problem.file import Definition
from app.solvers.levels import Levels

type MeshSource = str | os.PathLike[str] | Mesh | Domain | None

BYTES_PER_NODE = {1: 1500, 2: 2000, 3: 8000}  # peak, all levels included
CONTROL_MEMORY = 4  # times as much, for the factorisations


def first_domain(
    comm: Comm,
    source: MeshSource,
    definition: Definition,
    settings: Settings,
    coarsest_n: Mapping[int, int],
    halvings: int | None = None,
    announce: Callable[[str], None] = lambda _: None,
) -> tuple[Domain, int, list[str]]:
    """The coarsest domain, how often it is to be refined, and what the user should be told.

    `halvings` fixes how many of these refinements take a unit domain to the size 1/n.
    `announce` is told the size of the mesh before it is made.
    """
    if isinstance(source, Mesh | Domain):
        if settings.n is not None:
            raise InputError(
                f"{settings.size_option} sizes the mesh of a geometry. Use refine for a given mesh."
            )
        if settings.facets is not None:
            raise InputError("facets belongs to a mesh file. Give a mesh's tags to app.Domain.")
        return source if isinstance(source, Domain) else Domain(source), settings.refine, []
    if not isinstance(source, str | os.PathLike | None):
        raise InputError(f"the mesh must be a path, a DOLFINx mesh or a Domain, not {source!r}.")
    path = None if source is None else Path(source)
    dim = settings.dim or definition.dim
    n = settings.n
    if path is None:
        n = n or definition.default_n[dim]
        # Refining follows a boundary only if it is straight, so other geometries are meshed at n.
        if halvings is None and settings.method == "auto":
            halvings = max(math.floor(math.log2(n / coarsest_n[dim])), 0)
        n /= 2 ** (halvings or 0)
    refinements = (halvings or 0) + settings.refine
    grouped, changes = load_mesh(
        comm,
        path,
        facets=None if settings.facets is None else Path(settings.facets),
        dim=dim,
        n=n,
        default_n=definition.default_n,
        refinements=refinements,
        bytes_per_node=BYTES_PER_NODE[dim if path is None else 2],
        announce=announce,
    )
    notes = [changes] if changes else []
    if path is not None and settings.n is not None and not on_root(comm, lambda: is_geometry(path)):
        notes.append(f"{settings.size_flag} has no effect on a mesh file; --refine makes it finer.")
    return domain_of(grouped), refinements, notes


def is_generated(comm: Comm, source: MeshSource) -> bool:
    """Whether the run makes the mesh itself."""
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        return on_root(comm, lambda: path.is_file() and is_geometry(path))
    return source is None


def is_curved(comm: Comm, source: MeshSource) -> bool:
    """Whether a run with another cell size could have another domain, or other groups."""
    if isinstance(source, str | os.PathLike) and is_generated(comm, source):
        return on_root(comm, lambda: is_curved_geometry(Path(source)))
    return False


def nested(first: MeshLevel, refinements: int) -> Levels[MeshLevel]:
    dim = first.space.dim
    nodes = first.vertices.node_count * 2.0 ** (dim * refinements)
    factor = 1 if first.problem.state is None else CONTROL_MEMORY
    check_size(first.space.comm, nodes, dim, factor * BYTES_PER_NODE[dim])
    check_steps(first.problem, refinements)
    return Levels(first, refinements)
