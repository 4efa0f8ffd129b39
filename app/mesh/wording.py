"""Counts and places, as the notes and refusals about a mesh give them."""

from collections.abc import Iterable

import numpy as np

from app.core.arrays import Floats

PERIODIC = "periodic links"
NO_CELLS = "it holds no cells. Mesh the geometry before saving it"


def counted(action: str, count: int, noun: str) -> list[str]:
    """A note, or none if there is nothing to count."""
    plural = "hexahedra" if noun == "hexahedron" else f"{noun}s"
    return [f"{action} {count} {noun if count == 1 else plural}"] if count else []


def not_applied(links: Iterable[str]) -> list[str]:
    """A note on what a file has that ties nodes to each other, or none if it has nothing such."""
    named = ", ".join(sorted(set(links)))
    return [f"did not apply its {named}, so the linked nodes are independent"] if named else []


def place(points: Floats) -> str:
    """Two of the points that lie far apart, or the one place where they all are."""
    ends = points[:, np.ptp(points, axis=0).argmax()]
    first, last = (written(points[end]) for end in (ends.argmin(), ends.argmax()))
    return f"at {first}" if first == last else f"between {first} and {last}"


def written(point: Floats) -> str:
    shown = np.where(np.abs(point) < 1e-10 * np.abs(point).max(), 0.0, point) + 0.0
    return f"({', '.join(f'{x:.6g}' for x in shown)})"
