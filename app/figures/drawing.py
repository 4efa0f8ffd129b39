"""Which figures of its fields a folder gets."""

import math
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from app.figures import page
from app.figures.curve import Curve
from app.figures.fields import Fields, read_fields
from app.figures.instants import instants_figure
from app.figures.plane import Plane
from app.figures.shell import Shell
from app.figures.sweep import SweepFigure
from app.figures.tables import holds_run, read_result, sweep_rows, title_of
from app.figures.view import flat_view
from app.figures.volume import Volume
from app.storage.series import read_index
from app.storage.vtu import role_of

type Scene = Curve | Plane | Shell | Volume

INSTANTS = 4
_FILES = {"u": "solution.png", "multiplier": "multiplier.png", "state": "state.png"}


def draw_fields(folder: Path) -> list[Path]:
    written = _draw_result(folder)[0] if holds_run(folder) else []
    if rows := sweep_rows(folder):
        sweep = SweepFigure(rows)
        for index, row in enumerate(rows):
            paths, scene = _draw_result(row.folder)
            written += paths
            if index in sweep.pictures:
                scene.sketch(sweep.pictures[index])
        written.append(page.save(sweep.figure, folder / "sweep.png"))
    return written


def _draw_result(folder: Path) -> tuple[list[Path], Scene]:
    summary = read_result(folder)
    fields = read_fields(_instants(folder, summary))
    scene = _scene(fields)
    named = {field.name: field.role for field in fields.values.values()}
    # All pictures are ordered before the first is awaited.
    pages = {
        folder / file: [_figure(scene, name) for name in named if named[name] == role]
        for role, file in _FILES.items()
    }
    title = title_of(summary)
    written = [page.save_together(each, title, path) for path, each in pages.items() if each]
    return written, scene


def _instants(folder: Path, summary: dict[str, Any]) -> dict[float | None, Path]:
    """The field files to show: in time a few, evenly spaced up to the last."""
    if not isinstance(index := summary.get("series"), str):
        return {None: folder / summary["fields"]}
    steps = list(read_index(folder / index).items())
    return dict(steps[math.ceil(len(steps) * (i + 1) / INSTANTS) - 1] for i in range(INSTANTS))


def _figure(scene: Scene, name: str) -> Figure:
    if isinstance(scene, Volume) and scene.shell and role_of(name) != "state":
        scene = scene.shell
    fields = scene.fields.named(name)
    scale = scene.fields.scale(name)
    if isinstance(scene, Curve):
        return scene.figure(fields, scale)
    if fields[0].time is None:
        return scene.figure(fields[0], scale)
    return instants_figure(scene, fields, scale)


def _scene(fields: Fields) -> Scene:
    if fields.dim == 3:
        return Volume(fields)
    view = flat_view(fields.points, fields.dim)
    if view is None:
        return Shell(fields)
    return Curve(fields, view) if fields.dim == 1 else Plane(fields, view)
