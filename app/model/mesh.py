"""A distributed simplex mesh with its named groups."""

from dataclasses import dataclass, field

from dolfinx.mesh import Mesh, MeshTags


@dataclass(frozen=True)
class Groups:
    """Named sets of cells or of facets.

    Groups may overlap and an entity has one tag, so a tag stands for one combination of groups.
    `values` maps a group's name, and its number written as text, to the tags that it contains.
    """

    tags: MeshTags | None = None
    values: dict[str, tuple[int, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class GroupedMesh:
    mesh: Mesh
    cells: Groups = Groups()
    facets: Groups = Groups()
