"""The finished model as a mesh, with its sets and surfaces as groups."""

from collections.abc import Iterable, Iterator

import numpy as np

from app.core.arrays import Ints
from app.core.errors import InputError
from app.geometry.rows import find_rows, find_values
from app.mesh.members import merge, pooled
from app.mesh.plain import SHAPES, Block, RawMesh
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
    labels = [table[:, 0] for _, table in shaped]
    for found in (found for sets in model.all_sets() for found in sets.values() if found.fault):
        notes.append(f"left out the group {found.name}, as {found.fault}")

    mesh = RawMesh(points, blocks, notes=notes)
    if fault := mesh.fault():
        raise ValueError(fault)
    return _Grouping(model, mesh, numbers, labels).grouped() if blocks else mesh


class _Grouping:
    """`numbers` are those of the mesh's points, and `labels` those of each block's elements."""

    def __init__(self, model: Scope, mesh: RawMesh, numbers: Ints, labels: list[Ints]) -> None:
        self.model = model
        self.mesh = mesh
        self.numbers = numbers
        self.labelled = list(zip(mesh.blocks, labels, strict=True))
        self.dim = mesh.dim

    def grouped(self) -> RawMesh:
        model = self.model
        # Surfaces have names of their own in Abaqus, but groups of facets do not.
        for key in model.surfaces.keys() & model.node_sets.keys():
            model.surfaces[key].name += "_surface"
        of_cells = self._element_sets(self.dim)
        of_facets = self._element_sets(self.dim - 1)
        facet_sets = [*of_facets, *model.node_sets.values(), *model.surfaces.values()]
        blocks = [
            *self._with_groups(self.dim, _named(of_cells, of_cells)),
            *self._with_groups(self.dim - 1, _named(of_facets, facet_sets)),
        ]
        node_sets = []
        for name, found in _named(model.node_sets.values(), facet_sets):
            nodes = self._nodes(found.members)
            if found.of_elements:
                blocks += [facet_group(name, faces) for faces in covering_faces(self.mesh, nodes)]
            else:
                node_sets.append((name, nodes))
        for name, found in _named(model.surfaces.values(), facet_sets):
            codes = found.members % INSTANCE_STRIDE // FACE_STRIDE
            members = found.members - codes * FACE_STRIDE
            blocks += [facet_group(name, faces) for faces in self._faces(members, codes)]
            if (codes == NODE).any():
                node_sets.append((name, self._nodes(members[codes == NODE])))
        return RawMesh(self.mesh.points, blocks, merge(node_sets), self.mesh.notes)

    def _nodes(self, numbers: Ints) -> Ints:
        return np.flatnonzero(np.isin(self.numbers, numbers))

    def _labels(self, dim: int) -> Ints:
        labels = [labels for block, labels in self.labelled if block.dim == dim]
        return np.concatenate([np.empty(0, np.int64), *labels])

    def _element_sets(self, dim: int) -> list[Set]:
        labels = self._labels(dim)
        sets = self.model.element_sets.values()
        return [found for found in sets if found.fault or np.isin(found.members, labels).any()]

    def _with_groups(self, dim: int, named: list[tuple[str, Set]]) -> Iterator[Block]:
        labels = self._labels(dim)
        groups = merge((name, np.flatnonzero(np.isin(labels, s.members))) for name, s in named)
        # A file may have a card for each of thousands of sets, so blocks of a kind are pooled.
        return pooled([(block.shape, block.nodes) for block in self.mesh.of_dim(dim)], groups)

    def _faces(self, members: Ints, codes: Ints) -> Iterator[Ints]:
        for block, labels in self.labelled:
            for code in np.unique(codes[codes != NODE]):
                nodes = block.corners[np.isin(labels, members[codes == code])]
                if not len(nodes):
                    continue
                if code == WHOLE_ELEMENT and block.dim == self.dim - 1:
                    yield nodes
                elif code == FREE_FACES and block.dim == self.dim:
                    outer = outer_faces(self.mesh, nodes.ravel())
                    for faces in (nodes[:, face] for face in SHAPES[block.shape].faces):
                        yield faces[find_rows(faces, outer[faces.shape[1]]) >= 0]
                elif code < FREE_FACES and block.dim == self.dim:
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
