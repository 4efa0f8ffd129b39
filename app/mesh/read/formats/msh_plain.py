"""Read the usual gmsh files without gmsh, to the same arrays in a fraction of the time.

These are version 4.1 and the text of version 2.2, with first-order elements and no other sections
than those of the mesh. All else, and so every damaged file, is left to gmsh.
"""

import re
import warnings

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.mesh.plain import SHAPES

type Entity = tuple[int, int]  # its dimension and number
type Table = tuple[Entity, int, Ints, Ints]  # gmsh's type, the elements' numbers and their nodes

_TYPES = {
    15: "vertex",
    1: "line",
    2: "triangle",
    3: "quad",
    4: "tetra",
    5: "hexahedron",
    6: "wedge",
    7: "pyramid",
}
_START = re.compile(
    rb"\$MeshFormat\n(?:(4\.1|2\.2) 0 8|4\.1 1 8\n\x01\0\0\0)\n\$EndMeshFormat\n"
    rb'(?:\$PhysicalNames\n(\d+)\n((?:[0-3] [1-9]\d{0,8} "[^"\r\n\0]{1,100}"\n)*)'
    rb"\$EndPhysicalNames\n)?"
)
_MOST_RUNS = 2000  # of like elements in version 2


class _Unusual(ValueError):
    pass


def _expect(usual: object) -> None:
    if not usual:
        raise _Unusual


def read_plain(content: bytes) -> dict | None:
    """What `workers.gmsh_files.read` would return, or None."""
    if re.match(rb"\$MeshFormat\r\n\S+ 0", content):
        content = content.replace(b"\r\n", b"\n")
    if (start := _START.match(content)) is None:
        return None
    try:
        listed = re.findall(r'(\d) (\d+) "(.*)"', (start[3] or b"").decode())
        names = {(int(dim), int(number)): name for dim, number, name in listed}
        # gmsh has its own ways with a name or a number that is given twice.
        distinct = {(dim, name) for dim, _, name in listed}
        _expect(int(start[2] or 0) == len(listed) == len(names) == len(distinct))
        sections = _Sections(content, start.end(), binary=start[1] is None)
        numbers, points, tables, groups = (_version_2 if start[1] == b"2.2" else _version_4)(
            sections
        )
        _expect(not content[sections.at :].strip())
        _expect(_distinct(numbers) and _distinct(np.concatenate([table[2] for table in tables])))
        known = np.zeros(numbers.max() + 1, dtype=bool)
        known[numbers] = True
        _expect(all(nodes.min() > 0 and known[nodes].all() for *_, nodes in tables))
    except (ValueError, LookupError, OverflowError, Warning):
        return None

    if start[1] == b"2.2":  # gmsh drops the nodes that no element has
        known[:] = False
        for *_, nodes in tables:
            known[nodes] = True
        numbers, points = numbers[known[numbers]], points[known[numbers]]
    joined: dict[tuple[Entity, int], list[Table]] = {}
    for table in tables:
        joined.setdefault(table[:2], []).append(table)
    blocks = [
        {
            "shape": _TYPES[kind],
            "entity": entity[1],
            "numbers": np.concatenate([part[2] for part in parts]),
            "nodes": np.concatenate([part[3] for part in parts]),
            "groups": {group: names.get((entity[0], group), "") for group in groups[entity]},
        }
        for (entity, kind), parts in sorted(joined.items())
    ]
    return {"numbers": numbers, "points": points, "blocks": blocks}


def _distinct(numbers: Ints) -> bool:
    """Also positive, and not far apart."""
    dense = numbers.min() > 0 and numbers.max() <= 20 * len(numbers)
    return bool(dense and np.bincount(numbers).max() == 1)


class _Sections:
    """The numbers of one section after another."""

    def __init__(self, content: bytes, at: int, binary: bool) -> None:
        self._content = content
        self.at = at
        self._binary = binary
        self._end = b""
        self.rest = np.empty(0)

    def open(self, name: bytes, dtype: type) -> None:
        self._skip(b"$" + name + b"\n")
        self._end = b"\n$End" + name + b"\n"
        if not self._binary:
            end = self._content.index(b"$", self.at) - 1
            with warnings.catch_warnings():
                # Older NumPy only warns, and returns what came before the fault.
                warnings.simplefilter("error")
                self.rest = np.fromstring(self._content[self.at : end], dtype=dtype, sep=" ")
            self.at = end

    def close(self) -> None:
        _expect(not len(self.rest))
        self.rest = np.empty(0)
        self._skip(self._end)

    def floats(self, count: int) -> Floats:
        return self._take(count, "<f8")

    def ints(self, count: int, stored: str = "<i8") -> Ints:
        given = self._take(count, stored)
        if given.dtype.kind == "f":
            _expect(((np.abs(given) < 2**53) & (given == np.rint(given))).all())
        return given.astype(np.int64, copy=False)

    def block(self) -> list[int]:
        """The head of a block of nodes or elements."""
        return [*self.ints(3, "<i4").tolist(), *self.ints(1).tolist()]

    def _take(self, count: int, stored: str) -> NDArray:
        _expect(count >= 0)
        if self._binary:
            taken = np.frombuffer(self._content, stored, count, self.at)
            self.at += taken.nbytes
        else:
            taken = self.rest[:count]
            self.rest = self.rest[count:]
        _expect(len(taken) == count)
        return taken

    def _skip(self, text: bytes) -> None:
        _expect(self._content.startswith(text, self.at))
        self.at += len(text)


def _version_4(file: _Sections) -> tuple[Ints, Floats, list[Table], dict[Entity, list[int]]]:
    file.open(b"Entities", float)
    groups: dict[Entity, list[int]] = {}
    for dim, count in enumerate(file.ints(4).tolist()):
        for _ in range(count):
            entity = dim, file.ints(1, "<i4").item()
            _expect(entity not in groups)
            file.floats(6 if dim else 3)
            groups[entity] = [abs(g) for g in file.ints(file.ints(1).item(), "<i4").tolist() if g]
            if dim:
                file.ints(file.ints(1).item(), "<i4")
    file.close()

    file.open(b"Nodes", float)
    (blocks, total, _, _) = file.ints(4).tolist()
    numbers = []
    points = []
    for _ in range(blocks):
        dim, number, parametric, count = file.block()
        _expect((dim, number) in groups and not parametric)
        numbers.append(file.ints(count))
        points.append(file.floats(3 * count).reshape(count, 3))
    _expect(sum(map(len, numbers)) == total)
    file.close()

    file.open(b"Elements", np.int64)
    (blocks, total, _, _) = file.ints(4).tolist()
    tables = list[Table]()
    for _ in range(blocks):
        dim, number, kind, count = file.block()
        shape = SHAPES[_TYPES[kind]]
        _expect((dim, number) in groups and dim == shape.dim and count)
        rows = file.ints(count * (1 + shape.corners)).reshape(count, -1)
        tables.append(((dim, number), kind, rows[:, 0], rows[:, 1:]))
    _expect(sum(len(table[2]) for table in tables) == total)
    file.close()
    return np.concatenate(numbers), np.concatenate(points), tables, groups


def _version_2(file: _Sections) -> tuple[Ints, Floats, list[Table], dict[Entity, list[int]]]:
    """Each physical group is taken for an entity."""
    file.open(b"Nodes", float)
    nodes = file.floats(4 * file.ints(1).item()).reshape(-1, 4)
    _expect(((np.abs(nodes[:, 0]) < 2**31) & (nodes[:, 0] == np.rint(nodes[:, 0]))).all())
    file.close()

    file.open(b"Elements", np.int64)
    total = file.ints(1).item()
    tables = list[Table]()
    while len(file.rest):
        # A line has a number, a type, the count of tags, the group, the entity and the nodes.
        kind, tags, group = head = file.rest[1:4].tolist()
        _expect(tags == 2 and 0 <= group < 2**31 and len(tables) < _MOST_RUNS)
        shape = SHAPES[_TYPES[kind]]
        width = 5 + shape.corners
        count = 1
        lines = file.rest[: len(file.rest) // width * width].reshape(-1, width)
        while len(same := (lines[count : 2 * count, 1:4] == head).all(axis=1)) and same.all():
            count += len(same)
        rows = file.ints(width * (count + int(np.append(same, False).argmin()))).reshape(-1, width)
        tables.append(((shape.dim, group), kind, rows[:, 0], rows[:, 5:]))
    _expect(sum(len(table[2]) for table in tables) == total)
    file.close()
    groups = {entity: [entity[1]] if entity[1] else [] for entity, *_ in tables}
    return nodes[:, 0].astype(np.int64), nodes[:, 1:], tables, groups
