"""Notes on data that slip between the quadrature points. No finer rule would find a needle."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import basix
import numpy as np
import ufl
from dolfinx.mesh import MeshTags
from numpy.typing import NDArray
from ufl.algorithms.analysis import extract_constants
from ufl.classes import Integral

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import Unsuitable
from app.discrete.assembly.assembler import degree_limit
from app.discrete.assembly.interpolant import barycentric
from app.discrete.assembly.space import facet_corners
from app.discrete.unknowns.unknowns import Unknowns
from app.forms import rules
from app.forms.enclosure import Range
from app.forms.needles import Needle, find_needle, formulas, may_be_rough
from app.forms.polynomials import enclose
from app.forms.subdivision import Subdivision
from app.forms.terms import Expr
from app.geometry.measures import cell_measures
from app.problem.checks import forms

NOTABLE = 2e-3  # a missed mass, relative to that of the formula's variation
OFFSET = 5e-3  # the share of the formula's size that counts as variation, if it has none
ROUGH = 0.1  # of the mean variation: a cell that is closer to linear hides no notable mass
MARGIN = 0.5  # of the range that the points around a cell see; a smooth peak stays within it
SAMPLE = 4096  # simplices from which the variation is estimated
CHUNK = 50_000  # simplices that are enclosed at once
TIMES = 6  # steps at which a formula that changes is looked at


@dataclass(frozen=True)
class _Places:
    """This rank's simplices of an integral, each with its cell, and the rule on them.

    Attributes:
        rule: the barycentric coordinates of the quadrature points, by point.
    """

    nodes: NDArray
    cells: NDArray
    rule: Floats


class MissedData:
    """A formula is missed where it goes far beyond all that the quadrature points see in a cell
    and its neighbours. An ordinary jump is seen from both sides."""

    def __init__(self, unknowns: Unknowns) -> None:
        assembler = self._assembler = unknowns.assembler
        self._problem = assembler.problem
        self._vertices = unknowns.vertices
        self._space = assembler.space
        self._comm = assembler.comm
        self._points = self._space.points[:, : self._space.mesh.geometry.dim]

    def notes(self) -> list[str]:
        """For the mesh of a result."""
        return list(dict.fromkeys(_words(*miss) for miss in self._misses()))

    def search_notes(self) -> list[str]:
        """For the coarsest mesh of a run whose finest one misses nothing."""
        return [
            f"The {name}'s data have a narrow peak, dip or strip near {_place(needle)}, which the "
            "run's coarsest mesh misses. The search of auto begins there, so it may put the "
            "support in the wrong place. Compare with --method dc, which works on the finest mesh."
            for name, needle, _ in self._misses()[:1]
        ]

    def _misses(self) -> list[tuple[str, Needle, float]]:
        """Each with its form's name, and the width of the range that is seen around it."""
        misses = []
        for name, form in forms(self._problem):
            # What cannot be enclosed is left to the comparison with a finer rule.
            with suppress(RecursionError):
                for formula, places in () if name == "misfit" else self._formulas(form):
                    with suppress(Unsuitable):
                        if (miss := self._miss(formula, places)) is not None:
                            misses.append((name, *miss))
        return misses

    def _formulas(self, form: ufl.Form) -> Iterator[tuple[Expr, _Places]]:
        """Each with all the groups over which it is integrated."""
        uses: dict[tuple[Expr, str], list[Integral]] = {}
        for integral in form.integrals():
            kind = integral.integral_type()
            is_listed = not isinstance(integral.subdomain_data(), MeshTags | None)
            has_extent = kind == "cell" or (kind == "exterior_facet" and self._space.dim > 1)
            for formula in formulas(integral.integrand()) if has_extent and not is_listed else ():
                uses.setdefault((formula, kind), []).append(integral)
        for (formula, _), integrals in uses.items():
            yield formula, self._places(integrals)

    def _places(self, integrals: list[Integral]) -> _Places:
        corners = self._space.cells
        facets = self._assembler.facets
        if integrals[0].integral_type() == "cell":
            cells = np.flatnonzero(np.any([self._cells_of(each) for each in integrals], axis=0))
            nodes = corners[cells]
        else:
            covered = np.array([facets.covered(each) for each in integrals]).any(axis=0)
            cells, sides = np.nonzero(covered[facets.of_cells])
            nodes = facet_corners(corners[cells], sides)
        fixed = (rules.with_fixed_rule(each, degree_limit(self._problem)) for each in integrals)
        return _Places(nodes, cells, min((_rule(each, nodes.shape[1]) for each in fixed), key=len))

    def _cells_of(self, integral: Integral) -> Mask:
        count = len(self._space.cells)
        tags = integral.subdomain_data()
        if integral.subdomain_id() == "everywhere":
            return np.ones(count, dtype=bool)
        return np.isin(np.arange(count), tags.indices[tags.values == integral.subdomain_id()])

    def _miss(self, formula: Expr, places: _Places) -> tuple[Needle, float] | None:
        variables = self._assembler.variables
        time = self._problem.time
        times = variables.times[:1]
        if time and time.t in extract_constants(formula):
            times = np.unique(np.quantile(time.times, np.linspace(0, 1, TIMES), method="nearest"))
        found = []
        mass = 0.0
        notable = 0.0
        for t in times:
            with variables.users_clock_at(t), np.errstate(all="ignore"):
                needle, seen, least = self._search(formula, places)
            found.append((needle, seen))
            mass += parallel.total(self._comm, needle.mass)
            notable += least
        if not mass > notable:
            return None
        everyones = (pair for pairs in self._comm.allgather(found) for pair in pairs)
        return max(everyones, key=lambda pair: pair[0].height)

    def _search(self, formula: Expr, places: _Places) -> tuple[Needle, float, float]:
        """This rank's needle, the width of the range that is seen around it, and the mass that
        would be notable."""
        comm = self._comm
        mean, variation, measure = self._variation(formula, places)
        rough = self._rough(formula, places, ROUGH * variation / measure if measure else 0.0)
        if not parallel.anywhere(comm, rough):
            return Needle(), 0.0, NOTABLE * variation
        cells = np.zeros(len(self._space.cells), dtype=bool)
        cells[places.cells[rough]] = True
        near = self._vertices.sites_at(self._vertices.nodes_of(cells))[places.cells]
        values = self._sampled(formula, places, near)
        seen = np.abs(values - mean).mean(axis=0) @ self._sizes(places.nodes[near])
        notable = NOTABLE * max(variation, parallel.total(comm, seen))
        ranges = self._around(values, places.cells[near])
        low, high = (end[places.cells[rough]] for end in ranges)
        margin = MARGIN * (high - low)
        parts = self._parts(places.nodes[rough])
        needle = Needle()
        if len(parts):
            needle = find_needle(formula, parts, (low - margin, high + margin), notable / comm.size)
        return needle, float((high - low)[needle.owner]) if needle.mass else 0.0, notable

    def _variation(self, formula: Expr, places: _Places) -> tuple[float, float, float]:
        """From a sample: the formula's mean, the integral of its distance from that, and the
        measure. Each cell counts with the least that is certain, so that no needle adds to it."""
        comm = self._comm
        stride = len(places.nodes) // SAMPLE + 1
        parts = self._parts(places.nodes[::stride])
        sizes = stride * parts.sizes
        found = enclose(formula, parts.corners)
        measure = parallel.total(comm, sizes)
        nearest = np.nan_to_num(np.clip(0.0, found.low, found.high))
        mean = parallel.dot(comm, nearest, sizes) / (measure or 1.0)
        distances = np.nan_to_num(np.abs(np.clip(mean, found.low, found.high) - mean))
        return mean, parallel.dot(comm, distances + OFFSET * np.abs(nearest), sizes), measure

    def _rough(self, formula: Expr, places: _Places, radius: float) -> Mask:
        rough = np.ones(len(places.nodes), dtype=bool)
        if len(rough) > 4 * SAMPLE:
            rough = may_be_rough(formula, self._points, places.nodes, radius)
        for chunk in _chunks(rough):
            corners = self._parts(places.nodes[chunk]).corners
            rough[chunk] = enclose(formula, corners).radius > radius
        return rough

    def _sampled(self, formula: Expr, places: _Places, chosen: Mask) -> Floats:
        """By quadrature point and simplex."""
        values: list[Floats] = [np.zeros((len(places.rule), 0))]
        for chunk in _chunks(chosen):
            points = (places.rule @ self._points[places.nodes[chunk]]).T
            found = enclose(formula, points.reshape(len(points), 1, -1))
            values.append(np.nan_to_num(found.low).reshape(len(places.rule), -1))
        return np.hstack(values)

    def _around(self, values: Floats, cells: NDArray) -> Range:
        """For each cell, the range of these values in the cells that it touches."""
        ends = []
        marked = np.zeros(len(self._space.cells), dtype=bool)
        marked[cells] = True
        for sign in (-1, 1):
            floor = parallel.smallest(self._comm, sign * values)
            highest = np.zeros(len(marked))
            np.maximum.at(highest, cells, (sign * values).max(axis=0) - floor)
            spread = self._vertices.site_maxima(self._vertices.node_maxima(highest, marked), marked)
            ends.append(sign * (spread + floor))
        return ends[0], ends[1]

    def _parts(self, nodes: NDArray) -> Subdivision:
        return Subdivision.whole(self._points[nodes], self._sizes(nodes))

    def _sizes(self, nodes: NDArray) -> Floats:
        corners = np.arange(nodes.size).reshape(nodes.shape)
        return cell_measures(self._space.points[nodes.ravel()], corners)


def _chunks(chosen: Mask) -> list[NDArray]:
    numbers = np.flatnonzero(chosen)
    return [numbers[first : first + CHUNK] for first in range(0, len(numbers), CHUNK)]


def _rule(integral: Integral, corners: int) -> Floats:
    metadata = integral.metadata()
    if metadata.get("quadrature_rule") == "vertex":
        return np.eye(corners)
    if metadata.get("quadrature_rule") == "custom":
        return barycentric(np.asarray(metadata["quadrature_points"]))
    cell = basix.CellType[{2: "interval", 3: "triangle", 4: "tetrahedron"}[corners]]
    kind = basix.quadrature.string_to_type(metadata.get("quadrature_rule", "default"))
    points, _ = basix.make_quadrature(cell, metadata["quadrature_degree"], kind)
    return barycentric(np.asarray(points))


def _place(needle: Needle) -> str:
    digits = 1 - int(np.floor(np.log10(needle.width)))
    return f"({', '.join(f'{round(x, digits) + 0:.10g}' for x in needle.place)})"


def _words(name: str, needle: Needle, seen: float) -> str:
    share = "none" if seen < 1e-3 * needle.height else "too little"
    advice = f"Use cells of a size of {needle.width / 2:.1g} there, as a graded mesh can have."
    if name == "equation":
        advice += " If it is a source at a point, give it as app.PointLoads."
    return (
        f"The {name}'s data have a narrow peak, dip or strip near {_place(needle)}, and the "
        f"quadrature sees {share} of it, so the result may be far off. {advice}"
    )
