"""UFL forms in a problem's variables, assembled with their first and second derivatives."""

from collections.abc import Iterator, Sequence

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import has_type
from ufl.classes import Integral

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import InputError
from app.discrete.assembly.facets import Facets
from app.discrete.assembly.space import Space
from app.discrete.assembly.variables import Stack, Variables, gathered, owned_size
from app.discrete.unknowns.sites import Sites
from app.forms import rules
from app.forms.compile import compile_form
from app.forms.confine import confined
from app.forms.powers import Powers
from app.numerics.matrix import Matrix, Owner, added, empty, joined
from app.problem.domain import Domain
from app.problem.problem import Problem

type Column = list[ufl.Form]
"""A linear form on a stack: one for each of its functions."""
type Blocks = list[list[ufl.Form]]
"""A bilinear form on two stacks."""


def degree_limit(problem: Problem) -> int:
    """Of the default quadrature: 4 for linear elements, far more accurate than these are."""
    return 2 * max([1, *(y.ufl_element().embedded_superdegree for y in problem.states)]) + 2


def differentiate(form: ufl.Form, stack: Stack) -> Column:
    return [
        expand_derivatives(ufl.derivative(form, f)) if f in form.coefficients() else ufl.Form([])
        for f in stack.functions
    ]


class Assembler:
    """Assembles in private copies of the problem's functions, which stay as they are."""

    def __init__(self, problem: Problem, domain: Domain, space: Space) -> None:
        self.problem = problem
        self.domain = domain
        self.space = space
        self.comm = space.comm
        self.facets = Facets(space.mesh)
        self.sites = Sites(space, self.facets, getattr(problem.unknowns[0], "on", None))
        self.variables = Variables(problem, self.sites)
        self._limit = degree_limit(problem)
        self.powers = Powers(space.mesh, self.variables.functions)
        self._compiled: dict[int, tuple[ufl.Form, list[fem.Form]]] = {}
        self._confined: dict[int, list[fem.Form]] = {}
        self._cells: Mask | None = None

    def confine(self, cells: Mask | None) -> None:
        """Vectors and matrices will be right only at the nodes that these cells enclose."""
        self._cells = cells
        self._confined = {}

    def adopt(self, form: ufl.Form) -> ufl.Form:
        fixed = (rules.with_fixed_rule(integral, self._limit) for integral in form.integrals())
        placed = ufl.Form([part for integral in fixed for part in self._place(integral)])
        return ufl.replace(placed, self.variables.copies)

    def scalar(self, form: ufl.Form) -> float:
        return parallel.total(self.comm, [fem.assemble_scalar(f) for f in self._compile(form)])

    def vector(self, form: ufl.Form, V: fem.FunctionSpace) -> Floats:
        total = np.zeros(owned_size(V))
        for part in self._compile(form):
            total += gathered(fem.assemble_vector(part))
        return total

    def column(self, forms: Column, stack: Stack) -> Floats:
        spaces = (function.function_space for function in stack.functions)
        return np.concatenate([self.vector(f, V) for f, V in zip(forms, spaces, strict=True)])

    def matrix(
        self, forms: Blocks, rows: Stack, columns: Stack, reuse: Matrix | None = None
    ) -> Matrix:
        """With `reuse`, that matrix takes the new values."""
        if len(rows.sizes) == len(columns.sizes) == 1:
            parts = self._compile(forms[0][0])
            if reuse is not None and len(parts) == 1:
                reuse.mat.zeroEntries()
                petsc.assemble_matrix(reuse.mat, parts[0]).assemble()
                return reuse
            mat = self._sum(parts, rows.size, columns.size)
        else:
            with Owner() as scratch:
                blocks = [
                    [
                        scratch.own(self._sum(self._compile(form), height, width))
                        for form, width in zip(row, columns.sizes, strict=True)
                    ]
                    for row, height in zip(forms, rows.sizes, strict=True)
                ]
                mat = joined(self.comm, blocks)
        return Matrix(mat) if reuse is None else reuse.replace(mat)

    def _sum(self, parts: Sequence[fem.Form], height: int, width: int) -> PETSc.Mat:
        mats = [petsc.assemble_matrix(part, kind="aij") for part in parts]
        for mat in mats:
            mat.assemble()
        return added(mats) if mats else empty(self.comm, height, width)

    def _compile(self, form: ufl.Form) -> list[fem.Form]:
        if id(form) not in self._compiled:
            parts = rules.safe_parts(form)
            maps = self.sites.entity_maps
            self._compiled[id(form)] = form, [compile_form(p, self.comm, maps) for p in parts]
        whole = self._compiled[id(form)][1]
        if self._cells is None or not form.arguments():
            return whole
        if id(form) not in self._confined:
            self._confined[id(form)] = [confined(part, self._cells) for part in whole]
        return self._confined[id(form)]

    def _place(self, integral: Integral) -> Iterator[Integral]:
        """A `ds` covers the inner facets that it names too, and a boundary unknown its own."""
        if integral.integral_type() != "exterior_facet":
            yield integral
            return
        facets = self.facets
        sites = self.sites.facets
        covered = facets.covered(integral)
        unknowns = set(self.problem.unknowns)
        held = sites is not None and not unknowns.isdisjoint(extract_coefficients(integral))
        if covered is None and held:
            raise InputError("integrate an unknown on facets over ds or domain.ds(group).")
        if covered is None or not (held or facets.anywhere(covered & ~facets.outer)):
            yield integral
            return
        integrand = integral.integrand()
        regions = [(covered, integrand)]
        if held and sites is not None:
            without = ufl.replace(integrand, {u: ufl.zero(*u.ufl_shape) for u in unknowns})
            regions = [(covered & sites, integrand), (covered & ~sites, without)]
        for where, term in regions:
            for part, share in ((where & facets.outer, 1.0), (where & ~facets.outer, 0.5)):
                if facets.anywhere(part) and not isinstance(term, ufl.classes.Zero):
                    if share < 1 and has_type(term, ufl.FacetNormal):
                        raise InputError(
                            "a facet inside the domain has no outward normal. Integrate over "
                            "domain.dS(group), and choose a side with n('+')."
                        )
                    yield facets.from_each_side(integral.reconstruct(share * term), part)
