"""What is stored about how a run was made."""

import hashlib
import json
import os
import platform
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import mpi4py

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

import app
from app.core import parallel
from app.core.arrays import Floats
from app.core.bundled import data_folder
from app.discrete.level import MeshLevel
from app.discrete.transfer.candidate import kinds_of
from app.discrete.transfer.interpolation import places
from app.discrete.unknowns.functions import OF_UNKNOWNS, steady_names
from app.driver.levels import MeshSource
from app.driver.settings import OPTIONS, Settings, absolute
from app.driver.starts import start_size
from app.driver.tuning import Tuning
from app.mesh.generate.geometry import is_geometry
from app.problem.checks import listed
from app.problem.domain import data_checksums
from app.problem.file import Definition


def describe(
    definition: Definition,
    source: MeshSource,
    settings: Settings,
    level: MeshLevel,
    budgets: Sequence[float],
    halvings: int,
    tuning: Tuning,
) -> dict[str, Any]:
    """`settings` and `versions` repeat the run. `identity` must not change before it is resumed:
    it knows files by their contents, so that they may move. `provenance` tells what in it was the
    release's choice and not the user's. `steady` names the fields that all time steps share."""
    comm = level.space.comm
    options = {name: getattr(settings, name) for name in OPTIONS}
    options["parameters"] = definition.with_parameters(settings.parameters)
    if source is None:
        options["dim"] = level.space.dim
        options["n"] = settings.n or definition.default_n[level.space.dim]
    if not isinstance(settings.start, str):
        options["start"] = "a function"
    options["facets"] = facets = _absolute(settings.facets)
    options = json.loads(json.dumps(options, default=_plain))

    # A proof changes nothing that a checkpoint holds.
    identity = {name: options[name] for name in options if name not in ("parameters", "certify")}
    identity |= {f"parameter {name}": value for name, value in options["parameters"].items()}
    defaults = [name for name in identity if name not in settings.given]
    sensors = listed(level.problem.sensors)
    load = np.abs(level.objective.origin.gradient)
    identity |= {
        "problem": definition.name,
        "the problem file's checksum": definition.digest,
        "the mesh's checksum": level.vertices.fingerprint,
        "the domain's measure": level.incidence.measure,
        "the size of the load": parallel.total(comm, load),
        "the data's checksums": data_checksums(level.domain) + [s.checksum for s in sensors],
        "the budgets": list(budgets),
        **_terms(level),
    }
    if facets is not None:
        identity["facets"] = parallel.on_root(comm, lambda: _checksum(facets))
    if not isinstance(settings.start, str):
        identity["the size of the start"] = start_size(settings.start, level)
    steady = [name for role in OF_UNKNOWNS for name in steady_names(level, role)]
    files = {"file": _absolute(definition.path), "mesh": _absolute(source)}
    return {
        "settings": files | options | {"petsc": PETSc.Options().getAll()},
        "identity": identity,
        "provenance": {
            "code": parallel.on_root(comm, lambda: _code_checksum(repr(tuning))),
            "gallery": in_gallery(definition),
            "geometry": parallel.on_root(comm, lambda: _geometry(files["mesh"])),
            "defaults": defaults,
            "default_n": {str(dim): float(n) for dim, n in definition.default_n.items()},
            "halvings": halvings,
        },
        "versions": _versions(),
        **({"steady": steady} if steady else {}),
    }


def _terms(level: MeshLevel) -> dict[str, Any]:
    """What a function without a file may state otherwise, though the load stays the same."""
    problem = level.problem
    objective = level.objective
    comm = level.space.comm
    time = problem.time
    kinds = kinds_of(level)
    low = np.array([parallel.smallest(comm, x) for x in level.space.points.T])
    extent = level.space.extent()

    def tilt(points: Floats) -> Floats:
        """Weights without any symmetry, so that a mirrored field has another sum."""
        return np.asarray(np.exp((points - low) @ [1.0, 0.61, 0.37] / extent))

    tables = [
        np.broadcast_to(tilt(places(level, part.constant))[:, None], table.shape)
        for part, table in zip(
            level.unknowns.parts, level.unknowns.split(objective.lower), strict=True
        )
    ]
    weights = level.unknowns.join(tables) * np.sqrt(1 + level.incidence.slots)
    bounds = [
        parallel.total(comm, weights * values)
        for bound in (objective.lower, objective.upper)
        for values in (np.isfinite(bound), np.where(np.isfinite(bound), np.abs(bound), 0.0))
    ]
    curvatures = np.abs(objective.curvatures(objective.origin)) * objective.movable
    weighted = not (np.isscalar(problem.weight) and problem.weight == 1)
    cost = parallel.dot(comm, tilt(level.centres), level.incidence.costs) if weighted else None
    return {
        "the unknowns": [[kind["degree"], kind["shape"], kind["on"]] for kind in kinds],
        "the steady unknowns": steady_names(level, "u"),
        "the time": time and [time.end, time.steps],
        "the point loads": [term.fingerprint for term in level.discretisation.point_loads],
        "the rules": [
            problem.min_size and float(problem.min_size),
            problem.pieces and int(problem.pieces),
            bool(problem.uniform),
        ],
        "the price": float(problem.price),
        "the L1 term": float(problem.l1),
        "the size of the weight": cost,
        "the size of the bounds": bounds,
        "the size of the curvature": parallel.dot(comm, weights, curvatures),
    }


@cache
def _code_checksum(tuning: str) -> str:
    """Of the source and the tuning. Any change makes another release, as the stages may differ."""
    package = Path(app.__file__).parent
    checksum = hashlib.sha256(tuning.encode())
    for file in sorted(package.rglob("*.py")):
        if file.is_file() and not file.is_relative_to(package / "data"):
            checksum.update(file.read_bytes())
    return checksum.hexdigest()


def in_gallery(definition: Definition) -> bool:
    return definition.path is not None and _bundled(definition.path, "problems")


def _bundled(path: Path, folder: str) -> bool:
    return path.resolve().parent == data_folder(folder)


def _geometry(path: str | None) -> str | None:
    """What names a file that the run meshes itself."""
    if path is None or not is_geometry(Path(path)):
        return None
    return "gallery" if _bundled(Path(path), "meshes") else _checksum(path)


def _checksum(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _versions() -> dict[str, str]:
    modules = {"largestk": app, "dolfinx": dolfinx, "ufl": ufl, "numpy": np, "mpi4py": mpi4py}
    return {name: module.__version__ for name, module in modules.items()} | {
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "python": platform.python_version(),
    }


def _absolute(source: object) -> str | None:
    return absolute(source) if isinstance(source, str | os.PathLike) else None


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else type(value).__name__
