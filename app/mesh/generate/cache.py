"""Keep generated meshes between runs. The cache only saves time: no fault in it is an error."""

import hashlib
import json
import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import platformdirs
from numpy.typing import NDArray

from app.mesh.plain import CleanMesh, Tags

type Arrays = dict[str, NDArray]

# Raise this when meshing, cleaning or the layout of an entry changes.
_FORMAT = 5
# How damage shows in an archive's own tables. Its checksums cover the rest.
_DAMAGE = (OSError, EOFError, ValueError, KeyError, RuntimeError, BadZipFile)


def cache_folder() -> Path:
    chosen = os.environ.get("LARGESTK_CACHE")
    return (Path(chosen) if chosen else platformdirs.user_cache_path("largestk")) / "meshes"


def cached(key: str | None, make: Callable[[], Arrays]) -> Arrays:
    """The arrays stored under a key, made first if need be. Without a key nothing is kept."""
    if key is None:
        return make()
    path = cache_folder() / f"{hashlib.sha256(f'{_FORMAT} {key}'.encode()).hexdigest()[:32]}.npz"
    with suppress(*_DAMAGE), path.open("rb") as file, np.load(file) as stored:
        compressed = any(member.compress_type for member in stored.zip.infolist())  # never by us
        if not compressed and stored.zip.testzip() is None:
            return {name: stored[name] for name in stored["names"].tolist()}
    arrays = make()
    _store(path, arrays)
    return arrays


def _store(path: Path, arrays: Arrays) -> None:
    partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                np.savez(file, names=list(arrays), **arrays)  # type: ignore[arg-type]
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def pack(mesh: CleanMesh) -> Arrays:
    return {
        "points": mesh.points,
        "cells": mesh.cells.astype(np.int32),
        "cell_tags": mesh.cell_tags.tags.astype(np.int32),
        "facets": mesh.facets,
        "facet_tags": mesh.facet_tags.tags,
        "text": np.array(json.dumps([mesh.cell_tags.values, mesh.facet_tags.values, mesh.note])),
    }


def unpack(arrays: Arrays) -> CleanMesh:
    cell_values, facet_values, note = json.loads(arrays["text"].item())

    def tags(name: str, values: dict[str, list[int]]) -> Tags:
        return Tags(arrays[name].astype(np.int64), {k: tuple(v) for k, v in values.items()})

    return CleanMesh(
        arrays["points"],
        arrays["cells"].astype(np.int64),
        tags("cell_tags", cell_values),
        arrays["facets"],
        tags("facet_tags", facet_values),
        note,
    )
