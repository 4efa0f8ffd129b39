"""Edges in the plane, joined into polylines. A closed one ends with its first node."""

from collections import defaultdict

import numpy as np

from app.core.arrays import Floats, Ints
from app.figures.boundary import boundary, outwards, wedges


def loops(points: Floats, triangles: Ints) -> list[Ints]:
    """The boundary, as loops that do not touch themselves. Only those of holes run clockwise."""
    edges = outwards(points, triangles, boundary(triangles))
    count = len(edges)
    ends = np.vstack([edges, edges[:, ::-1]])
    x, y = (points[ends[:, 1], :2] - points[ends[:, 0], :2]).T
    leaving, arriving = wedges(ends[:, 0], np.arctan2(y, x), np.arange(2 * count) < count)
    following = dict(zip((arriving - count).tolist(), leaving.tolist(), strict=True))
    tails = edges[:, 0].tolist()
    found = []
    while following:
        first, edge = following.popitem()
        walk = [tails[first]]
        while edge != first:
            walk.append(tails[edge])
            edge = following.pop(edge)
        found += _simple([*walk, walk[0]])
    return found


def chains(edges: Ints) -> list[Ints]:
    """Each runs until it ends, branches or closes."""
    around = defaultdict(list)
    for a, b in edges.tolist():
        around[a].append(b)
        around[b].append(a)
    stops = {node for node, others in around.items() if len(others) != 2}
    found = []
    for start in [*sorted(stops), *around]:
        while around[start]:
            walk = [start]
            while len(walk) == 1 or not (walk[-1] == start or walk[-1] in stops):
                walk.append(around[walk[-1]].pop())
                around[walk[-1]].remove(walk[-2])
            found.append(np.array(walk))
    return found


def _simple(walk: list[int]) -> list[Ints]:
    """Cut off a loop wherever a closed walk returns to a node, as where a hole touches the rim."""
    places: dict[int, int] = {}
    path: list[int] = []
    found = []
    for node in walk:
        if (place := places.get(node)) is not None:
            found.append(np.array([*path[place:], node]))
            while len(path) > place:
                del places[path.pop()]
        places[node] = len(path)
        path.append(node)
    return found
