"""Boundary and initial values in any element, and the equations that are refused."""

from dataclasses import replace
from functools import partial

import elements
import numpy as np
import pytest
import ufl
from basix.ufl import element, enriched_element, mixed_element
from dolfinx import fem
from tools import level_of
from ufl import as_matrix, as_vector, dx, grad, inner, pi, sin, split

import app
from app.discrete.assembly.values import sampled
from app.discrete.states.parts import StatePart
from app.discrete.states.values import StateBoundary, given_state
from app.discrete.unknowns.functions import functions
from app.problem.domain import groups_of

P1, P2, P3 = (element("Lagrange", "triangle", degree) for degree in (1, 2, 3))
VECTOR = element("Lagrange", "triangle", 2, shape=(2,))
ELEMENTS = {
    "cubic": P3,
    "symmetric": element("Lagrange", "triangle", 2, shape=(2, 2), symmetry=True),
    "nested": mixed_element([mixed_element([VECTOR, P1]), element("RT", "triangle", 2)]),
    "bubble": enriched_element([P1, element("Bubble", "triangle", 3)]),
    "curl": element("N1curl", "tetrahedron", 2),
}


def wave(x, shape):
    rows = [np.sin(x[0] + (1 + sum(index)) * x[1]) for index in np.ndindex(shape)]
    return np.array(rows)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ELEMENTS)
def test_values_are_those_that_dolfinx_interpolates(comm, name):
    dim = 3 if name == "curl" else 2
    with level_of(elements.quadratic, comm=comm, n=2, dim=dim) as level:
        domain, assembler = level.domain, level.assembler
        V = fem.functionspace(domain.mesh, ELEMENTS[name])
        root, expected = StatePart(V, V), fem.Function(V)
        targets = [expected]
        if name == "nested":
            targets = [expected.sub(0).sub(0), expected.sub(0).sub(1), expected.sub(1)]
        values = [partial(wave, shape=leaf.shape) for leaf in root.leaves]
        for target, value in zip(targets, values, strict=True):
            target.interpolate(value)
        owned = expected.x.array[: len(root.leaves[0].mask)]
        given = (values[:2], values[2]) if name == "nested" else values[0]
        for value in (given, expected):
            assert given_state(assembler, "y", root, value, 0.0)[0] == pytest.approx(
                owned, abs=1e-12
            )
        boundary = StateBoundary(assembler, "y", root, [], {"left": given})
        left = groups_of(domain).facets(["left"])
        held = fem.dirichletbc(expected, fem.locate_dofs_topological(V, dim - 1, left))
        dofs, count = held.dof_indices()
        assert np.flatnonzero(boundary.fixed).tolist() == sorted(dofs[:count])
        assert boundary.values(0) == pytest.approx(owned * boundary.fixed, abs=1e-12)


@pytest.mark.mpi
def test_a_linear_state_averages_a_jump_as_an_unknown_does(comm):
    with level_of(elements.quadratic, comm=comm, n=5) as level:
        y, assembler = level.domain.function("y"), level.assembler
        steps = fem.Function(level.problem.u.function_space)
        steps.interpolate(lambda x: np.sin(9 * x[0] + 7 * x[1]))
        root = StatePart(y.function_space, y.function_space)
        boundary = StateBoundary(assembler, "y", root, [], {"top": steps})
        v, lumped = ufl.TestFunction(y.function_space), ufl.dx(scheme="vertex", degree=1)
        total, size = (assembler.vector(x * v * lumped, y.function_space) for x in (steps, 1.0))
        (nodal,), _ = sampled(assembler, y, steps, "steps")
        assert nodal == pytest.approx(total / size)
        expected = nodal * boundary.fixed
        assert boundary.values(0) == pytest.approx(expected, abs=1e-14)


def at_rest(problem, **options):
    with level_of(problem, **({"n": 4} | options)) as level:
        origin = level.objective.origin
        level.discretisation.verify(origin)
        return functions(level, origin)["state"], level.notes()


def channel(domain, spell, outlet=()):
    profile = as_vector([domain.x[1] * (1 - domain.x[1]), 0])
    held = {"top": 0, "bottom": 0} | dict.fromkeys(["left", *outlet], spell(profile))
    return elements.stokes(domain, state_dirichlet=held)


@pytest.mark.parametrize(
    ("spell", "outlet"),
    [
        (lambda profile: profile, []),
        (lambda profile: (profile, None), ["right"]),
        (lambda profile: ((profile[0], 0), None), []),
        (lambda _: (lambda x: [x[1] * (1 - x[1]), 0 * x[1]], None), []),
    ],
)
def test_poiseuilles_flow(spell, outlet):
    w, notes = at_rest(partial(channel, spell=spell, outlet=outlet))
    y, p = (w.sub(index).collapse() for index in (0, 1))
    height = y.function_space.tabulate_dof_coordinates()[:, 1]
    assert y.x.array[::2] == pytest.approx(height * (1 - height), abs=1e-12)
    x = p.function_space.tabulate_dof_coordinates()[:, 0]
    assert p.x.array == pytest.approx((1 if outlet else 2) - 2 * x, abs=1e-10)
    assert any("mean is zero" in note for note in notes) == bool(outlet)


def test_what_interpolation_loses_of_a_flow_is_made_up():
    def problem(domain):
        y = domain.x[1]
        held = {"left": (as_vector([sin(pi * y) * pi / 2, 0]), None), "top": 0, "bottom": 0}
        held["right"] = as_vector([6 * y * (1 - y), 0])
        return elements.stokes(domain, state_dirichlet=held)

    assert any("scaled" in note for note in at_rest(problem)[1])


@pytest.mark.mpi
def test_values_follow_the_time(comm):
    """The state (t + x^2, y) is quadratic in space and linear in time, and so exact."""

    def problem(domain):
        u, y = domain.function("u", 0), domain.function("y", 2, (2,))
        v, time, x = domain.test_function(y), domain.time(1.0, 3), domain.x
        exact = as_vector([time.t + x[0] ** 2, x[1]])
        rate = inner(y - time.previous(y), v) / time.dt
        return app.Problem(
            u,
            ((y - exact) ** 2 + u**2) * dx,
            state=y,
            equation=(rate + inner(grad(y), grad(v)) + (1 - u) * v[0]) * dx,
            time=time,
            initial=exact,
            state_dirichlet={"right": (exact[0], None), "top": (None, 1), "bottom": (None, 0)},
        )

    with level_of(problem, comm=comm, n=3) as level:
        assert level.objective.origin.value == pytest.approx(0, abs=1e-13)


def with_source(domain):
    problem = elements.stokes(domain)
    q = split(domain.test_function(problem.state))[1]
    return replace(problem, equation=problem.equation + problem.u[0] * q * dx)


def dead_end(domain):
    problem = channel(domain, lambda profile: profile)
    return replace(problem, state_dirichlet=problem.state_dirichlet | {"right": 0})


def held(kind, values, **more):
    return partial(getattr(elements, kind), state_dirichlet=values, **more)


REFUSED = [
    ("different elements.*None", partial(elements.stokes, order=1)),
    ("components of one part, or all", held("stokes", {"left": (1, 0)})),
    ("would hold a multiplier", held("stokes", {"left": as_vector([1, 0, 0])})),
    ("fits none", held("stokes", {"left": as_matrix([[1, 0], [0, 1]])})),
    ("fits several", lambda d: elements.helmholtz(d, state_dirichlet={"left": d.x[1]})),
    ("has the shape .3,., and needs .2,.", held("elastic", {"left": (0, 0, None)})),
    ("number, UFL or a function", held("elastic", {"left": "0"})),
    ("must take points", held("elastic", {"left": lambda x: x[0]})),
    ("normal or the tangential", held("darcy", {"left": 1})),
    ("cannot leave a component", held("darcy", {"left": ((1, None), None)})),
    ("'left' has no coefficient", held("darcy", {"left": (None, 0)})),
    ("'left' has no coefficient", held("discontinuous", {"left": 0})),
    ("'left' has no coefficient", partial(elements.discontinuous, dirichlet="left")),
    ("no boundary group 'lft'", held("discontinuous", {}, dirichlet="lft")),
    ("no boundary group 'lft'", held("elastic", {"lft": None})),
    ("add up to 0.167", dead_end),
    ("no solution for most u", with_source),
    ("no solution for most u", held("darcy", None)),
    ("singular", held("quadratic", {})),
    ("singular", held("elastic", {})),
    ("singular", held("elastic", {"left": (0, None)})),
    ("singular", held("elastic", {"left": (None, 0), "bottom": (0, None)})),
    ("singular", held("stokes", {})),
    ("singular", held("helmholtz", {}, k=0.0)),
    ("singular", held("navier_stokes", {})),
]


@pytest.mark.mpi
@pytest.mark.parametrize(("message", "problem"), REFUSED)
def test_refusals(comm, message, problem):
    with pytest.raises(app.InputError, match=message):
        at_rest(problem, comm=comm)


@pytest.mark.mpi
@pytest.mark.parametrize("problem", [held("quadratic", {}), held("elastic", {"left": (0, None)})])
def test_iterating_hides_no_singular_matrix(comm, problem):
    with pytest.raises(app.InputError, match="singular"):
        at_rest(problem, comm=comm, n=20, discrete=elements.iterating())
