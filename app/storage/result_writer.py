"""Save a result so that a kill or a full disk leaves a whole one, the earlier or the new.

Each rank writes its own part of a field file, by plain positioned writes. MPI-IO would read a colon
in the path as the name of a driver, and some drivers abort the job on a file system without locks.
"""

import fcntl
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.fem import Function
from dolfinx.mesh import Mesh

from app.core.arrays import Mask
from app.core.parallel import on_root, together
from app.storage import vtu
from app.storage.atomic import writing
from app.storage.claim import claim, held_by_root
from app.storage.result_folder import committing
from app.storage.sampling import parts, sample
from app.storage.stored_mesh import StoredMesh


def save_result(
    folder: Path,
    summary: dict[str, Any],
    steps: Sequence[Mapping[str, Function]],
    support: Mask,
    mesh: Mesh | None = None,
) -> None:
    """Write result.json from the root's summary, history.csv and the field files. Collective.

    `steps` has the functions at each of the summary's `times`, or once if it has none. The first
    lives on the sites, which may be facets of `mesh`. `support` flags the owned sites.
    """
    sites = next(iter(steps[0].values())).function_space.mesh
    comm = sites.comm
    with together(comm):
        stored = StoredMesh(mesh or sites, sites, steps[0].values())
    with claim(comm, folder), held_by_root(comm, committing(folder, summary)) as paths:
        for path, functions in zip(paths, steps, strict=True):
            _write_fields(path, functions, support, stored)


def _write_fields(
    path: Path, functions: Mapping[str, Function], support: Mask, stored: StoredMesh
) -> None:
    comm = stored.mesh.comm
    sites = stored.meshes[-1]
    with together(comm):
        arrays = [(name, *sample(part, stored)) for name, part in parts(functions).items()]
        arrays.append(("support", "CellData", stored.on_cells(sites, support.astype(np.uint8))))
        if sites is not stored.mesh:
            arrays.append(
                ("facet", "CellData", stored.on_cells(sites, np.ones(len(support), "u1")))
            )
        arrays.append(("Points", "Points", stored.at_points(stored.points)))
        arrays += [(name, "Cells", blocks) for name, blocks in stored.structure.items()]
        frame, own = vtu.lay_out(stored.point_count, stored.cell_count, arrays)
    on_root(comm, lambda: _write(path, "wb", frame))
    with together(comm):
        _write(path, "r+b", own)


def _write(path: Path, mode: str, contents: vtu.Parts) -> None:
    with writing(path), path.open(mode) as file:
        for position, data in contents:
            # Under a range lock an NFS client sends just these bytes, not their whole pages.
            with suppress(OSError):
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, len(data), position)
            file.seek(position)
            file.write(data)
        # A network file system may report a full disk only now, and only to this rank.
        file.flush()
        os.fsync(file.fileno())
