"""Judge the places where the boundary of a mesh runs through its inside."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.components import labels
from app.core.errors import InputError
from app.geometry.rows import facets_at, row_keys
from app.mesh.repair.contacts import Contacts, find_contacts
from app.mesh.wording import place

_DEEP = 0.15  # of a cell's height


@dataclass(frozen=True)
class Advice:
    """What to do about sides that are not joined, and about bodies that overlap."""

    join: str = (
        "merge the nodes there in the mesher, or mesh it in one piece (in gmsh, after "
        "BooleanFragments)"
    )
    overlap: str = "Cut the bodies with each other (in gmsh, BooleanFragments) and mesh them again"


class Seams:
    """`outer` has the rows of `facets_of(cells)` that belong to one cell only."""

    def __init__(self, points: Floats, cells: Ints, outer: Ints) -> None:
        self._points = points
        self._cells = cells
        self._outer_nodes = facets_at(cells, outer)
        self._nodes, self._facets, self._inner = find_contacts(points, cells, outer)

    def refuse_overlap(self, advice: Advice) -> None:
        """Sides that only touch also overlap a little where they are curved, and may."""
        found = self._inner
        inward = (found.weights * ~np.isin(found.other, self._outer_nodes)).sum(axis=1)
        deep = np.maximum(inward, found.weights.min(axis=1)) > _DEEP
        if deep.any():
            raise InputError(
                f"parts of it overlap {self._place(found.own)}, and would count twice. "
                f"{advice.overlap}"
            )

    def hanging(self) -> tuple[Ints, Ints]:
        """Edges of triangles with nodes of their neighbours on them, and the middlemost of each.

        In 3D no cut is sure to make the two sides agree, so there they are refused.
        """
        if self._cells.shape[1] == 4:
            self._refuse_mismatch()
        rows = self._hanging(2) if self._cells.shape[1] == 3 else np.empty(0, np.int64)
        found = self._nodes
        rows = rows[np.argsort(found.weights[rows].max(axis=1), kind="stable")]
        edges = found.other[rows][found.support[rows]].reshape(-1, 2)
        _, first = np.unique(row_keys(edges), return_index=True)
        return edges[first], found.own[rows[first], 0]

    def notes(self, advice: Advice, cracked: bool) -> list[str]:
        """On the sides that stay apart. Those of a mesh that was `cracked` are meant to."""
        every = (self._nodes, self._facets, self._inner)
        own = np.concatenate([found.own[:, 0] for found in every])
        if not len(own):
            return []
        other = np.concatenate([found.other[:, 0] for found in every])
        x = np.vstack([self._points[found.own].mean(axis=1) for found in every])
        if cracked:
            return [f"kept a slit {place(x)}"]
        body = labels(len(self._points), self._cells[:, 1:].ravel(), self._cells[:, :-1].ravel())
        slit = body[own] == body[other]
        notes = []
        if slit.any():
            notes.append(f"kept a slit {place(x[slit])}")
        if not slit.all():
            notes.append(f"bodies touch but are not joined {place(x[~slit])}")
        return [
            f"{', and '.join(notes)}: the boundary runs through the inside there, as a wall. "
            f"If that is not meant, {advice.join}"
        ]

    def _hanging(self, corners: int) -> Ints:
        """The contacts of nodes with an edge or face whose corners all belong to their side too.

        The two sides of a slit, or of bodies that touch, have corners of their own.
        """
        found = self._nodes
        rows = np.flatnonzero(found.support.sum(axis=1) == corners)
        if not len(rows):
            return rows
        nodes = found.own[rows, 0]
        faces = found.other[rows][found.support[rows]].reshape(-1, corners)
        faces.sort(axis=1)
        around = self._cells[np.isin(self._cells, nodes).any(axis=1)]
        count = len(self._points)
        links = (around[:, :, None] * count + around[:, None]).ravel()
        face = np.unique(row_keys(faces), return_inverse=True)[1]
        reached = np.zeros((face.max() + 1, corners), bool)
        np.logical_or.at(reached, face, np.isin(nodes[:, None] * count + faces, links))
        return rows[reached.all(axis=1)[face]]

    def _refuse_mismatch(self) -> None:
        hanging = self._nodes.own[np.append(self._hanging(2), self._hanging(3))]
        crossed = self._crossed(self._facets)
        if len(hanging) or len(crossed):
            fault = "it has hanging nodes" if len(hanging) else "neighbours cut a face in two ways"
            raise InputError(
                f"{fault} {self._place(hanging if len(hanging) else crossed)}, so the boundary "
                "would run through the inside. Export a conforming mesh: the one from before the "
                "local refinement, or tetrahedra that match face to face"
            )

    def _crossed(self, found: Contacts) -> Ints:
        """Facets that lie on other facets, though all nodes of both are shared."""
        apart = np.zeros(len(self._points), bool)
        apart[self._nodes.own] = True
        shared = ~apart[found.own].any(axis=1) & ~(apart[found.other] & found.support).any(axis=1)
        common = (found.own[:, :, None] == found.other[:, None]).sum(axis=(1, 2))
        return found.own[shared & (common >= 2)]

    def _place(self, rows: Ints) -> str:
        return place(self._points[rows].mean(axis=1))
