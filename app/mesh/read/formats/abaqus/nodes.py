"""The keywords that define, generate and place nodes."""

import numpy as np

from app.core.arrays import Floats
from app.core.errors import InputError
from app.mesh.read.coordinates import axes, from_cylindrical, from_spherical, rotated, unit
from app.mesh.read.formats.abaqus.cards import Card
from app.mesh.read.formats.abaqus.scope import Scope


def system(scope: Scope, card: Card) -> None:
    """An origin, a point on the x axis and one in the xy plane, of which the last may be absent."""
    table = card.table(9, lines=2)
    origin = table[0, :3]
    on_axis = table[0, 3:6]
    given = [len(line) for line in card.lines()]
    if not given:
        scope.frame = None
    elif len(given) > 1 or given[0] > 6:
        in_plane = table[1, :3] if len(given) > 1 else table[0, 6:]
        scope.frame = origin, axes(on_axis - origin, in_plane - origin)
    elif given[0] > 3:
        level = (on_axis - origin) * (1, 1, 0)
        scope.frame = origin, axes(level, np.cross((0, 0, 1), level))
    else:
        scope.frame = origin, np.eye(3)


def node(scope: Scope, card: Card) -> None:
    table = card.table(4)
    points = _cartesian(table[:, 1:], card)
    if scope.frame:
        points = scope.frame[0] + points @ scope.frame[1]
    scope.add_nodes(table[:, 0].astype(np.int64), points, card.parameters.get("nset"))


def ngen(scope: Scope, card: Card) -> None:
    """Nodes between two others, on a straight line, a circular arc or a parabola."""
    line = card.choice("line", "straight", "l", "c", "p")
    for row in card.table(10):
        first, last, step, extra = row[:4].astype(np.int64)
        count, rest = divmod(last - first, step or 1)
        if rest or count < 1:
            raise ValueError(f"a *NGEN cannot get from {first} to {last} in steps of {step or 1}")
        start, end = scope.position(np.array([first, last]))
        t = np.arange(1, count)[:, None] / count
        if line in ("c", "p"):
            if not extra or row[7:].any():
                _refuse_frame(scope, card)
            third = scope.position(np.array([extra]))[0] if extra else _cartesian(row[4:7], card)
        if line == "c":
            points = _arc(start, end, third, row[7:], t[:, 0])
        elif line == "p":
            points = start + t * (end - start) + 4 * t * (1 - t) * (third - (start + end) / 2)
        else:
            points = start + t * (end - start)
        numbers = first + (step or 1) * np.arange(count + 1)
        scope.add_nodes(numbers[1:-1], points)
        scope.node_sets.add(card.parameters.get("nset"), numbers)


def nfill(scope: Scope, card: Card) -> None:
    """Nodes on the lines between two sets. With a bias, each interval is the last over it."""
    for line in card.lines():
        first, last = (scope.nodes_in(name) for name in line[:2])
        first = first[: len(last)]
        last = last[: len(first)]
        count, step = (int(float(entry or 1)) for entry in [*line, ""][2:4])
        powers = np.arange(count) // (2 if "twostep" in card.parameters else 1)
        ends = np.cumsum(float(card.parameters.get("bias", 1)) ** -powers)
        start = scope.position(first)
        end = scope.position(last)
        points = start + (ends[:-1] / ends[-1])[:, None, None] * (end - start)
        numbers = first + step * np.arange(1, count)[:, None]
        scope.add_nodes(numbers.ravel(), points.reshape(-1, 3), card.parameters.get("nset"))
        scope.node_sets.add(card.parameters.get("nset"), np.concatenate([first, last]))


def ncopy(scope: Scope, card: Card) -> None:
    _refuse_frame(scope, card)
    old = scope.nodes_in(card.need("oldset"))
    points = scope.position(old)
    change = int(float(card.need("changenumber")))
    table = card.table(9, lines=2)
    if "reflect" in card.parameters:
        copies = [_reflected(points, table, card)]
    elif "pole" in card.parameters:
        pole = scope.position(table[0, :1].astype(np.int64)) if table[0, 0] else table[0, 1:4]
        copies = [2 * points - pole]
    else:
        count = int(float(card.parameters.get("multiple", 1)))
        copies = [placed(points, table[0, :3], table[1, :7], k + 1) for k in range(count)]
    for k, copy in enumerate(copies, 1):
        scope.add_nodes(old + k * change, copy, card.parameters.get("newset"))
    if name := card.parameters.get("newset"):
        scope.node_sets[name.lower()].ordered = scope.node_sets[card.need("oldset").lower()].ordered


def placed(points: Floats, shift: Floats, turn: Floats, times: int = 1) -> Floats:
    """Translate once, then rotate about the line through two points by the angle after them."""
    points = points + shift
    return rotated(points, turn[:3], turn[3:6], times * turn[6]) if turn[6] else points


def _cartesian(points: Floats, card: Card) -> Floats:
    kind = card.choice("system", "r", "rc", "c", "s")
    if kind == "s":
        return from_spherical(*points.T)
    return from_cylindrical(points) if kind == "c" else points


def _refuse_frame(scope: Scope, card: Card) -> None:
    if scope.frame:
        raise card.unsupported("with coordinates under a *SYSTEM")


def _arc(start: Floats, end: Floats, centre: Floats, normal: Floats, t: Floats) -> Floats:
    """The shorter way round, unless a normal gives the sense."""
    a = start - centre
    b = end - centre
    radii = np.linalg.norm([a, b], axis=1)
    straight = np.linalg.norm(np.cross(a, b)) <= 1e-9 * radii.prod()
    if np.ptp(radii) > 1e-3 * radii.max() or (straight and not normal.any()):
        raise InputError(
            "the ends and centre of a *NGEN, LINE=C define no one arc. Put both ends on the "
            "circle, and give a half circle its normal"
        )
    normal = unit(normal if normal.any() else np.cross(a, b))
    angle = np.degrees(np.arctan2(np.cross(a, b) @ normal, a @ b)) % 360
    return rotated(start, centre, centre + normal, t * (360 if straight and a @ b > 0 else angle))


def _reflected(points: Floats, table: Floats, card: Card) -> Floats:
    kind = card.choice("reflect", "point", "line", "mirror")
    a = table[0, :3]
    b = table[0, 3:6]
    if kind == "point":
        return 2 * a - points
    if kind == "line":
        return rotated(points, a, b, np.array(180.0))
    normal = axes(b - a, (table[1, :3] if len(card.lines()) > 1 else table[0, 6:]) - a)[2]
    return points - 2 * np.outer((points - a) @ normal, normal)
