"""Mesh the bodies that a surface encloses."""

from dataclasses import replace
from functools import partial

import numpy as np

from app.core.arrays import Floats, Ints
from app.geometry.measures import cell_measures
from app.mesh.child import ChildError, in_child
from app.mesh.generate.skin import FLAT, Skin
from app.mesh.plain import RawMesh
from app.mesh.read.through_gmsh import mesh_of, model_of

_NOTABLE = 0.01  # a change of the measure


def fill(skin: Skin, size: float, names: list[str], remesh: bool) -> RawMesh:
    """`names` has the group of each of the skin's solids, or "" for none."""
    surface, unit, pairs = _for_gmsh(skin)
    bodies = [[np.flatnonzero(pairs[:, 0] == s).tolist() for s in body] for body in skin.bodies]
    filled = partial(in_child, "gmsh_skins", "fill", *surface, bodies, size / unit)
    notes = list(skin.notes)
    try:
        found = filled(skin.creases() if remesh else None)
    except ChildError:
        if not remesh:
            raise
        found = filled(None)
        notes.append("kept its triangles at their own size, as gmsh cannot mesh the surface anew")

    mesh = mesh_of(model_of(found))
    points = mesh.points * unit + skin.points[0]
    named = {f"patch {k}": names[solid] for k, solid in enumerate(pairs[:, 1]) if names[solid]}
    blocks = [
        replace(block, groups={named[k]: rows for k, rows in block.groups.items() if k in named})
        for block in mesh.blocks
    ]
    cells = np.vstack([block.nodes for block in mesh.cells])
    change = cell_measures(points, cells).sum() / skin.measure - 1
    if abs(change) > _NOTABLE:
        notes.append(f"cells of this size change its measure by {100 * change:+.1f} %")
    return RawMesh(points, blocks, notes=notes)


def changes_shape(skin: Skin) -> bool:
    """Whether meshing the surface anew could cut across any of its edges or corners."""
    return bool(in_child("gmsh_skins", "curved", *_for_gmsh(skin)[0], skin.creases(), FLAT))


def _for_gmsh(skin: Skin) -> tuple[tuple[Floats, Ints, Ints], float, Ints]:
    """The points, the triangles and their patches; the unit; the shell and solid of each patch.

    gmsh's tolerances suit a model of about unit size, near the origin.
    """
    unit = 2.0 ** round(np.log2(np.ptp(skin.points, axis=0).max()))
    pairs, patches = np.unique(np.c_[skin.shells, skin.solids], axis=0, return_inverse=True)
    return ((skin.points - skin.points[0]) / unit, skin.triangles, patches.ravel()), unit, pairs
