"""Which figures of its fields a folder gets."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.figures import page
from app.figures.colours import scale_of
from app.figures.curve import Curve
from app.figures.fields import ROLES, Fields
from app.figures.instants import instants_figure
from app.figures.plane import Plane
from app.figures.reading import read_fields
from app.figures.shell import Shell
from app.figures.sweep import SweepFigure
from app.figures.tables import read_result, result_folders, sweep_rows, title_of
from app.figures.view import flat_view
from app.figures.volume import Volume
from app.storage.series import read_index
from app.storage.vtu import role_of

type Scene = Curve | Plane | Shell | Volume

INSTANTS = 4


def draw_fields(folder: Path) -> Iterator[Path]:
    rows = sweep_rows(folder)
    sweep = SweepFigure(rows) if rows else None
    for each in result_folders(folder):
        yield from _draw_result(each, sweep.thumbnails.get(each) if sweep else None)
    if sweep:
        yield page.save(sweep.figure, folder / "sweep.png")


def _draw_result(folder: Path, thumbnail: Axes | None) -> Iterator[Path]:
    summary = read_result(folder)
    fields = read_fields(_instants(folder, summary), summary.get("steady", ()))
    scene = _scene(fields)
    named = {field.name: field.role for field in fields.values.values()}
    # All pictures are ordered before the first is awaited.
    pages = {
        folder / f"{file}.png": [_figure(scene, name) for name in named if named[name] == role]
        for role, file in ROLES.items()
    }
    if thumbnail is not None:
        scene = _showing(scene, "u")
        leading = scene.fields.leading
        scene.sketch(thumbnail, leading, scale_of(scene.fields, leading.name))
    for path, figures in pages.items():
        if figures:
            yield page.save_together(figures, title_of(summary), path)


def _instants(folder: Path, summary: dict[str, Any]) -> dict[float | None, Path]:
    """The field files to show: in time a few, evenly spaced up to the last."""
    if not isinstance(index := summary.get("series"), str):
        return {None: folder / summary["fields"]}
    steps = list(read_index(folder / index).items())
    return dict(steps[math.ceil(len(steps) * (i + 1) / INSTANTS) - 1] for i in range(INSTANTS))


def _showing(scene: Scene, role: str) -> Scene:
    """All but the states of a volume may live on its facets."""
    return scene.shell if isinstance(scene, Volume) and scene.shell and role != "state" else scene


def _figure(scene: Scene, name: str) -> Figure:
    scene = _showing(scene, role_of(name))
    fields = scene.fields.named(name)
    scale = scale_of(scene.fields, name)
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
