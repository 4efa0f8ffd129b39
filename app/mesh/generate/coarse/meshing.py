"""Draft coarse meshes, each finer where the last missed the outline, until one is faithful."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree, QhullError

from app.core.arrays import Floats, Ints, Mask
from app.core.components import labels
from app.geometry.measures import cell_measures
from app.geometry.rows import distinct_rows, equal_pairs, facets_of, row_keys
from app.geometry.sides import Sides
from app.mesh.generate.coarse.draft import Draft, across_facets
from app.mesh.generate.coarse.options import CoarseOptions
from app.mesh.generate.coarse.outline import CORNER, Outline
from app.mesh.generate.coarse.seeds import Sizing, inside, on_outline
from app.mesh.generate.coarse.shapes import qualities, smoothed
from app.mesh.generate.coarse.survey import Survey
from app.mesh.plain import CleanMesh, Tags

_CELLS_PER_NODE = {2: 1, 3: 3}  # at the least, roughly


def meshed(survey: Survey, ratio: float, most: int, options: CoarseOptions) -> CleanMesh | None:
    """With cells `ratio` times the surveyed ones, and at `most` so many. Its tags are the survey's
    numbers, less one for the cells."""
    # Far from the origin, measures would be lost in round-off.
    origin = survey.sides.corners[0, 0]
    given = survey.sides
    sides = Sides(given.corners - origin, given.apexes - origin, given.materials)
    outline = Outline(replace(survey, sides=sides), options)
    sizing = Sizing(survey.samples - origin, ratio, options)
    corners = outline.points[outline.kinds == CORNER]
    if len(corners) > 1:
        sizing.limit(corners, KDTree(corners).query(corners, [2])[0][:, 0])
    chosen = np.zeros(len(outline.points), dtype=bool)
    draft = None
    for turn in range(options.drafts):
        chosen = on_outline(outline, sizing.at(outline.points), chosen)
        if outline.dim == 2:
            # The outline's seeds alone show most faults, at a fraction of the cost.
            draft = _drafted(outline, chosen, (corners[:0], outline.marks[:0]), most)
            if draft is None:
                return None
            if len(faults := draft.faults()):
                if not _shrunk(sizing, outline, faults, options.shrink):
                    return None
                continue
        inner = inside(outline, sizing, draft.sides if draft else None, most)
        draft = _drafted(outline, chosen, inner, most) if inner else None
        if draft is None:
            return None
        faults = draft.faults(options.slack if turn and outline.dim == 3 else 1)
        thin = _thin(draft)
        faults = np.vstack([faults, _mismeasured(draft, only_small=len(faults) > 0)])
        if not (len(faults) or len(thin)):
            mesh = _finished(draft, outline.joined[chosen])
            cells = mesh.points[mesh.cells]
            faults = cells[qualities(cells) < options.worst].mean(axis=1)
            if not len(faults):
                walls = facets_of(mesh.cells)[across_facets(mesh.cells) < 0]
                faithful = _topology(walls) == _topology(survey.vertices[survey.walls])
                return replace(mesh, points=mesh.points + origin) if faithful else None
        for places, factor in ((faults, options.shrink), (thin, options.ease)):
            if len(places) and not _shrunk(sizing, outline, places, factor):
                return None
    return None


def _shrunk(sizing: Sizing, outline: Outline, places: Floats, factor: float) -> bool:
    """False if the size would fall far below the outline's own, where no seeds are left to add."""
    sizes = factor * sizing.at(places)
    sizing.limit(places, sizes)
    return bool((4 * sizes >= outline.sides.widths[outline.tree.query(places)[1]]).all())


def _thin(draft: Draft) -> Floats:
    """The centres of the cells with all corners on walls, if they fill much of the domain: held
    at its boundary, a function would vanish there."""
    on_wall = np.zeros(len(draft.points), dtype=bool)
    on_wall[draft.facets[draft.across < 0]] = True
    thin = on_wall[draft.cells].all(axis=1)
    measures = cell_measures(draft.points, draft.cells)
    matters = measures[thin].sum() > draft.outline.options.thin_share * measures.sum()
    return draft.points[draft.cells[thin & matters]].mean(axis=1)


def _drafted(outline: Outline, chosen: Mask, inner: tuple[Floats, Ints], most: int) -> Draft | None:
    points = np.vstack([outline.points[chosen], inner[0]])
    if not outline.dim < len(points) <= most / _CELLS_PER_NODE[outline.dim]:
        return None
    try:
        draft = Draft(outline, points, inner[1])
    except QhullError:
        return None
    return draft if len(draft.cells) <= most else None


def _mismeasured(draft: Draft, only_small: bool) -> Floats:
    """The centres of the fine sides of each patch and material whose measure is missed.

    While a draft has local faults, they may be what a large patch lacks.
    """
    outline = draft.outline
    options = outline.options
    fine = outline.sides
    coarse = draft.sides
    areas = np.bincount(outline.patches, fine.measures)
    matched = draft.matches >= 0
    found = np.bincount(
        outline.patches[draft.matches[matched]], coarse.measures[matched], len(areas)
    )
    wrong = (np.abs(found - areas) > options.group_error * areas)[outline.patches] & ~outline.rough
    if only_small:
        return fine.centres[wrong & (areas < options.small_share * areas.sum())[outline.patches]]
    volumes = fine.enclosed()
    measured = coarse.enclosed()
    errors = np.pad(measured, (0, len(volumes) - len(measured))) - volumes
    wrong |= (np.abs(errors) > options.group_error * volumes)[fine.materials]
    wrong |= outline.walls & (abs(errors.sum()) > options.domain_error * volumes.sum())
    return fine.centres[wrong]


def _finished(draft: Draft, joined: Mask) -> CleanMesh:
    points, cells = draft.opened(joined)
    facets = facets_of(cells)
    free = np.ones(len(points), dtype=bool)
    free[cells[draft.cells < draft.fixed]] = free[facets[draft.rows]] = False
    points = smoothed(points, cells, free, draft.outline.options)
    marks = draft.outline.marks[draft.matches]
    marked = facets[draft.rows[marks > 0]]
    marks = marks[marks > 0]
    once = distinct_rows(marked)[0]
    named: dict[str, tuple[int, ...]] = {"": ()}  # so that the tags are distributed
    cell_tags = Tags(draft.materials - 1, named)
    return CleanMesh(points, cells, cell_tags, marked[once], Tags(marks[once], named), "")


def _topology(walls: Ints) -> tuple[int, int]:
    """The boundary's number of components, and its Euler characteristic: they count the holes."""
    dim = walls.shape[1]
    hinges = row_keys(facets_of(walls))
    one, other = equal_pairs(hinges)
    components = len(np.unique(labels(len(walls), one // dim, other // dim)))
    edges = len(np.unique(hinges)) if dim == 3 else 2 * len(walls)
    return components, len(np.unique(walls)) - edges + len(walls)
