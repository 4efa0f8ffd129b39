"""Save a result so that a kill or a full disk leaves a whole one, the earlier or the new."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.core.arrays import Mask
from app.core.errors import OutputError
from app.storage.claim import claim, held_by_root
from app.storage.field_file import grid_for, write_fields
from app.storage.result_folder import committing

if TYPE_CHECKING:
    from dolfinx.fem import Function
    from dolfinx.mesh import Mesh


def save_result(
    folder: Path,
    summary: dict[str, Any],
    steps: Sequence[Mapping[str, Function]],
    support: Mask,
    mesh: Mesh | None = None,
) -> None:
    """Write result.json from the root's summary, history.csv and the field files. Collective.

    `steps` has the functions at each of the summary's `times`, or once if it has none.
    """
    grid = grid_for(steps[0], mesh)
    comm = grid.mesh.comm
    with claim(comm, folder, OutputError), held_by_root(comm, committing(folder, summary)) as paths:
        for path, functions in zip(paths, steps, strict=True):
            write_fields(path, functions, support, grid)
