"""Whether a stored run is the one that is asked for. The user may change nothing; a release may."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from app.core.errors import InputError
from app.driver.description import in_gallery
from app.driver.settings import OPTIONS, Settings
from app.problem.file import Definition

# How far sums over the mesh may differ: by the partition, by the quadrature, by the mesh itself.
ROUND_OFF = 1e-10
REASSEMBLED = 1e-4
REMESHED = 0.05
RESAMPLED = 0.01  # and by which of two equally near cells a node takes its data from
_MESH = "the mesh's checksum"
_FILE = "the problem file's checksum"
_LOAD = "the size of the load"
_BOUNDS = "the size of the bounds"
_WEIGHT = "the size of the weight"
_MEASURED = (
    "the domain's measure",
    _LOAD,
    "the budgets",
    "the size of the start",
    _BOUNDS,
    _WEIGHT,
)
_CURVATURE = "the size of the curvature"
# What a run had that was stored before these could be stated.
_IMPLIED = {
    "the unknowns": [[1, [], "cells"]],
    "the steady unknowns": [],
    "the time": None,
    "the rules": [None, None, False],
    "the price": 0.0,
    "the L1 term": 0.0,
    _WEIGHT: None,
    "the point loads": [],
}

type Described = Mapping[str, Any]


def with_stored_defaults(
    stored: Described, definition: Definition, settings: Settings, unit_domain: bool
) -> tuple[Definition, Settings, int | None]:
    """What was left to a default then and is now keeps its old value. So do the levels' sizes."""
    identity = stored["identity"]
    provenance = stored["provenance"]
    sizes = {int(dim): n for dim, n in provenance["default_n"].items()}
    old = {name: identity[name] for name in provenance["defaults"] if name not in settings.given}
    options: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in old.items()
        if name in OPTIONS and name != "n" and (name != "dim" or unit_domain)
    }
    if provenance["gallery"] and in_gallery(definition):
        taken = definition.with_parameters({}).keys() - settings.parameters.keys()
        kept = {name: old[key] for name in taken if (key := f"parameter {name}") in old}
        options["parameters"] = kept | dict(settings.parameters)
    settings = replace(settings, **options)
    n = settings.n or sizes[settings.dim or definition.dim]
    same_levels = unit_domain and (n, settings.method) == (identity["n"], identity["method"])
    halvings = provenance["halvings"] if same_levels else None
    return replace(definition, default_n=sizes), settings, halvings


def same_code(stored: Described, current: Described) -> bool:
    return bool(stored["provenance"]["code"] == current["provenance"]["code"])


def same_mesh(stored: Described, current: Described) -> bool:
    return bool(stored["identity"][_MESH] == current["identity"][_MESH])


def resampled(stored: Described, current: Described) -> bool:
    """Whether another release has put the data on the mesh. Their checksums must still agree."""
    return bool(current["identity"]["the data's checksums"]) and not same_code(stored, current)


def require_same(stored: Described, current: Described, folder: Path) -> None:
    new = current["identity"]
    old = {name: value for name, value in _IMPLIED.items() if name in new} | stored["identity"]
    then = stored["provenance"]
    now = current["provenance"]
    tolerance = ROUND_OFF
    other_release = not same_code(stored, current)
    ours = other_release and then["gallery"] and now["gallery"]
    if other_release:
        tolerance = REASSEMBLED
        old.pop(_CURVATURE, None)  # which part of the Hessian it sums is the release's choice
        # What is gone was not the user's choice, and what is new has its default or is off.
        old = {name: old[name] for name in old if name in new or name not in then["defaults"]}
        old |= {
            name: None
            for name in new.keys() - old.keys() - set(now["defaults"])
            if name in OPTIONS and new[name]
        }
    if ours:
        old[_FILE] = new[_FILE]
    generated = current["settings"]["mesh"] is None and new["n"] is not None
    if now["geometry"] is not None and other_release:
        unchanged = then["geometry"] == now["geometry"]
        generated = unchanged or (ours and (then["geometry"], now["geometry"]) == (None, "gallery"))
    if generated and not same_mesh(stored, current):
        old[_MESH] = new[_MESH]
        tolerance = REMESHED
        old = {name: old[name] for name in old if name not in (_BOUNDS, _CURVATURE)}  # by node
        # Coarse meshes see a load very differently. Only for a function is it the sole witness.
        if new[_FILE] is not None or math.isclose(old[_LOAD], new[_LOAD], rel_tol=5 * REMESHED):
            old[_LOAD] = new[_LOAD]
    if resampled(stored, current):
        sampled = old.keys() & {_LOAD, _BOUNDS, _WEIGHT}
        old |= {name: new[name] for name in sampled if _same(old[name], new[name], RESAMPLED)}
    # n and cell_size are two names of one setting.
    as_length = old.pop("cell_size", None) or new["cell_size"]
    if as_length and not _same(old.get("n"), new["n"], ROUND_OFF):
        raise refusal(folder, [f"the cell size was {_size(old)} and is now {_size(new)}"])
    changes = [
        f"{name} was {old[name]!r} and is now {new.get(name)!r}"
        for name in old
        if not _same(old[name], new.get(name), tolerance if name in _MEASURED else ROUND_OFF)
    ]
    if changes:
        raise refusal(folder, changes)


def refusal(folder: Path, changes: Sequence[str]) -> InputError:
    return InputError(
        f"cannot resume the run in {folder} with other settings: {'; '.join(changes)}. "
        "Restore them, or leave out --resume to start afresh."
    )


def _size(identity: Described) -> str:
    return "left to its default" if identity.get("n") is None else f"{1 / identity['n']:.15g}"


def _same(a: Any, b: Any, tolerance: float) -> bool:
    if isinstance(a, list) and isinstance(b, list) and len(a) == len(b):
        return all(_same(x, y, tolerance) for x, y in zip(a, b, strict=True))
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=tolerance)
    return bool(a == b)
