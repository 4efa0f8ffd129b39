"""The quality of cells, and moving nodes to raise it."""

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.geometry.measures import dots, lengths
from app.geometry.sides import spanned
from app.mesh.generate.coarse.options import CoarseOptions

_REGULAR = {2: 2 * 3**0.5, 3: 2**0.5 * 6**1.5}


def qualities(corners: Floats) -> Floats:
    """The measure over that of a regular cell with the same mean square of its edges."""
    return np.abs(_signed(corners))


def _signed(corners: Floats) -> Floats:
    dim = corners.shape[2]
    spokes = corners - np.einsum("ijk->ik", corners)[:, None] / (dim + 1)
    squares = (dim + 1) * np.einsum("ijk,ijk->i", spokes, spokes)
    determinants = (dim - 1) * dots(spanned(corners[:, :-1]), corners[:, -1] - corners[:, 0])
    return _REGULAR[dim] * determinants / squares ** (dim / 2)


def smoothed(points: Floats, cells: Ints, free: Mask, options: CoarseOptions) -> Floats:
    """Move free nodes of poor cells, where that lowers the sum of 1 / quality² around them."""
    points = points.copy()
    dim = points.shape[1]
    quality = _signed(points[cells])
    signs = np.sign(quality)
    quality = np.abs(quality)
    random = np.random.default_rng(0)
    for _ in range(options.sweeps):
        # Each poor cell names a node, and of the named nodes of a cell the neediest one moves.
        poor = np.flatnonzero(quality < options.poor[dim - 2])
        poor = poor[np.argsort(-quality[poor], kind="stable")]
        apex = (random.random((len(poor), dim + 1)) + free[cells[poor]]).argmax(axis=1)
        named = cells[poor, apex]
        need = np.zeros(len(points), dtype=np.int64)
        np.maximum.at(need, named, free[named] * (1 + np.arange(len(poor))))
        needs = need[cells.T]
        need[cells.T[needs < needs.max(axis=0)]] = 0
        moves = need[named] == 1 + np.arange(len(poor))
        if not moves.any():
            break
        poor = poor[moves]
        apex = apex[moves]
        named = named[moves]

        # It moves along the normal of the opposite facet, or towards its neighbours' mean.
        base = points[cells[poor[:, None], (apex[:, None] + np.arange(1, dim + 1)) % (dim + 1)]]
        normals = spanned(base)
        normals *= np.sign(dots(normals, points[named] - base[:, 0]))[:, None]
        lifts = normals / lengths(normals)[:, None] ** ((dim - 2) / (dim - 1))
        slot = np.full(len(points), -1)
        slot[named] = np.arange(len(named))
        star, corner = np.nonzero(slot[cells] >= 0)
        owner = slot[cells[star, corner]]
        corners = points[cells[star]]
        means = np.column_stack([np.bincount(owner, x) for x in corners.mean(axis=1).T])
        start = points[named]
        pulls = means / np.bincount(owner)[:, None] - start
        best = np.bincount(owner, quality[star].clip(min=1e-9) ** -2)
        for step in (0.1 * lifts, 0.25 * lifts + 0.5 * pulls, pulls):
            corners[np.arange(len(star)), corner] = (start + step)[owner]
            tried = signs[star] * _signed(corners)
            cost = np.bincount(owner, np.where(tried > 1e-9, tried, 1e-12) ** -2)
            better = cost < best
            best[better] = cost[better]
            points[named[better]] = (start + step)[better]
            quality[star[better[owner]]] = tried[better[owner]]
    return points
