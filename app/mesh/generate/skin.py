"""A surface of triangles as the bodies that it encloses."""

import math
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.components import labels
from app.core.errors import InputError
from app.geometry.measures import cell_measures, dots, lengths
from app.geometry.rows import distinct_rows, equal_pairs, facets_of, occurrences, row_keys
from app.geometry.sides import spanned
from app.mesh.repair.joining import same_places
from app.mesh.wording import counted, place

# A surface with few edges that are kinks at all is a polyhedron, and keeps them all. On any other
# the slight kinks only stand for a curved face.
_FEW_EDGES = 1000
_KINK = math.radians(0.5)
_CREASE = math.radians(40)
FLAT = 1e-6  # of the diameter: STL has single precision


@dataclass(frozen=True)
class Skin:
    """`bodies` lists for each its shells, the outer one first. A flat sheet has no body."""

    points: Floats
    triangles: Ints
    solids: Ints
    shells: Ints
    bodies: list[list[int]]
    measure: float
    notes: list[str]

    @property
    def dim(self) -> int:
        return 3 if self.bodies else 2

    def creases(self) -> tuple[Ints, float]:
        """The edges that a new mesh must follow, and the angle at which they make a corner."""
        edges, first, second = _neighbours(self.triangles)
        normals = spanned(self.points[self.triangles])
        one = normals[first // 3]
        other = normals[second // 3]
        angles = np.arctan2(lengths(np.cross(one, other)), dots(one, other))
        least = _KINK if np.count_nonzero(angles > _KINK) <= _FEW_EDGES else _CREASE
        border = self.solids[first // 3] != self.solids[second // 3]
        # gmsh cuts a curved face into charts along jagged lines, which must not count as corners.
        corner = least if least == _KINK or border.any() else math.pi
        return edges[first[(angles > least) | border]], corner


def skin_of(corners: Floats, solids: Ints) -> Skin:
    """From the corners of each triangle, in either sense, and the part of the file that has it."""
    points = corners.reshape(-1, 3)
    triangles = same_places(points, np.arange(len(points)).reshape(-1, 3)).reshape(-1, 3)
    proper = (np.diff(np.sort(triangles), axis=1) > 0).all(axis=1)
    triangles = triangles[proper]
    solids = solids[proper]
    if not len(triangles):
        raise InputError("its triangles have no area. Export it again")

    centred = points - points.mean(axis=0)
    widths = np.ptp(centred @ np.linalg.eigh(centred.T @ centred)[1], axis=0)
    kept, position = distinct_rows(triangles)
    uses = occurrences(row_keys(facets_of(triangles[kept])))
    flat = bool(widths.min() <= FLAT * widths.max() and (uses == 1).any())
    if (uses > 2).any() and (single := np.bincount(position) == 1).any():
        # Two bodies that share a face each bring their own copy of it.
        kept = kept[single]
    triangles = triangles[kept]
    solids = solids[kept]
    _refuse_faults(points, triangles, flat)
    used, triangles = np.unique(triangles, return_inverse=True)
    points = points[used]
    shells, triangles = _oriented(triangles.reshape(-1, 3))
    if flat:
        area = float(cell_measures(points, triangles).sum())
        return Skin(points, triangles, solids, shells, [], area, [])

    corners = centred[used][triangles]
    volumes = np.abs(np.bincount(shells, (spanned(corners) * corners[:, 0]).sum(axis=1))) / 3
    bodies = _nested(corners, shells, volumes)
    measure = float(sum(volumes[outer] - volumes[inner].sum() for outer, *inner in bodies))
    cavities = len(volumes) - len(bodies)
    notes = [f"{note} for hollow space" for note in counted("took", cavities, "inner surface")]
    return Skin(points, triangles, solids, shells, bodies, measure, notes)


def _refuse_faults(points: Floats, triangles: Ints, flat: bool) -> None:
    edges = facets_of(triangles)
    uses = occurrences(row_keys(edges))
    if (uses == 1).any() and not flat:
        raise InputError(
            f"its surface encloses no volume: it is open {place(points[edges[uses == 1].ravel()])}"
            ". Close it in a CAD program. To solve on the surface itself, Merge it in a .geo file"
        )
    if (uses > 2).any():
        raise InputError(
            "its surface branches, with more than two triangles on an edge, "
            f"{place(points[edges[uses > 2].ravel()])}. Unite its bodies in a CAD program, or "
            "export them as STEP"
        )


def _neighbours(triangles: Ints) -> tuple[Ints, Ints, Ints]:
    """The edges as each triangle runs along them, and the pairs of rows that are one edge."""
    edges = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    return edges, *equal_pairs(row_keys(edges))


def _oriented(triangles: Ints) -> tuple[Ints, Ints]:
    """The connected shell of each triangle, and the triangles turned to agree within each."""
    edges, first, second = _neighbours(triangles)
    # Each triangle has two faces. Neighbours that agree run along their edge in opposite senses.
    one = 2 * (first // 3)
    other = 2 * (second // 3) + (edges[first, 0] == edges[second, 0])
    faces = labels(2 * len(triangles), np.append(one, one ^ 1), np.append(other, other ^ 1))
    front, back = faces.reshape(-1, 2).T
    shells = np.unique(np.minimum(front, back), return_inverse=True)[1]
    return shells, np.where((front > back)[:, None], triangles[:, ::-1], triangles)


def _nested(corners: Floats, shells: Ints, volumes: Floats) -> list[list[int]]:
    """A shell within a body is a cavity, and one within a cavity is a body again."""
    parts = np.split(corners[np.argsort(shells)], np.cumsum(np.bincount(shells))[:-1])
    low, high = (np.array([end(part, axis=(0, 1)) for part in parts]) for end in (np.min, np.max))
    bodies: dict[int, list[int]] = {}
    for shell in np.argsort(-volumes, kind="stable").tolist():
        boxing = np.flatnonzero((low < low[shell]).all(axis=1) & (high > high[shell]).all(axis=1))
        probes = parts[shell][:: max(len(parts[shell]) // 8, 1)].mean(axis=1)
        around = [i for i in boxing.tolist() if all(_encloses(parts[i], x) for x in probes)]
        if len(around) % 2 and (parent := min(around, key=volumes.__getitem__)) in bodies:
            bodies[parent].append(shell)
        else:
            bodies[shell] = [shell]
    return list(bodies.values())


def _encloses(corners: Floats, point: Floats) -> bool:
    """Whether the triangles fill the whole solid angle, as seen from the point."""
    rays = corners - point
    a, b, c = (rays / np.linalg.norm(rays, axis=2, keepdims=True).clip(min=1e-300)).swapaxes(0, 1)
    halves = np.arctan2((np.cross(a, b) * c).sum(axis=1), 1 + (a * b + b * c + c * a).sum(axis=1))
    return bool(abs(halves.sum()) > 1.5 * math.pi)
