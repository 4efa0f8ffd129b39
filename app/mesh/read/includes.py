"""Text files that name other files as part of themselves."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from app.core.errors import InputError
from app.mesh.text import contents, decode


@dataclass
class Includes:
    """`statement` matches an inclusion, and its group `name` is the file's."""

    main: Path
    comment: re.Pattern[str]
    statement: re.Pattern[str]
    notes: list[str] = field(default_factory=list)

    def text(self, name: str | None = None, outer: tuple[Path, ...] = ()) -> str:
        """The main file or a named one, without comments and with what it includes."""
        path = self.main if name is None else self._find(name, outer)
        if any(path.samefile(other) for other in outer):
            raise InputError(f"'{path.name}' includes itself. Remove that INCLUDE")
        text, assumed = decode(contents(path))
        self.notes += assumed
        return self.statement.sub(
            lambda found: self.text(found["name"], (*outer, path)), self.comment.sub("", text)
        )

    def _find(self, name: str, outer: tuple[Path, ...]) -> Path:
        """The solvers look from the main file's folder; writers often mean the including file's."""
        name = re.sub(r"\s*\n\s*", "", name).strip(" \t\"'")
        folders = [self.main.parent, *(path.parent for path in outer[-1:])]
        return beside(folders, name, f"the file '{name}' that it includes")


def beside(folders: list[Path], name: str, what: str) -> Path:
    """A file where another says it is, or next to that one if the two were moved together."""
    stated = Path(name.replace("\\", "/"))
    for path in (folder / part for part in (stated, stated.name) for folder in folders):
        if path.is_file():
            return path
    raise InputError(f"{what} is missing. Put that file beside it")
