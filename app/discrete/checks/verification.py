"""Checking a solution against the user's own forms.

Each integral is compiled on its own, as it was written and in the user's functions. Nothing here is
differentiated or taken from a matrix, so a term that the solver lost or changed shows.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle

import numpy as np
import ufl
from dolfinx import fem
from ufl.classes import Integral

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import SolverError
from app.discrete.assembly.assembler import Assembler, degree_limit
from app.discrete.assembly.dependence import variables_of
from app.discrete.assembly.variables import Frame, gathered
from app.discrete.objectives.terms import Term
from app.discrete.states.equation import Equation
from app.discrete.unknowns.unknowns import Unknowns
from app.forms import rules
from app.forms.compile import compile_form
from app.forms.confine import confined
from app.protocols import Objective, Point

TOLERANCE = 1e-8  # of the size of the terms
NOTABLE = 5e-3  # a change by finer quadrature, relative to what the solution has gained
FINER = 4  # degrees of quadrature
_JITTER = 1e-3
_ROUND_OFF = 1e-13
_OFFSET = 0.01


class Verification:
    def __init__(
        self, unknowns: Unknowns, terms: Sequence[Term], equations: Sequence[Equation]
    ) -> None:
        assembler = unknowns.assembler
        self._problem = assembler.problem
        self._comm = assembler.comm
        self._variables = assembler.variables
        self._unknowns = unknowns
        # An unknown on facets is known only by its copy.
        in_cells = (f for f in variables_of(self._problem) if getattr(f, "on", None) is None)
        self._copies = {function: self._variables.copies[function] for function in in_cells}
        self._formless = [term for term in terms if term.written is None]
        self._forms = {t: _Written(t.written, assembler) for t in terms if t.written is not None}
        written = (_Written(form, assembler) for form in self._problem.equations)
        self._equations = dict(zip(equations, written, strict=True))

    def notes(self, point: Point, objective: Objective) -> list[str]:
        """Raises unless the forms have the point's value, and its states solve them."""
        frames = self._variables.frames(point.u, point.state)
        formless = objective.l1_term(point.u)
        for term in self._formless:
            for step in term.steps:
                formless += term.evaluate(frames[step], step, self._variables.zeros())
        value = point.value - formless
        gain = objective.gain(point)
        terms = []
        with self._restoring():
            for step, frame in enumerate(frames):
                self._move_to(frame, step)
                for form, weight in self._functionals(step):
                    terms += [weight * term for term in form.values()]
                if point.adjoint is not None:
                    self._check_states(frame, step)
            found = sum(terms)
            excess = abs(found - value) - TOLERANCE * (sum(map(abs, terms)) + abs(value) + gain)
            excess -= _ROUND_OFF * abs(formless)  # the digits that its subtraction costs
            if not (excess <= 0 or excess <= self._round_off(frames, found)):
                raise _mismatch(f"the objective is {found:.10g}, and the solver has {value:.10g}")
        change = self.finer_change(point)
        if abs(change) > NOTABLE * min(abs(found), gain or np.inf) > 0:
            degree = degree_limit(self._problem) + FINER
            return [
                f"Finer quadrature would change the objective by {change:.2g}: the data vary "
                f"within the cells. Use a finer mesh, or a rule such as dx(degree={degree})."
            ]
        return []

    def finer_change(self, point: Point) -> float:
        """What finer quadrature of the objective and the equations would add to the value."""
        cells = None
        if point.state is None and self._unknowns.assembler.sites.facets is None:
            # Outside its support, an energy is what it is for u = 0.
            incidence = self._unknowns.incidence
            cells = incidence.sites_at(incidence.active(point.u))
        change = 0.0
        adjoints = self._variables.frames(point.u, point.adjoint)
        with self._restoring():
            for step, frame in enumerate(self._variables.frames(point.u, point.state)):
                self._move_to(frame, step)
                change += sum(w * sum(f.finer_changes(cells)) for f, w in self._functionals(step))
                for equation, form in self._equations.items():
                    adjoint = equation.free * adjoints[step][equation.index]
                    change += sum(
                        parallel.dot(self._comm, adjoint, x) for x in form.finer_changes()
                    )
        return change

    def _functionals(self, step: int) -> list[tuple["_Written", float]]:
        return [(form, term.weight) for term, form in self._forms.items() if step in term.steps]

    def _round_off(self, frames: list[Frame], value: float) -> float:
        """A small misfit between large values, as of temperatures in kelvin, loses their digits.
        Shaking the variables shows the size of the terms that cancel."""
        shaken = 0.0
        for step, frame in enumerate(frames):
            self._move_to(self._shaken(frame, frame), step)
            shaken += sum(weight * sum(form.values()) for form, weight in self._functionals(step))
        return _ROUND_OFF * abs(shaken - value) / _JITTER**2

    def _check_states(self, frame: Frame, step: int) -> None:
        residuals = [np.sum(form.values(), axis=0) for form in self._equations.values()]
        # A residual's scale is how far it moves when the variables are shaken. An offset such as
        # 300 K counts only for the digits that it costs.
        sizes = [
            equation.space.variation(y) + _OFFSET * np.abs(y)
            for equation, y in zip(cycle(self._equations), frame[1:])
        ]
        self._move_to(self._shaken(frame, [frame[0], *sizes]), step)
        for (equation, form), unshaken in zip(self._equations.items(), residuals, strict=True):
            free = equation.free
            moved = np.abs(sum(form.values()) - unshaken)
            residual = unshaken - sum(term.vector(step) for term in equation.point_loads)
            scale = parallel.largest(self._comm, moved[free & np.isfinite(moved)]) / _JITTER
            size = parallel.largest(self._comm, np.nan_to_num(np.abs(residual[free]), nan=np.inf))
            if not size <= TOLERANCE / 10 * scale:
                raise _mismatch(
                    f"the equation of {equation.space.name} has a residual of {size:.2g}"
                )

    def _shaken(self, frame: Frame, sizes: Frame) -> Frame:
        random = np.random.default_rng(self._comm.rank)
        # Equal factors, as a few signs often are, would leave a linear equation solved.
        shakes = (random.choice([-1, 1], len(x)) * random.uniform(0.5, 1.5, len(x)) for x in frame)
        return [
            x + _JITTER * size * shake for x, size, shake in zip(frame, sizes, shakes, strict=True)
        ]

    def _move_to(self, frame: Frame, step: int) -> None:
        self._variables.move_to(frame, step)
        for own, copy in self._copies.items():
            own.x.array[:] = copy.x.array
        if self._problem.time:
            self._problem.time.t.value = self._variables.times[step]

    @contextmanager
    def _restoring(self) -> Iterator[None]:
        """The user's functions are left as they were."""
        arrays = [function.x.array for function in self._copies]
        kept = [array.copy() for array in arrays]
        try:
            with self._variables.users_clock_at(0.0):
                yield
        finally:
            for array, values in zip(arrays, kept, strict=True):
                array[...] = values


class _Written:
    """The integrals of a form, each with the documented rule and, unless exact, a finer one."""

    def __init__(self, form: ufl.Form, assembler: Assembler) -> None:
        self._assembler = assembler
        self._comm = assembler.comm
        self._parts: list[tuple[float, fem.Form, fem.Form | None]] = []
        on_facets = [u for u in assembler.problem.unknowns if getattr(u, "on", None) is not None]
        for given in form.integrals():
            fixed = rules.with_fixed_rule(given, degree_limit(assembler.problem))
            rough = not (rules.has_own_rule(given) or rules.is_exact(given, fixed))
            degree = fixed.metadata().get("quadrature_degree", 0) + FINER
            for share, integral in self._sides(fixed, on_facets):
                finer = self._compile(rules.with_degree(integral, degree)) if rough else None
                self._parts.append((share, self._compile(integral), finer))

    def values(self) -> list:
        return [share * self._assemble(form) for share, form, _ in self._parts]

    def finer_changes(self, cells: Mask | None = None) -> list:
        def value(form: fem.Form) -> float | Floats:
            return self._assemble(form if cells is None else confined(form, cells))

        return [
            share * (value(finer) - value(form))
            for share, form, finer in self._parts
            if finer is not None
        ]

    def _sides(self, integral: Integral, on_facets: list) -> Iterator[tuple[float, Integral]]:
        """DOLFINx's `ds` leaves out inner facets, and knows a boundary unknown on its submesh."""
        facets = self._assembler.facets
        copies = self._assembler.variables.copies
        if on_facets:
            integrand = ufl.replace(integral.integrand(), {u: copies[u] for u in on_facets})
            integral = integral.reconstruct(integrand)
        yield 1.0, integral
        covered = facets.covered(integral) if integral.integral_type() == "exterior_facet" else None
        if covered is not None and facets.anywhere(covered & ~facets.outer):
            yield 0.5, facets.from_each_side(integral, covered & ~facets.outer)

    def _compile(self, integral: Integral) -> fem.Form:
        return compile_form(ufl.Form([integral]), self._comm, self._assembler.sites.entity_maps)

    def _assemble(self, form: fem.Form) -> float | Floats:
        if form.rank == 0:
            return parallel.total(self._comm, fem.assemble_scalar(form))
        return gathered(fem.assemble_vector(form))


def _mismatch(what: str) -> SolverError:
    return SolverError(
        f"the solution fails its check against the problem's own forms: {what}. A term does not "
        "match its derivatives, as one with a step or a kink may not, or a solve was too inexact."
    )
