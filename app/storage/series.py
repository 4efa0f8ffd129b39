"""The steps of a problem in time, beside the field file NAME.vtu.

NAME.pvd lists a field file for each step in the folder NAME.steps. It is written last and removed
first, so it never lists a missing step or one of another run.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from app.core.errors import InputError
from app.storage.atomic import write_text, writing

_FOLDER = ".steps"
_STEP = re.compile(r"step-\d+\.vtu")


def index_of(fields: Path) -> Path:
    return fields.with_suffix(".pvd")


def make_room(fields: Path, count: int) -> list[Path]:
    """Remove an earlier series, and name the files for so many steps."""
    remove(fields)
    folder = fields.with_suffix(_FOLDER)
    if count:
        with writing(folder):
            folder.mkdir(exist_ok=True)
    return [folder / f"step-{step:0{len(str(count))}}.vtu" for step in range(1, count + 1)]


def write_index(fields: Path, times: Sequence[float], steps: Sequence[Path]) -> None:
    root = ElementTree.Element("VTKFile", type="Collection", version="1.0")
    collection = ElementTree.SubElement(root, "Collection")
    for time, step in zip(times, steps, strict=True):
        name = step.relative_to(fields.parent).as_posix()
        ElementTree.SubElement(
            collection, "DataSet", timestep=repr(float(time)), part="0", file=name
        )
    ElementTree.indent(root)
    text = ElementTree.tostring(root).decode()
    write_text(index_of(fields), f'<?xml version="1.0"?>\n{text}\n', claimed=True)


def read_index(path: Path) -> dict[float, Path]:
    """The field file for each time."""
    try:
        listed = ElementTree.parse(path).iter("DataSet")
        steps = {float(s.attrib["timestep"]): path.parent / s.attrib["file"] for s in listed}
        if not steps:
            raise ValueError("it lists no step")
    except (OSError, ValueError, KeyError, ElementTree.ParseError) as error:
        raise InputError(f"cannot read the time series {path}: {error}. Solve again.") from error
    return steps


def remove(fields: Path) -> None:
    """Other files in the folder are the user's, and so is an index without that folder."""
    if not (folder := fields.with_suffix(_FOLDER)).is_dir():
        return
    with writing(folder):
        index_of(fields).unlink(missing_ok=True)
        for path in folder.iterdir():
            if _STEP.fullmatch(path.name):
                path.unlink()
    with suppress(OSError):
        folder.rmdir()
