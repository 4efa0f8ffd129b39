"""The nodes and elements that gmsh finds in a file, or makes."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.geometry.rows import find_values
from app.mesh.child import in_child, scratch_copy
from app.mesh.plain import SHAPES, Block, RawMesh


class Elements(NamedTuple):
    """Those of one shape in one of gmsh's entities, with its physical groups."""

    shape: str
    entity: int
    numbers: Ints
    nodes: Ints
    groups: dict[int, str]


class Model(NamedTuple):
    """The nodes come in the order of their numbers, and elements refer to them by row."""

    numbers: Ints
    points: Floats
    elements: list[Elements]
    notes: list[str]


def read_with_gmsh(content: bytes, extension: str, options: dict[str, int]) -> Model:
    with scratch_copy(content, f"mesh.{extension}") as copy:
        return model_of(in_child("gmsh_files", "read", str(copy), options))


def model_of(found: dict) -> Model:
    """From the arrays that a worker returns."""
    numbers, order = np.unique(found["numbers"], return_index=True)
    elements = []
    for shape, entity, labels, nodes, groups in found["blocks"]:
        if shape not in SHAPES:
            raise InputError(
                f"its elements of the type '{shape}' are not supported. Mesh it with triangles or "
                "tetrahedra"
            )
        elements.append(Elements(shape, entity, labels, find_values(nodes, numbers), groups))
    return Model(numbers, found["points"][order], elements, found.get("notes", []))


def mesh_of(model: Model) -> RawMesh:
    """With its physical groups, by name and by number."""
    named = {(SHAPES[e.shape].dim, name) for e in model.elements for name in e.groups.values()}
    blocks = []
    for part in model.elements:
        dim = SHAPES[part.shape].dim
        # A group that is named "2" comes before the group with the number 2.
        numbers = [str(number) for number in part.groups if (dim, str(number)) not in named]
        names = filter(None, [*part.groups.values(), *numbers])
        members = dict.fromkeys(names, np.arange(len(part.nodes)))
        blocks.append(Block(part.shape, part.nodes, members))
    return RawMesh(model.points, blocks, notes=model.notes)
