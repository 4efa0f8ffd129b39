"""The names of a support's outlines, and how to tell them from a user's files of those names."""

from pathlib import Path

from app.storage.atomic import writing

DXF = "support.dxf"
SVG = "support.svg"
STL = "support.stl"
MARK = "support found by Largest-K"
_HEAD = 1 << 15  # bytes, in which each format has the mark


def remove_outlines(folder: Path, but: tuple[str, ...] = ()) -> None:
    """Somebody might manufacture an earlier result's outline, so none stays beside a new one."""
    for path in (folder / name for name in (DXF, SVG, STL) if name not in but):
        if _is_marked(path):
            with writing(path):
                path.unlink(missing_ok=True)


def _is_marked(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return MARK.encode() in file.read(_HEAD)
    except OSError:
        return False
