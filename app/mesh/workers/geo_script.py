"""Run a `.geo` file in gmsh, and step in where it meshes, saves, exits or names another file.

gmsh's parser has no callback. So it runs in a thread, on copies that write each such command to a
named pipe and then wait at a second one, while the main thread acts on the model.
"""

import os
import re
import threading
from collections.abc import Iterator
from pathlib import Path

import gmsh

from ..text import decode
from .geo_text import ANSWER, code_only, one_line, rewrite

_SCRIPTS = (".geo", ".geo_unrolled", ".opt")
# gmsh cannot draw without a window.
_PICTURES = (".png", ".jpg", ".jpeg", ".gif", ".ppm", ".ps", ".eps", ".pdf", ".svg", ".tex")
_STACK_BYTES = 2**26


class Script:
    def __init__(self, path: Path, scratch: Path) -> None:
        self.notes: list[str] = []
        self._path = path
        self._scratch = scratch
        self._request = scratch / "request"
        self._resume = scratch / "resume"
        self._code = ""
        self._copies: dict[Path, Path] = {}
        self._saved: dict[str, Path] = {}
        self._error: Exception | None = None

    def mentions(self, pattern: str) -> bool:
        """Whether the code read so far, comments and strings apart, has that pattern."""
        return re.search(pattern, self._code) is not None

    def commands(self) -> Iterator[tuple[str, int]]:
        """Run it. The caller carries out each `Mesh` and `RefineMesh`, and `Exit` is the last."""
        files = [self._path]
        if (options := self._path.with_name(f"{self._path.name}.opt")).is_file():
            files.append(options)
            self.notes.append(f"read the options in {options.name}")
        copies = [self._copy(file) for file in files]
        # Size fields look for their files beside the model.
        gmsh.model.add("geometry")
        gmsh.model.setFileName(f"{copies[0].with_name('folder')}/{copies[0].name}")
        os.mkfifo(self._request)
        os.mkfifo(self._resume)
        threading.stack_size(_STACK_BYTES)
        threading.Thread(target=self._parse, args=(copies,), daemon=True).start()

        while line := os.fsdecode(self._request.read_bytes()).removesuffix("\n"):
            command, _, argument = line.partition(" ")
            if command in ("Mesh", "RefineMesh", "Exit"):
                yield command, int(float(argument))
                if command == "Exit":
                    return  # The parser waits until the process ends.
            else:
                gmsh.parser.setString(ANSWER, [str(self._file(command, Path(argument)))])
            self._resume.read_bytes()
        if self._error:
            raise ValueError(self._in_users_terms(str(self._error)))

    def _parse(self, copies: list[Path]) -> None:
        try:
            for copy in copies:
                gmsh.merge(str(copy))
        except Exception as error:
            self._error = error
        self._request.write_text("\n")

    def _stop(self, report: str) -> str:
        # Merging nothing brings the model up to date, and leaves it alone if it is so already.
        update = f'Merge "{os.devnull}";' if report.startswith("Sprintf") else ""
        return f'{update} Printf({report}) > "{self._request}"; Printf("") > "{self._resume}";'

    def _file(self, command: str, path: Path) -> Path:
        """What the script is to read or write in place of `path`."""
        real = os.path.realpath(path)
        if command == "Save":
            # The user's own mesh of that name stays, unless another program may need the new one.
            if self.mentions(r"\b(\w*System(Call)?|OnelabRun)\b"):
                return path
            suffix = ".msh" if path.suffix.lower() in _PICTURES else path.suffix
            return self._saved.setdefault(real, self._scratch / f"{len(self._saved)}{suffix}")
        path = self._saved.get(real, path)
        if not path.is_file():
            raise ValueError(f"it needs the file '{real}', which does not exist")
        return self._copy(path) if command == "Include" or path.suffix.lower() in _SCRIPTS else path

    def _copy(self, path: Path) -> Path:
        """The script in plain UTF-8, rewritten. A link leads to the files around the original."""
        text, notes = decode(path.read_bytes())
        if not one_line(text).isascii():
            self.notes += [note for note in notes if note not in self.notes]
        self._code += code_only(text)
        home = self._scratch / str(len(self._copies))
        home.mkdir()
        (home / "folder").symlink_to(path.parent.resolve())
        name = re.sub(r"[^\w .+-]", "_", path.name)
        # gmsh goes by the extension, and only this one is sure to mean a script.
        copy = home / f"{Path(name).stem}.geo"
        copy.write_bytes(rewrite(text, str(home / "folder"), name, self._stop).encode())
        self._copies[copy] = path
        return copy

    def _in_users_terms(self, message: str) -> str:
        for copy, path in self._copies.items():
            link = copy.with_name("folder")
            message = message.replace(str(copy), path.name).replace(str(link), str(link.readlink()))
        return message
