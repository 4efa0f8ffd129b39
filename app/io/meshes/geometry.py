"""Mesh a gmsh `.geo` file or a STEP file, through the cache."""

import hashlib
import importlib.util
import re
from pathlib import Path
from typing import Any

import numpy as np

from app.errors import InputError
from app.io.meshes.cache import cached, pack, unpack
from app.io.meshes.child import ChildError, in_child
from app.io.meshes.clean import clean
from app.io.meshes.formats.msh import from_gmsh
from app.io.meshes.plain import CleanMesh

GEOMETRY_SUFFIXES = (".geo", ".step", ".stp")

# With any of these, the text of a .geo file no longer settles its mesh.
_OUTSIDE_INPUT = re.compile(
    rb"\b(Include|Merge\w*|\w+FromFile|File(Name|Exists)|GetEnv|Today|Rand|\w*System\w*"
    rb"|CommandLine|Onelab\w*|General\.FileName|CurrentDir\w*|CurrentFileName)\b"
)


def is_geometry(path: Path) -> bool:
    """Whether the file is to be meshed, as opposed to holding a mesh."""
    return Path(path).suffix.lower() in GEOMETRY_SUFFIXES


def measure_geometry(path: Path) -> tuple[int, float]:
    """The dimension and the measure."""
    stored = cached(_key(path, "measure"), lambda: {"both": np.array(_run("measure", path))})
    return int(stored["both"][0]), float(stored["both"][1])


def mesh_geometry(path: Path, size: float) -> CleanMesh:
    key = _key(path, f"size {size!r}")
    return unpack(cached(key, lambda: pack(clean(from_gmsh(_run("generate", path, size))))))


def _run(function: str, path: Path, *arguments: float) -> Any:
    try:
        return in_child("with_gmsh", function, str(path.absolute()), *arguments)
    except ChildError as error:
        raise InputError(f"gmsh cannot mesh it ({error}). Open it in gmsh to mend it") from error


def _key(path: Path, what: str) -> str | None:
    content = path.read_bytes()
    if path.suffix.lower() == ".geo" and _OUTSIDE_INPUT.search(content):
        return None
    return f"{hashlib.sha256(content).hexdigest()} {what} gmsh {gmsh_version()}"


def gmsh_version() -> str:
    """Read from the module's text, as importing gmsh would slow down every start."""
    spec = importlib.util.find_spec("gmsh")
    if spec is None or spec.origin is None:
        return "absent"
    text = Path(spec.origin).read_bytes()
    found = re.search(rb'GMSH_API_VERSION = "([\w.-]+)"', text)
    return found[1].decode() if found else hashlib.sha256(text).hexdigest()
