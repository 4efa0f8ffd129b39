"""Geometries that are given by their surface alone: STL, and most IGES files."""

import math

import gmsh
import numpy as np
from numpy.typing import NDArray

from . import gmsh_model as model
from .flatness import is_flat

_TRIANGLE = 2  # gmsh's numbers
_LINE = 1
_SEWING = 1e-5  # of the diameter


def faces(path: str, size: float | None, sew: bool) -> NDArray | None:
    """The corners of triangles on a CAD file's faces, unless it has volumes or is plainly flat."""
    model.start()
    gmsh.merge(path)
    if model.dimension() != 2:
        return None
    diameter = model.diameter()
    box = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    if np.ptp(box, axis=0).min() < _SEWING * diameter:
        return None
    _remove_inner_walls(diameter)
    occ = gmsh.model.occ
    if sew:
        keep = {"fixDegenerated": False, "fixSmallEdges": False, "fixSmallFaces": False}
        # Its own way to make solids drops some bodies and ignores cavities.
        occ.healShapes(tolerance=_SEWING * diameter, makeSolids=False, **keep)
    occ.synchronize()
    if size is None:
        model.set_options(MinimumCirclePoints=32)
    model.mesh_at(2, size or diameter / 16)
    _, corners, _ = gmsh.model.mesh.getNodesByElementType(_TRIANGLE, returnParametricCoord=False)
    return corners.reshape(-1, 3, 3).copy()


def _remove_inner_walls(diameter: float) -> None:
    """Where two bodies share a face, each brings its own copy."""
    occ = gmsh.model.occ
    entities = gmsh.model.getEntities(2)
    marks = [
        [*occ.getBoundingBox(*face), *occ.getCenterOfMass(*face), occ.getMass(*face) / diameter]
        for face in entities
    ]
    rounded = np.round(np.array(marks) / (math.pi * _SEWING * diameter)).astype(np.int64)
    _, same, counts = np.unique(rounded, axis=0, return_inverse=True, return_counts=True)
    occ.remove([entities[i] for i in np.flatnonzero(counts[same.ravel()] == 2)], recursive=True)


def fill(
    points: NDArray,
    triangles: NDArray,
    patches: NDArray,
    bodies: list[list[list[int]]],
    size: float,
    creases: tuple[NDArray, float] | None,
) -> dict:
    """Mesh the bodies: each is a list of shells, the outer first, and a shell a list of patches.

    With `creases`, the edges that must stay and the angle that makes a corner of them, the surface
    is meshed anew. A patch's elements are in the group named by its number.
    """
    _load(points, triangles, patches, creases)
    mesh = gmsh.model.mesh
    surfaces: dict[int, list[int]] = {}
    for _, tag in gmsh.model.getEntities(2):
        if len(elements := mesh.getElementsByType(_TRIANGLE, tag)[0]):
            surfaces.setdefault(int(patches[int(elements[0]) - 1]), []).append(tag)
    if creases is not None:
        mesh.createGeometry()
    geo = gmsh.model.geo
    for shells in bodies:
        loops = [[tag for patch in shell for tag in surfaces[patch]] for shell in shells]
        geo.addVolume([geo.addSurfaceLoop(loop) for loop in loops])
    geo.synchronize()
    for patch, tags in surfaces.items():
        gmsh.model.addPhysicalGroup(2, tags, name=f"patch {patch}")

    dim = 3 if bodies else 2
    # The short edges of a faceted curve are not to make the whole body fine.
    model.set_options(MeshSizeExtendFromBoundary=0)
    model.mesh_at(dim, size)
    wanted = [(2, tag) for tags in surfaces.values() for tag in tags] + gmsh.model.getEntities(3)
    if not all(model.has_cells(*entity) for entity in wanted):
        raise ValueError("a part of it got no cells")
    return model.arrays(wanted)


def curved(
    points: NDArray,
    triangles: NDArray,
    patches: NDArray,
    creases: tuple[NDArray, float],
    tolerance: float,
) -> bool:
    """Whether any of the curves and faces that `fill` meshes anew is curved."""
    _load(points, triangles, patches, creases)
    for dim, tag in gmsh.model.getEntities(1) + gmsh.model.getEntities(2):
        kind = _LINE if dim == 1 else _TRIANGLE
        _, corners, _ = gmsh.model.mesh.getNodesByElementType(kind, tag, False)
        if len(corners) and not is_flat(corners.reshape(-1, 3), dim, tolerance):
            return True
    return False


def _load(
    points: NDArray, triangles: NDArray, patches: NDArray, creases: tuple[NDArray, float] | None
) -> None:
    model.start()
    mesh = gmsh.model.mesh
    for patch in np.unique(patches).tolist():
        gmsh.model.addDiscreteEntity(2, patch + 1)
    mesh.addNodes(2, int(patches[0]) + 1, np.arange(len(points)) + 1, points.ravel())
    for patch in np.unique(patches).tolist():
        rows = np.flatnonzero(patches == patch)
        mesh.addElementsByType(patch + 1, _TRIANGLE, rows + 1, triangles[rows].ravel() + 1)
    if creases is not None:
        edges, corner = creases
        mesh.addElementsByType(gmsh.model.addDiscreteEntity(1), _LINE, [], edges.ravel() + 1)
        # First along the creases, so that only faces that need it are cut into charts.
        for into_charts in (False, True):
            mesh.classifySurfaces(math.pi, True, into_charts, corner)
