"""The finished model as a mesh, with its sets and surfaces as groups."""

from collections.abc import Iterable, Iterator

import numpy as np

from app.core.arrays import Ints
from app.core.errors import InputError
from app.geometry.rows import find_rows, find_values
from app.mesh.plain import SHAPES, Block, RawMesh, merge, pooled
from app.mesh.read.faces import covering_faces, facet_group, outer_faces
from app.mesh.read.formats.abaqus.scope import INSTANCE_STRIDE, Scope, Set
from app.mesh.read.formats.abaqus.sets import FACE_STRIDE, FREE_FACES, NODE, WHOLE_ELEMENT


def mesh_of(model: Scope, notes: list[str]) -> RawMesh:
    if not len(model.numbers):
        raise InputError("it has no *NODE. Give the file that holds or includes the nodes")
    numbers = model.numbers[np.sort(np.unique(model.numbers, return_index=True)[1])]
    points = model.position(numbers)
    moved = np.abs(model.position(model.numbers) - model.points).max(axis=1) > 1e-9 * np.ptp(points)
    if moved.any():
        number = model.numbers[moved][0] % INSTANCE_STRIDE
        notes.append(f"took the last of several places given to some nodes, such as {number}")

    shaped = [(e.shape, e.table) for e in model.elements if e.shape and len(e.table)]
    blocks = [Block(shape, find_values(table[:, 1:], numbers)) for shape, table in shaped]
    for found in (found for sets in model.all_sets() for found in sets.values() if found.fault):
        notes.append(f"left out the group {found.name}, as {found.fault}")
    mesh = RawMesh(points, blocks, notes=notes)
    if fault := mesh.fault():
        raise ValueError(fault)
    return _grouped(model, mesh, numbers, [table[:, 0] for _, table in shaped])


def _grouped(model: Scope, mesh: RawMesh, numbers: Ints, labels: list[Ints]) -> RawMesh:
    """`numbers` are those of the mesh's points, and `labels` those of each block's elements."""
    # Surfaces have names of their own in Abaqus, but groups of facets do not.
    for key in model.surfaces.keys() & model.node_sets.keys():
        model.surfaces[key].name += "_surface"
    blocks: list[Block] = []
    for dim, others in ((mesh.dim, []), (mesh.dim - 1, [model.node_sets, model.surfaces])):
        own = [rows for block, rows in zip(mesh.blocks, labels, strict=True) if block.dim == dim]
        held = np.concatenate([np.empty(0, np.int64), *own])
        sets = [s for s in model.element_sets.values() if s.fault or np.isin(s.members, held).any()]
        rivals = sets + [found for other in others for found in other.values()]
        named = _named(sets, rivals)
        groups = merge((name, np.flatnonzero(np.isin(held, s.members))) for name, s in named)
        # A file may have a card for each of thousands of sets, so blocks of a kind are pooled.
        blocks += pooled([(block.shape, block.nodes) for block in mesh.of_dim(dim)], groups)

    node_sets = []
    for name, found in _named(model.node_sets.values(), rivals):
        nodes = np.flatnonzero(np.isin(numbers, found.members))
        if found.of_elements:
            blocks += [facet_group(name, faces) for faces in covering_faces(mesh, nodes)]
        else:
            node_sets.append((name, nodes))
    for name, found in _named(model.surfaces.values(), rivals):
        codes = found.members % INSTANCE_STRIDE // FACE_STRIDE
        members = found.members - codes * FACE_STRIDE
        blocks += [facet_group(name, faces) for faces in _faces(mesh, labels, members, codes)]
        if (codes == NODE).any():
            node_sets.append((name, np.flatnonzero(np.isin(numbers, members[codes == NODE]))))
    return RawMesh(mesh.points, blocks, merge(node_sets), mesh.notes)


def _faces(mesh: RawMesh, labels: list[Ints], members: Ints, codes: Ints) -> Iterator[Ints]:
    dim = mesh.dim
    for block, own in zip(mesh.blocks, labels, strict=True):
        for code in np.unique(codes[codes != NODE]):
            nodes = block.corners[np.isin(own, members[codes == code])]
            if not len(nodes):
                continue
            if code == WHOLE_ELEMENT and block.dim == dim - 1:
                yield nodes
            elif code == FREE_FACES and block.dim == dim:
                outer = outer_faces(mesh, nodes.ravel())
                for faces in (nodes[:, face] for face in SHAPES[block.shape].faces):
                    yield faces[find_rows(faces, outer[faces.shape[1]]) >= 0]
            elif code < FREE_FACES and block.dim == dim:
                yield nodes[:, SHAPES[block.shape].faces[code]]


def _named(sets: Iterable[Set], rivals: list[Set]) -> list[tuple[str, Set]]:
    """An instance's set is `instance.name`, and plain `name` too if no other scope has that."""
    scopes: dict[str, set[str]] = {}
    for rival in rivals:
        scopes.setdefault(rival.name.lower(), set()).add(rival.instance)
    named = []
    for found in (found for found in sets if not found.fault):
        if not found.instance or len(scopes[found.name.lower()]) == 1:
            named.append((found.name, found))
        if found.instance:
            named.append((f"{found.instance}.{found.name}", found))
    return named
