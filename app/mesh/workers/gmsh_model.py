"""The state of gmsh's model: its domain, its cell size and its arrays."""

import math
from collections.abc import Iterator

import gmsh
import numpy as np

from ..plain import SHAPES

_SHAPES = {shape.noun.title(): name for name, shape in SHAPES.items()}


def start() -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)


def option(name: str) -> float:
    return gmsh.option.getNumber(f"Mesh.{name}")


def set_options(**values: float) -> None:
    for name, value in values.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def diameter() -> float:
    box = gmsh.model.getBoundingBox(-1, -1)
    return math.dist(box[:3], box[3:])


def dimension() -> int:
    dim = max((dim for dim, _ in gmsh.model.getEntities()), default=0)
    if dim == 0:
        raise ValueError("it defines no curve, surface or volume")
    return dim


def tags(dim: int) -> list[int]:
    return [tag for _, tag in gmsh.model.getEntities(dim)]


def domain(dim: int) -> list[int]:
    """The entities that gmsh would save: those in groups, if any are."""
    grouped = [tag for tag in tags(dim) if len(gmsh.model.getPhysicalGroupsForEntity(dim, tag))]
    return grouped if grouped and not option("SaveAll") else tags(dim)


def has_cells(dim: int, tag: int) -> bool:
    return len(gmsh.model.mesh.getElementTypes(dim, tag)) > 0


def is_mesh(dim: int, tag: int) -> bool:
    return gmsh.model.getType(dim, tag).startswith(("Discrete", "Partition"))


def is_periodic() -> bool:
    return any(list(gmsh.model.mesh.getPeriodic(dim, tags(dim))) != tags(dim) for dim in range(3))


def meshed_measure(dim: int, entities: list[int]) -> float:
    elements = [part for tag in entities for part in gmsh.model.mesh.getElements(dim, tag)[1]]
    if not elements:
        return 0.0
    volumes = gmsh.model.mesh.getElementQualities(np.concatenate(elements), "volume")
    return float(np.abs(volumes).sum())


def mesh_at(dim: int, size: float) -> None:
    """Mesh at that size, or finer where the model's own fields and limits say so."""
    names = ("MeshSizeMin", "MeshSizeMax", "ElementOrder")
    before = {name: option(name) for name in names}
    # gmsh multiplies every size by the factor.
    size /= option("MeshSizeFactor")
    gmsh.model.mesh.setSize(gmsh.model.getEntities(0), size)
    # The bound is for shapes without corners. Its slack leaves the others to the corners' sizes.
    bound = min(before["MeshSizeMax"], size * 1.0001)
    set_options(MeshSizeMin=min(before["MeshSizeMin"], size), MeshSizeMax=bound, ElementOrder=1)
    gmsh.model.mesh.generate(dim)
    set_options(**before)


def arrays(entities: list[tuple[int, int]]) -> dict:
    """Nodes, and elements by entity, in gmsh's own numbering. A strange shape keeps its name."""
    numbers, coordinates, _ = gmsh.model.mesh.getNodes()
    return {
        "numbers": numbers.astype(np.int64),
        "points": coordinates.reshape(-1, 3).copy(),
        "blocks": [block for entity in entities for block in _blocks(*entity)],
    }


def _blocks(dim: int, tag: int) -> Iterator[tuple]:
    """The fields of `read.through_gmsh.Elements`."""
    # With the two tags of each element exchanged, each group is an entity.
    exchanged = option("SwitchElementTags")
    physical = [tag] if exchanged else gmsh.model.getPhysicalGroupsForEntity(dim, tag)
    groups = {abs(int(k)): gmsh.model.getPhysicalName(dim, abs(int(k))) for k in physical if k}
    for kind, elements, nodes in zip(*gmsh.model.mesh.getElements(dim, tag), strict=True):
        name = gmsh.model.mesh.getElementProperties(kind)[0]
        rows = nodes.astype(np.int64).reshape(len(elements), -1)
        yield _SHAPES.get(name.split()[0], name), tag, elements.astype(np.int64), rows, groups
