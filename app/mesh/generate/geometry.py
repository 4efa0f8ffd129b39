"""Mesh a gmsh script, a CAD file or an STL surface, through the cache."""

import hashlib
import importlib.util
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from app.core.errors import InputError
from app.mesh.child import ChildError, in_child, scratch_copy
from app.mesh.generate.cache import Arrays, cached, pack, unpack
from app.mesh.generate.filling import changes_shape, fill
from app.mesh.generate.geometry_kinds import SCRIPT, cad_text, kind_of
from app.mesh.generate.size import check_own_size
from app.mesh.generate.skin import Skin, skin_of
from app.mesh.generate.stl import read_stl
from app.mesh.plain import CleanMesh
from app.mesh.read.through_gmsh import mesh_of, model_of
from app.mesh.repair.clean import clean
from app.mesh.repair.seams import Advice
from app.mesh.text import decode

# With any of these, the text of a .geo file no longer settles its mesh.
_OUTSIDE_INPUT = re.compile(
    r"\b(Include|Merge\w*|\w+FromFile|\w*File(Name|Exists)|Current(Dir|Directory)|GetEnv|Today"
    r"|Rand|\w*System\w*|Onelab\w*|CommandLine)\b"
)
_SCRIPT_ADVICE = Advice(
    join="add 'Coherence;' to the file, or join them with BooleanFragments",
    overlap="Cut them with each other by BooleanFragments or BooleanDifference",
)
_CAD_ADVICE = Advice(
    join="unite the bodies in a CAD program, or export them as STEP",
    overlap="Unite the bodies in a CAD program, or export them as STEP",
)


class Extent(NamedTuple):
    """What is known of a geometry before it is meshed.

    A script may have its own `largest` cell size, halve that by its own `refinements`, and scale
    its mesh so that a `unit` of the geometry has another length there.
    """

    dim: int
    measure: float
    largest: float = np.inf
    refinements: int = 0
    unit: float = 1.0


def is_geometry(path: Path) -> bool:
    """Whether the file is to be meshed, as opposed to holding a mesh."""
    return kind_of(Path(path)) is not None


def measure_geometry(path: Path) -> Extent:
    extent = _extent(path)
    if not 0 < extent.measure < np.inf:
        raise InputError(f"its measure is {extent.measure:g}. Open it in gmsh to mend it")
    check_own_size(extent.measure, extent.dim, extent.largest, extent.refinements)
    return extent


def mesh_geometry(path: Path, size: float) -> CleanMesh:
    return unpack(_cached(path, f"size {size!r}", lambda: pack(_generate(path, size))))


def is_curved_geometry(path: Path) -> bool:
    """Whether another cell size could give another polygon, or other borders of its groups."""

    def judge() -> dict:
        skin = _skin(path, None)[0] if kind_of(path) == "STL" else None
        return {"curved": changes_shape(skin) if skin else _run("curved", path)}

    try:
        return bool(_cached(path, "curved", judge)["curved"])
    except InputError:
        return True  # What gmsh cannot evaluate is not known to be straight.


def _extent(path: Path) -> Extent:
    def survey() -> dict:
        skin, _ = _skin(path, None)
        return {"dim": skin.dim, "measure": skin.measure} if skin else _run("survey", path)

    return Extent(**{name: value.item() for name, value in _cached(path, "survey", survey).items()})


def _generate(path: Path, size: float) -> CleanMesh:
    skin, names = _skin(path, size)
    if skin:
        return clean(fill(skin, size, names, remesh=kind_of(path) == "STL"), _CAD_ADVICE)
    is_script = kind_of(path) == SCRIPT
    if is_script and (_reads_others(path) or re.search("ScalingFactor|TransformMesh", _text(path))):
        # A script may say only after it has meshed how its mesh is to be scaled.
        size /= _extent(path).unit
    found = _run("generate", path, size)
    raw = mesh_of(model_of(found))
    if raw.fault():
        raise ChildError("its elements refer to nodes that it has deleted")
    return clean(raw, _SCRIPT_ADVICE if is_script else _CAD_ADVICE, found["cracked"])


def _skin(path: Path, size: float | None) -> tuple[Skin | None, list[str]]:
    """The surface, if that is all that the file holds, and the groups that its parts are in."""
    kind = kind_of(path)
    if kind == "STL":
        corners, solids, names = read_stl(path.read_bytes())
        # One name alone is that of the whole file.
        return skin_of(corners, solids), names if len(names) > 1 else [""]
    if kind == "IGES":
        # Sewing closes gaps, but spoils faces with a pole. Exact faces have no need of it.
        with suppress(InputError):
            return _skin_of_faces(path, size, sew=False), [""]
        return _skin_of_faces(path, size, sew=True), [""]
    return None, []


def _skin_of_faces(path: Path, size: float | None, sew: bool) -> Skin | None:
    with _cad_copy(path) as copy:
        corners = in_child("gmsh_skins", "faces", str(copy), size, sew)
    return None if corners is None else skin_of(corners, np.zeros(len(corners), np.int64))


def _run(function: str, path: Path, *arguments: float) -> Any:
    if kind_of(path) == SCRIPT:
        with TemporaryDirectory(prefix="largestk-") as scratch:
            return in_child("gmsh_geometry", function, str(path.absolute()), scratch, *arguments)
    with _cad_copy(path) as copy:
        return in_child("gmsh_geometry", function, str(copy), None, *arguments)


@contextmanager
def _cad_copy(path: Path) -> Iterator[Path]:
    kind = kind_of(path) or "STEP"
    with scratch_copy(cad_text(path.read_bytes(), kind), f"geometry.{kind.lower()}") as copy:
        try:
            yield copy
        except ChildError as error:
            raise ChildError(str(error).replace(str(copy), path.name)) from None


def _text(path: Path) -> str:
    return decode(path.read_bytes())[0]


def _reads_others(script: Path) -> bool:
    options = script.with_name(f"{script.name}.opt")
    return bool(_OUTSIDE_INPUT.search(_text(script))) or options.is_file()


def _cached(path: Path, what: str, make: Callable[[], dict]) -> Arrays:
    key = None
    if kind_of(path) != SCRIPT or not _reads_others(path):
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        key = f"{digest} {kind_of(path)} {what} gmsh {gmsh_version()}"
    try:
        return cached(key, lambda: {name: np.asarray(value) for name, value in make().items()})
    except ChildError as error:
        raise InputError(f"gmsh cannot mesh it ({error}). Open it in gmsh to mend it") from None


def gmsh_version() -> str:
    """Read from the module's text, as importing gmsh would slow down every start."""
    spec = importlib.util.find_spec("gmsh")
    if spec is None or spec.origin is None:
        return "absent"
    text = Path(spec.origin).read_bytes()
    found = re.search(rb'GMSH_API_VERSION = "([\w.-]+)"', text)
    return found[1].decode() if found else hashlib.sha256(text).hexdigest()
