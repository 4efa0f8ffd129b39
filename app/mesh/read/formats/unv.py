"""I-DEAS universal files. gmsh reads the nodes and elements.

It passes over unknown elements, coordinate systems and groups of nodes, cuts names at a blank and
mixes up groups that share a number.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from app.core.arrays import Ints
from app.core.errors import InputError
from app.mesh.plain import SHAPES, Block, Members, RawMesh, merge
from app.mesh.read.through_gmsh import Elements, read_with_gmsh
from app.mesh.text import contents, decode, numbers
from app.mesh.wording import not_applied

_NODES = "2411"
_ELEMENTS = "2412"
_SYSTEMS = "2420"
_CONSTRAINTS = "754"
_OLDER_MESH = ("15", "71", "780", "781")
# The datasets of groups, and how many numbers describe a member.
_GROUPS = {
    **dict.fromkeys(("752", "2417", "2429", "2430", "2432"), 2),
    **dict.fromkeys(("2435", "2452", "2467", "2477"), 4),
}
_A_NODE = 7
_AN_ELEMENT = 8
_BEAMS = (11, 21, 22, 23, 24, 31, 32)
_RIGID = (121, 122)
# Rigid links, springs, dampers, gaps and masses.
_NO_EXTENT = (*_RIGID, 136, 137, 138, 139, 141, 142, 151, 152, 161)
# Salome gives a beam of three nodes the type of a tapered one, of which gmsh would take half.
_SALOME_BEAM = re.compile(r"(?m)^( *\d+ +)22((?: +\d+){3} +3\n(?: *\d+){3}\n)")
_REMEDY = "Export it as MED, or mesh it with triangles or tetrahedra in the global system"


def read(path: Path) -> RawMesh:
    text, notes = decode(contents(path))
    datasets = _datasets(text)
    for number in datasets.keys() & _OLDER_MESH:
        raise InputError(f"its dataset {number}, of an early version, is not supported. {_REMEDY}")
    nodes = "".join(datasets.get(_NODES, [])).upper()
    elements = _SALOME_BEAM.sub(r"\g<1>24\2", "".join(datasets.get(_ELEMENTS, [])))
    _check_nodes(nodes, datasets.get(_SYSTEMS, []))
    tidy = f"    -1\n  {_NODES}\n{nodes}    -1\n    -1\n  {_ELEMENTS}\n{elements}    -1\n"
    model = read_with_gmsh(tidy.encode(), "unv", {})
    skipped = _skipped(numbers(elements, np.int64), model.elements)
    links = ["rigid elements" for kind in skipped.values() if kind in _RIGID]
    notes += not_applied([*links, "constraint sets"] if _CONSTRAINTS in datasets else links)

    groups = [
        group
        for number, width in _GROUPS.items()
        for body in datasets.get(number, [])
        for group in _groups(body, width)
    ]
    names = {name for name, _, _ in groups}
    # A group that is named "2" comes before the group with the number 2.
    named = [(name, members) for name, _, members in groups if name]
    named += [(number, members) for _, number, members in groups if number not in names]
    _refuse_holes(named, model.elements, list(skipped))
    blocks = []
    for part in model.elements:
        by_property = {str(part.entity): np.arange(len(part.nodes))}
        members = _rows(part.numbers, named, _AN_ELEMENT) if groups else by_property
        blocks.append(Block(part.shape, part.nodes, members))
    of_nodes = [(name, found) for name, found in named if not (found[:, 0] == _AN_ELEMENT).any()]
    return RawMesh(model.points, blocks, _rows(model.numbers, of_nodes, _A_NODE), notes)


def _datasets(text: str) -> dict[str, list[str]]:
    parts = re.split(r"(?m)^ {0,5}-1\n", re.sub(r"(?m)[ \t]+$", "", text))
    if len(parts) % 2 == 0:
        raise ValueError("a dataset has no end")
    datasets: dict[str, list[str]] = {}
    for part in parts[1::2]:
        head, _, body = part.lstrip().partition("\n")
        datasets.setdefault(head, []).append(body)
    return datasets


def _check_nodes(nodes: str, systems: list[str]) -> None:
    """Programs differ on whether coordinates are given in a node's own system."""
    table = numbers(nodes.replace("D", "E"), float).reshape(-1, 7)
    if len(np.unique(table[:, 0])) < len(table):
        raise InputError("its nodes share numbers, as in several parts. Export one mesh")
    for lines in (body.upper().splitlines()[2:] for body in systems):
        for start in range(0, len(lines) - 5, 6):
            label, kind, _ = numbers(lines[start], np.int64)
            matrix = numbers(" ".join(lines[start + 2 : start + 6]).replace("D", "E"), float)
            plain = kind == 0 and np.allclose(matrix, np.eye(4, 3).ravel(), rtol=0, atol=1e-12)
            if not plain and label in table[:, 1]:
                raise InputError(
                    f"its nodes in the local coordinate system {label} (dataset {_SYSTEMS}) are "
                    f"not supported. {_REMEDY}"
                )


def _skipped(values: Ints, read: list[Elements]) -> dict[int, int]:
    """The elements with no extent, and their types. Every other number has to have been read."""
    sizes = [(e.nodes.shape[1], e.shape == "line", e.numbers) for e in read]
    if sum((6 + 3 * beam + size) * len(labels) for size, beam, labels in sizes) == len(values):
        return {}
    known = {(size, label) for size, _, labels in sizes for label in labels.tolist()}
    start = 0
    skipped = {}
    while start < len(values):
        label, kind, *_, size = values[start : start + 6].tolist()
        start += 6 + 3 * (kind in _BEAMS) + abs(size)
        if start > len(values):
            raise ValueError("an element lacks nodes")
        if kind in _NO_EXTENT:
            skipped[label] = kind
        elif (size, label) not in known:
            raise InputError(
                f"its elements of the type {kind}, with {size} nodes, are not supported. {_REMEDY}"
            )
    return skipped


def _refuse_holes(groups: list[tuple[str, Ints]], read: list[Elements], skipped: list[int]) -> None:
    """gmsh leaves the pyramids out of the file that it writes, but not out of its groups."""
    dim = max((SHAPES[part.shape].dim for part in read), default=0)
    cells = [part.numbers for part in read if SHAPES[part.shape].dim == dim]
    held = np.concatenate([skipped, *(part.numbers for part in read)])
    for name, found in groups:
        listed = found[found[:, 0] == _AN_ELEMENT, 1]
        if not np.isin(listed, held).all() and any(np.isin(listed, part).any() for part in cells):
            raise InputError(
                f"its group '{name}' lists cells that its writer left out, probably pyramids. "
                + _REMEDY
            )


def _groups(body: str, width: int) -> Iterator[tuple[str, str, Ints]]:
    """The name, the number, and rows of a member's kind and label."""
    lines = body.splitlines()
    start = 0
    while start + 1 < len(lines):
        if not lines[start]:
            start += 1
            continue
        number, *_, count = numbers(lines[start], np.int64)
        end = start + 2 - (-abs(count) * width // 8)
        members = numbers(" ".join(lines[start + 2 : end]), np.int64)[: count * width]
        yield lines[start + 1].strip(), str(number), members.reshape(count, width)[:, :2]
        start = end


def _rows(labels: Ints, groups: list[tuple[str, Ints]], kind: int) -> Members:
    rows = ((name, np.isin(labels, found[found[:, 0] == kind, 1])) for name, found in groups)
    return merge((name, np.flatnonzero(chosen)) for name, chosen in rows if chosen.any())
