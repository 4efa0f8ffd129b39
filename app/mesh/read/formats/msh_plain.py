"""Read the usual gmsh files without gmsh, to the same arrays.

These are version 4.1 and the text of version 2.2, with first-order elements and no other sections
than those of the mesh. All else, and so every damaged file, is left to gmsh.

gmsh needs a process of its own: 0.16 s against 0.003 s for 2,000 cells, and 0.7 s against 0.24 s
for 320,000. That adds up to a tenth to a run on one rank, and no further rank shares the work.
meshio keeps only the first number of an entity's groups, and takes 2 to 7 times as long for text.
"""

import re
import warnings

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.mesh.plain import SHAPES
from app.mesh.read.labels import is_whole
from app.mesh.text import like_rows

type Entity = tuple[int, int]  # its dimension and number
# For an entity and one of gmsh's types, tables of the elements' numbers and nodes.
type Tables = dict[tuple[Entity, int], list[Ints]]
# The nodes' numbers and points, the elements, and the physical groups of each entity.
type Contents = tuple[Ints, Floats, Tables, dict[Entity, list[int]]]

_FIRST_TYPES = ("line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid")
_TYPES = {15: "vertex", **dict(enumerate(_FIRST_TYPES, 1))}
_START = re.compile(
    rb"\$MeshFormat\n(?:(4\.1|2\.2) 0 8|4\.1 1 8\n\x01\0\0\0)\n\$EndMeshFormat\n"
    rb'(?:\$PhysicalNames\n(\d+)\n((?:[0-3] [1-9]\d{0,8} "[^"\r\n\0]{1,100}"\n)*)'
    rb"\$EndPhysicalNames\n)?"
)
_MOST_RUNS = 2000  # of like elements in version 2


def _expect(usual: object) -> None:
    if not usual:
        raise ValueError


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
        file = _Sections(content, start.end(), binary=start[1] is None)
        version = _version_2 if start[1] == b"2.2" else _version_4
        numbers, points, tables, groups = version(file)
        _expect(not content[file.at :].strip())
        blocks = []
        for (entity, kind), parts in sorted(tables.items()):
            rows = np.concatenate(parts)
            named = {group: names.get((entity[0], group), "") for group in groups[entity]}
            blocks.append((_TYPES[kind], entity[1], rows[:, 0], rows[:, 1:], named))
        _expect(_distinct(numbers) and _distinct(np.concatenate([block[2] for block in blocks])))
        _expect(all(np.isin(block[3], numbers).all() for block in blocks))
    except (ValueError, LookupError, OverflowError, Warning):
        return None
    return {"numbers": numbers, "points": points, "blocks": blocks}


def _distinct(numbers: Ints) -> bool:
    """Also positive, and not far apart."""
    dense = numbers.min() > 0 and numbers.max() <= 20 * len(numbers)
    return bool(dense and np.bincount(numbers).max() == 1)


def _whole(values: NDArray) -> Ints:
    _expect(is_whole(values))
    return values.astype(np.int64, copy=False)


class _Sections:
    """The numbers of one section after another."""

    def __init__(self, content: bytes, at: int, binary: bool) -> None:
        self._content = content
        self.at = at
        self._binary = binary
        self._end = b""
        self.rest: NDArray = np.empty(0)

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
        self._skip(self._end)

    def floats(self, count: int) -> Floats:
        return self._take(count, "<f8")

    def ints(self, count: int, stored: str = "<i8") -> Ints:
        return _whole(self._take(count, stored))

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


def _version_4(file: _Sections) -> Contents:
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
    blocks, total, _, _ = file.ints(4).tolist()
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
    blocks, total, _, _ = file.ints(4).tolist()
    tables: Tables = {}
    for _ in range(blocks):
        dim, number, kind, count = file.block()
        shape = SHAPES[_TYPES[kind]]
        _expect((dim, number) in groups and dim == shape.dim and count)
        rows = file.ints(count * (1 + shape.corners)).reshape(count, -1)
        tables.setdefault(((dim, number), kind), []).append(rows)
        total -= count
    _expect(total == 0)
    file.close()
    return np.concatenate(numbers), np.concatenate(points), tables, groups


def _version_2(file: _Sections) -> Contents:
    """Each physical group is taken for an entity."""
    file.open(b"Nodes", float)
    nodes = file.floats(4 * file.ints(1).item()).reshape(-1, 4)
    numbers = _whole(nodes[:, 0])
    file.close()

    file.open(b"Elements", np.int64)
    total = file.ints(1).item()
    tables: Tables = {}
    runs = 0
    while len(file.rest):
        # A line has a number, a type, the count of tags, the group, the entity and the nodes.
        kind, tags, group = file.rest[1:4].tolist()
        runs += 1
        _expect(tags == 2 and 0 <= group < 2**31 and runs <= _MOST_RUNS)
        shape = SHAPES[_TYPES[kind]]
        rows = like_rows(file.rest, 5 + shape.corners, slice(1, 4))
        file.ints(rows.size)
        tables.setdefault(((shape.dim, group), kind), []).append(np.delete(rows, np.s_[1:5], 1))
        total -= len(rows)
    _expect(total == 0)
    file.close()
    listed = np.concatenate([rows[:, 1:].ravel() for parts in tables.values() for rows in parts])
    used = np.isin(numbers, listed)  # gmsh drops the other nodes
    groups = {entity: [entity[1]] if entity[1] else [] for entity, _ in tables}
    return numbers[used], nodes[used, 1:], tables, groups
