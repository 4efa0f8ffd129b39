"""Split quadrilaterals, pyramids, prisms and hexahedra into simplices without new nodes.

A face is cut through its lowest node number, so the two cells that share it cut it alike. A solid
is the cone from its own lowest node over the faces that do not hold that node.
"""

import numpy as np

from app.core.arrays import Floats, Ints
from app.mesh.plain import SHAPES

_HALVES = [[0, 1, 2], [0, 2, 3]]


def split(shape: str, corners: Ints, points: Floats | None = None) -> tuple[Ints, Ints]:
    """The simplices, and the row of `corners` that each came from.

    Give `points` for quadrilaterals that are cells and not faces: they may be cut either way.
    """
    if shape == "quad":
        simplices = _halves(corners, points)
    elif shape in ("pyramid", "wedge", "hexahedron"):
        simplices = _cones(corners, SHAPES[shape].faces)
    else:
        return corners, np.arange(len(corners))
    # A repeated node marks a cone over a face that holds the apex, or a collapsed edge.
    proper = (np.diff(np.sort(simplices, axis=2), axis=2) != 0).all(axis=2)
    # A cell with no proper simplex is degenerate: one stays for the checks to find.
    proper[~proper.any(axis=1), 0] = True
    return simplices[proper], np.nonzero(proper)[0]


def _halves(quads: Ints, points: Floats | None = None) -> Ints:
    turned = np.take_along_axis(quads, (quads.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    if points is not None:
        a, b, c = (points[turned[:, i]] - points[turned[:, 0]] for i in (1, 2, 3))
        first = np.cross(a, b)
        second = np.cross(b, c)
        # At a reflex or straight corner only the other diagonal lies inside.
        outside = (first * second).sum(axis=1) <= 1e-6 * ((first + second) ** 2).sum(axis=1)
        turned[outside] = np.roll(turned[outside], 1, axis=1)
    return turned[:, _HALVES]


def _cones(solids: Ints, faces: list[list[int]]) -> Ints:
    triangles = np.hstack(
        [_halves(solids[:, face]) if len(face) == 4 else solids[:, None, face] for face in faces]
    )
    apex = np.broadcast_to(solids.min(axis=1)[:, None, None], (*triangles.shape[:2], 1))
    return np.concatenate([apex, triangles], axis=2)
