"""Measure and mesh with gmsh: a script, which comes with a scratch folder, or a CAD file."""

import math
from collections.abc import Callable
from pathlib import Path

import gmsh
import numpy as np

from ..wording import PERIODIC, counted, not_applied
from . import gmsh_model as model
from .flatness import is_polyhedral
from .geo_script import Script

type Mesher = Callable[[int], object]  # meshes the model up to a dimension

# The algorithms that leave only quadrilaterals fail on a curve with too few nodes.
_COARSE = {
    "MeshSizeMin": 0,
    "MeshSizeMax": 1e22,
    "MinimumCirclePoints": 32,
    "RecombinationAlgorithm": 0,
}
# With these a script meshes across corners, or may take its shape from a mesh or from chance.
_UNSETTLED = (
    r"\b(Compound|AdaptMesh|Mesh\s*\.\s*Nb\w+|Rand|Today|Cpu|Memory|\w*System(Call)?|OnelabRun)\b"
    r"|\bPlugin\s*\((?!\s*Crack\b)"
)


def survey(path: str, scratch: str | None) -> dict:
    """The fields of `generate.geometry.Extent`, in the lengths of the mesh as gmsh saves it."""
    largest = math.inf
    before = 0.0
    failure: Exception | None = None

    def mesh_coarsely(dim: int) -> None:
        nonlocal largest, before, failure
        largest = model.option("MeshSizeMax") * model.option("MeshSizeFactor")
        failure = _mesh_coarsely(dim)
        before = model.meshed_measure(model.dimension(), model.tags(model.dimension()))

    source = _Source(path, scratch, mesh_coarsely)
    dim = source.dim
    stretch = 1.0
    tags = model.domain(dim)
    transformed = source.mentions(r"\bTransformMesh\b")
    if failure and transformed:
        raise failure
    if source.meshed and before and transformed:
        stretch = (model.meshed_measure(dim, model.tags(dim)) / before) ** (1 / dim)
    if stretch == 1 and set(tags) <= {tag for _, tag in gmsh.model.occ.getEntities(dim)}:
        measure = sum(abs(gmsh.model.occ.getMass(dim, tag)) for tag in tags)
        if not source.meshed:
            largest = model.option("MeshSizeMax") * model.option("MeshSizeFactor")
    else:
        # The built-in kernel cannot measure, so a coarse mesh does.
        if not source.meshed:
            for field in gmsh.model.mesh.field.list():
                gmsh.model.mesh.field.remove(field)
            mesh_coarsely(dim)
        if failure:
            raise failure
        if not source.meshed:
            source.check_cells()
        measure = model.meshed_measure(dim, tags)
    scale = abs(model.option("ScalingFactor"))
    return {
        "dim": dim,
        "measure": measure * scale**dim,
        "unit": scale * stretch,
        "largest": largest * scale * stretch,
        "refinements": source.refinements,
    }


def generate(path: str, scratch: str | None, size: float) -> dict:
    """The mesh that gmsh would save, with `size` in the units of the geometry."""
    limits: list[str] = []

    def mesh(dim: int) -> None:
        least = model.option("MeshSizeMin")
        most = model.option("MeshSizeMax")
        factor = model.option("MeshSizeFactor")
        times = f" times its Mesh.MeshSizeFactor of {factor:g}" if factor != 1 else ""
        limits.clear()
        if most * factor * 1.0001 < size:
            limits.append(
                f"kept its Mesh.MeshSizeMax of {most:g}{times}, which is below the cell size"
            )
        elif least * factor > size * 1.0001:
            limits.append(f"lowered its Mesh.MeshSizeMin from {least:g}{times} to the cell size")
        model.mesh_at(dim, size)

    source = _Source(path, scratch, mesh, refine=True)
    if not source.meshed:
        mesh(source.dim)
        source.check_cells()
    dim = source.dim
    tags = model.domain(dim)
    result = model.arrays([(dim, tag) for tag in tags] + gmsh.model.getEntities(dim - 1))
    if left_out := sum(model.has_cells(dim, tag) for tag in set(model.tags(dim)) - set(tags)):
        noun = ("curve", "surface", "volume")[dim - 1]
        source.notes.append(f"{counted('left out', left_out, noun)[0]} in no physical group")
    if (scale := model.option("ScalingFactor")) != 1:
        result["points"] *= scale
        source.notes.append(f"scaled it by its Mesh.ScalingFactor of {scale:g}")
    cracked = source.mentions(r"\bPlugin\s*\(\s*Crack\s*\)\s*\.\s*Run\b")
    links = not_applied([PERIODIC] if model.is_periodic() else [])
    return result | {"notes": source.notes + limits + links, "cracked": cracked}


def curved(path: str, scratch: str | None) -> bool:
    """Whether another cell size could give another shape, or other borders between its parts."""
    if scratch is None:
        # Joining the bodies can wait: planes cut each other in straight lines.
        model.start()
        gmsh.merge(path)
    elif _Source(path, scratch, _mesh_coarsely).mentions(_UNSETTLED):
        return True
    return not is_polyhedral()


class _Source:
    """A file read into gmsh. It is `meshed` if it made a mesh of its final geometry itself.
    Without `refine`, its `RefineMesh` is only counted."""

    def __init__(self, path: str, scratch: str | None, mesh: Mesher, refine: bool = False) -> None:
        self.notes: list[str] = []
        self.meshed = False
        self.refinements = 0
        self._script = None
        model.start()
        if scratch:
            self._script = Script(Path(path), Path(scratch))
            self._run(self._script, mesh, refine)
        else:
            _open_cad(path)
        self.dim = model.dimension()

    def mentions(self, pattern: str) -> bool:
        return self._script is not None and self._script.mentions(pattern)

    def check_cells(self) -> None:
        # A compound hands its cells to any of its parts.
        if not self.mentions(r"\bCompound\b"):
            for tag in model.domain(self.dim):
                visible = gmsh.model.getVisibility(self.dim, tag)
                hidden = model.option("MeshOnlyVisible") and not visible
                if not (model.has_cells(self.dim, tag) or hidden or model.is_mesh(self.dim, tag)):
                    raise ValueError(f"entity {tag} of dimension {self.dim} got no cells")

    def _run(self, script: Script, mesh: Mesher, refine: bool) -> None:
        reached = 0
        geometry = set[tuple]()
        for command, number in script.commands():
            if command == "Mesh" and number > 0 and any(dim for dim, _ in gmsh.model.getEntities()):
                mesh(number)
                reached = number
                geometry = _geometry()
                self.refinements = 0
            elif command == "RefineMesh" and gmsh.model.mesh.getMaxNodeTag():
                if refine:
                    gmsh.model.mesh.refine()
                self.refinements += 1
            elif command == "Exit" and number:
                raise ValueError(f"it stops with 'Exit {number}'")
        self.notes += script.notes
        if gmsh.model.getNumberOfPartitions():
            gmsh.model.mesh.unpartition()
        dim = model.dimension()
        if reached and not _geometry() <= geometry:
            self.notes.append("meshed it again, as its geometry changes after its last Mesh")
            if not any(model.is_mesh(*entity) for entity in gmsh.model.getEntities()):
                gmsh.model.mesh.clear()
                self.refinements = 0
        elif reached >= dim:
            self.meshed = any(model.has_cells(dim, tag) for tag in model.domain(dim))
        elif reached:
            self.notes.append(
                f"meshed it in {dim}D, though it goes no further than 'Mesh {reached}'"
            )


def _mesh_coarsely(dim: int) -> Exception | None:
    """A thin wall may be too thin for this size, and yet suit the one that will be asked for."""
    own = {name: model.option(name) for name in _COARSE}
    model.set_options(**_COARSE)
    gmsh.model.mesh.field.setAsBackgroundMesh(0)
    # An exception would leave gmsh locked, and the rest of the script is still to run.
    on_error = gmsh.option.getNumber("General.AbortOnError")
    gmsh.option.setNumber("General.AbortOnError", 1)
    gmsh.logger.start()
    model.mesh_at(dim, model.diameter() / (16 if model.dimension() == 3 else 32))
    errors = [line for line in gmsh.logger.get() if line.startswith("Error: ")]
    gmsh.logger.stop()
    gmsh.option.setNumber("General.AbortOnError", on_error)
    model.set_options(**own)
    return ValueError(errors[0].removeprefix("Error: ")) if errors else None


def _open_cad(path: str) -> None:
    gmsh.merge(path)
    if len(model.tags(gmsh.model.getDimension())) > 1:
        # The bodies of a CAD file each have their own faces, and would not be joined.
        gmsh.model.occ.removeAllDuplicates()
        gmsh.model.occ.synchronize()


def _geometry() -> set[tuple]:
    """The curves, surfaces and volumes, with the places of their ends and what they embed."""
    found = set()
    for dim, tag in gmsh.model.getEntities():
        if dim > 0 and not model.is_mesh(dim, tag):
            ends = gmsh.model.getAdjacencies(dim, tag)[1] if dim == 1 else []
            found |= {(dim, tag, inner) for inner in gmsh.model.mesh.getEmbedded(dim, tag)}
            found.add((dim, tag, *np.ravel([gmsh.model.getValue(0, end, []) for end in ends])))
    return found
