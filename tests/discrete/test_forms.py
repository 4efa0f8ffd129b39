"""Whatever a form says is honoured, or refused by name."""

import math

from mpi4py import MPI

import numpy as np
import pytest
import skfem
import ufl
from dolfinx import fem, mesh
from tools import level_of
from ufl import conditional, ds, dx, grad, inner, sin

import app


def halved_square(comm, n=4):
    """Cell groups a and b beside the facet group middle, and the groups left and right."""
    square = mesh.create_unit_square(comm, n, n, ghost_mode=mesh.GhostMode.none)
    cells = np.arange(square.topology.index_map(2).size_local, dtype=np.int32)
    sides = 1 + (mesh.compute_midpoints(square, 2, cells)[:, 0] > 0.5)
    lines = mesh.locate_entities(square, 1, lambda x: np.isclose(np.sin(2 * np.pi * x[0]), 0))
    square.topology.create_connectivity(1, 2)
    places = 3 + np.round(2 * mesh.compute_midpoints(square, 1, lines)[:, 0])
    return app.Domain(
        square,
        mesh.meshtags(square, 2, cells, sides.astype(np.int32)),
        mesh.meshtags(square, 1, lines, places.astype(np.int32)),
        {"a": 1, "b": 2, "left": 3, "middle": 4, "right": 5},
    )


def energy(terms, **more):
    def define(domain):
        u = domain.function()
        return app.Problem(u, inner(grad(u), grad(u)) / 2 * dx + terms(u, domain), **more)

    return define


def control(term=lambda u, y, v, d: y * v * dx, cost=lambda u, y, d: y**2 * dx, **more):
    def define(domain):
        u, y, v = domain.function("u"), domain.function("y"), domain.test_function()
        equation = (inner(grad(y), grad(v)) - u * v) * dx + term(u, y, v, domain)
        objective = ((y - 1) ** 2 + 1e-3 * u**2) * dx + cost(u, y, domain)
        return app.Problem(u, objective, state=y, **{"equation": equation} | more)

    return define


# The grammar. Each entry works on UFL and on NumPy, and has its polynomial degree.
COEFFICIENTS = [
    (lambda x, _: 1.5, 0),
    (lambda x, _: 1 + x[0] + x[1], 1),
    (lambda x, _: 1 + x[0] * x[1], 2),
    (lambda x, m: 2 + m.sin(3 * x[0]), 9),
]
TERMS = [
    (lambda u, g, _: g[0] ** 2 + g[1] ** 2, 0),
    (lambda u, g, _: (g[0] ** 2 + g[1] ** 2) ** 2, 0),
    (lambda u, g, _: -u, 1),
    (lambda u, g, _: u**2, 2),
    (lambda u, g, _: u**4, 4),
    (lambda u, g, m: m.cosh(u), 9),
]
PLACES = ["dx", "dx", "dx", "a", "b", "ds", "right", "middle"]


def drawn(seed):
    random = np.random.default_rng(seed)
    for _ in range(4):
        place = random.choice(PLACES)
        on_facets = place in PLACES[5:]
        yield COEFFICIENTS[random.integers(4)], TERMS[random.integers(2 * on_facets, 6)], place


def in_ufl(seed, u, domain):
    measures = {"dx": dx, "ds": ds} | {name: domain.dx(name) for name in "ab"}
    total = 0
    for (coefficient, p), (term, q), place in drawn(seed):
        measure = measures[place] if place in measures else domain.ds(place)
        measure = measure if p + q <= 4 else measure(degree=12)
        total += coefficient(domain.x, ufl) * term(u, grad(u), ufl) * measure
    return total


def in_skfem(seed, points, cells, u):
    triangles, linear = skfem.MeshTri(points.T.copy(), cells.T.copy()), skfem.ElementTriP1()
    cells_in = {"dx": None, "a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5}
    facets_in = {"ds": None, "right": lambda x: x[0] == 1, "middle": lambda x: x[0] == 0.5}
    whole = skfem.Basis(triangles, linear, intorder=12)
    total = whole.dx.ravel() @ sum(part**2 for part in _jet(whole, u)[1]).ravel() / 2
    for (coefficient, _), (term, _), place in drawn(seed):
        if place in cells_in:
            basis = skfem.Basis(triangles, linear, intorder=12, elements=cells_in[place])
        else:
            basis = skfem.FacetBasis(triangles, linear, intorder=12, facets=facets_in[place])
        x = np.asarray(basis.global_coordinates())
        total += (basis.dx * coefficient(x, np) * term(*_jet(basis, u), np)).sum()
    return total


def _jet(basis, u):
    real, imaginary = basis.interpolate(u.real), basis.interpolate(u.imag)
    return np.asarray(real) + 1j * np.asarray(imaginary), real.grad + 1j * imaginary.grad


@pytest.mark.parametrize("seed", range(8))
def test_random_forms_agree_with_scikit_fem(seed):
    define = energy(lambda u, domain: in_ufl(seed, u, domain), dirichlet="left")
    with level_of(define, halved_square(MPI.COMM_SELF)) as level:
        objective, space = level.objective, level.space
        u, d, e = np.random.default_rng(seed).uniform(-0.5, 0.5, (3, space.owned))
        point = objective.evaluate(u)
        curvature = objective.hessian_times(point, d) @ e

    def slope(at):  # by a complex step, which is exact
        return in_skfem(seed, space.points[:, :2], space.cells, at + 1e-30j * d).imag / 1e-30

    value = in_skfem(seed, space.points[:, :2], space.cells, u + 0j).real
    assert point.value == pytest.approx(value, rel=1e-9)
    assert point.gradient @ d == pytest.approx(slope(u), rel=1e-8)
    assert curvature == pytest.approx((slope(u + 1e-5 * e) - slope(u - 1e-5 * e)) / 2e-5, rel=1e-5)


def two_rules(domain, split):
    u, x = domain.function(), domain.x[0]
    terms = [(1 + x) * inner(grad(u), grad(u)) / 2, sin(20 * x) * u]
    return app.Problem(u, sum(t * dx for t in terms) if split else sum(terms) * dx, K=1)


def test_a_sum_of_integrals_is_the_integral_of_the_sum():
    whole, split = (app.solve(two_rules, n=6, parameters={"split": s}) for s in (False, True))
    assert split.objective == pytest.approx(whole.objective, rel=1e-12)


def test_lumped_terms_may_stand_apart():
    lumped = ds(scheme="vertex")
    apart = energy(lambda u, _: 5 * u**2 * lumped - u * lumped, dirichlet=[], K=1)
    assert app.solve(apart, n=4).objective == pytest.approx(-4 / 20)  # u = 1/10 all over


def solve_with_a_stale_constant(define_with, before, after, **options):
    """The solver has assembled its matrices with one value, and the check sees the other."""
    constants = []

    def define(domain):
        constants.append(domain.constant(before))
        return define_with(constants[-1])(domain)

    def change(_):
        for constant in constants:
            constant.value = after

    return app.solve(define, n=4, method="dc", callback=change, **options)


def test_the_check_catches_a_wrong_value():
    with pytest.raises(app.SolverError, match="own forms: the objective is"):
        solve_with_a_stale_constant(lambda c: energy(lambda u, d: -c * u * dx), 1, 1.00001, K=1)


@pytest.mark.mpi
def test_the_check_catches_a_term_lost_from_the_equation():
    def define_with(c):
        return control(lambda u, y, v, d: c * y * v * ds, dirichlet="left")

    with pytest.raises(app.SolverError, match="the equation of y has a residual"):
        solve_with_a_stale_constant(define_with, 0, 1e-3, K=1)


def test_coarse_quadrature_gets_a_note():
    def define(domain, rule=dx):
        return energy(lambda u, d: -conditional(d.x[0] < 0.3, 1, 0) * u * rule)(domain)

    notes = app.solve(define, n=4, K=1).summary["notes"]
    assert sum("Finer quadrature would change" in note for note in notes) == 1
    notes = app.solve(define, n=4, K=1, parameters={"rule": dx(degree=5)}).summary["notes"]
    assert not any("quadrature" in note for note in notes)


@pytest.mark.mpi
@pytest.mark.parametrize("refine", [0, 1])
def test_a_line_load_inside(comm, refine):
    """The solution is a tent, which the mesh holds exactly. The group right is held."""
    define = energy(lambda u, d: -u * d.ds("middle", "right"), dirichlet=["left", "right"], K=1)
    result = app.solve(define, halved_square(comm), refine=refine)
    assert result.objective == pytest.approx(-1 / 8)
    assert "over ds('right') has no effect" in result.summary["notes"][0]


@pytest.mark.mpi
def test_a_line_of_sensors_and_of_sources_inside(comm):
    """-y'' = u on the middle line gives y = u / 4 there: minimise (u/4 - 1)^2 + u^2."""

    def define(domain):
        line = domain.ds("middle")
        u = domain.function("u", degree=0, on=line)
        y, v = domain.function("y"), domain.test_function()
        equation = inner(grad(y), grad(v)) * dx - u * v * line
        cost = ((y - 1) ** 2 + u**2) * line
        return app.Problem(u, cost, K=1, state=y, equation=equation, dirichlet=["left", "right"])

    assert app.solve(define, halved_square(comm), refine=1).objective == pytest.approx(16 / 17)


def test_terms_without_effect_get_a_note():
    def notes(define):
        found = app.solve(define, halved_square(MPI.COMM_SELF), K=1).summary["notes"]
        return " ".join(note for note in found if "no effect" in note)

    def own_tags(u, domain):
        tags = domain.dx("a").subdomain_data()
        return -u * dx + u**2 * ufl.dx(7, subdomain_data=tags)

    assert "objective's term over ds has" in notes(energy(lambda u, _: -u * dx - u * ds))
    assert "dx(7) has no effect: it covers nothing" in notes(energy(own_tags))
    assert "equation's term over ds('right')" in notes(
        control(lambda u, y, v, d: v * d.ds("right"))
    )
    assert not notes(energy(lambda u, _: -u * dx - u * ds, dirichlet="left"))
    assert not notes(energy(lambda u, _: -u * dx + grad(u)[0] ** 2 * ds))


def stepped(step):
    return energy(lambda u, d: (step(u, d) - u) * dx)


@pytest.mark.parametrize(
    "define",
    [
        stepped(lambda u, _: conditional(ufl.ne(u, 0), 1, 0)),
        stepped(lambda u, _: conditional(u**2 > 0, 1e-6, 0) + u**4),
        stepped(lambda u, _: ufl.sign(u - 1e-7)),
        stepped(lambda u, d: conditional(u > 3e4 * d.x[0], u**2, 0)),
        stepped(lambda u, _: conditional(inner(grad(u), grad(u)) > 4, u, 0)),
        stepped(lambda u, _: conditional(ufl.And(u > 1, u < 2), 1, 0) + conditional(u > 1.5, 1, 0)),
        control(lambda u, y, v, _: conditional(y > 0.2, 30, 0) * v * dx),
        control(lambda u, y, v, _: conditional(y > u, y, 0) * v * ds),
        control(cost=lambda u, y, _: ufl.sign(y) * dx),
    ],
)
def test_steps_are_refused(define):
    with pytest.raises(app.InputError, match="has a step where"):
        app.solve(define, n=4)


def test_a_smooth_switch_is_no_step():
    def solve(term):
        return app.solve(stepped(term), n=4, K=1).objective

    switched = solve(lambda u, _: conditional(u > 0.01, 99 * (u - 0.01) ** 2, 0))
    assert switched == pytest.approx(solve(lambda u, _: 99 * ufl.max_value(u - 0.01, 0) ** 2))
    assert switched > 0.9 * solve(lambda u, _: 0)


def with_equation(write):
    def define(domain):
        u, y, v = domain.function("u"), domain.function("y"), domain.test_function()
        trial = ufl.TrialFunction(y.function_space)
        return app.Problem(u, (u**2 + y**2) * dx, state=y, equation=write(u, y, v, trial))

    return define


def plain_function(domain):
    return fem.Function(domain.function().function_space)


@pytest.mark.parametrize(
    ("define", "cause"),
    [
        (with_equation(lambda u, y, v, t: t * v * dx == u * v * dx), "a - L"),
        (with_equation(lambda u, y, v, t: (y - u) * v * dx == 0), "pass F itself"),
        (with_equation(lambda u, y, v, t: (t - u) * v * dx), "trial function"),
        (with_equation(lambda *_: None), "has no equation"),
        (with_equation(lambda u, y, v, t: (y - u) * v * dx + v((0, 0)) * dx), "at a point"),
        (stepped(lambda u, d: np.sin(d.x[0]) * u), "NumPy's sin"),
        (stepped(lambda u, d: math.sin(d.x[0]) * u), "from ufl import"),
        (stepped(lambda u, d: math.exp(2 * u)), "from ufl import"),
        (stepped(lambda u, d: max(u, 0) ** 2), "max_value"),
        (stepped(lambda u, d: u ^ 2), r"u\*\*2"),
        (stepped(lambda u, d: (u - 1)((0.3, 0.3))), "Sensors"),
        (stepped(lambda u, d: plain_function(d)((0.3, 0.3)) * u), "Sensors"),
        (stepped(lambda u, d: math.sin(d.time(1, 2).t) * u), "no number"),
        (stepped(lambda u, d: d.time(1, 2).t * u), "Pass it as time="),
        (energy(lambda u, _: u * dx / 2), "cannot be divided"),
        (energy(lambda u, _: (u * dx) ** 2), "under the integral"),
        (energy(lambda u, _: u**2), "dx or ds"),
        (energy(lambda u, d: ufl.FacetNormal(d.mesh)[0] * u * d.ds("middle")), "no outward normal"),
        (lambda d: app.Problem(u := d.function(), u**2 * dx, bounds=(0, u)), "given data"),
    ],
)
def test_slips_are_named(define, cause):
    with pytest.raises(app.InputError, match=cause):
        app.solve(define, halved_square(MPI.COMM_SELF))


def test_none_is_an_open_end():
    def solve(bounds):
        define = energy(lambda u, d: (d.x[0] - 0.3) * u * dx, bounds=bounds)
        return app.solve(define, n=6, K=1).objective

    assert solve(None) == solve((None, None)) == solve((-math.inf, math.inf))
    assert solve((0, None)) == solve((0, math.inf)) > solve(None) / 2


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "cp1252"])
def test_a_problem_file_in_any_usual_encoding(tmp_path, encoding):
    text = (
        "# Länge\r\nfrom ufl import dx\r\nimport app\r\ndef define(domain):\r\n"
        "    return app.Problem(u := domain.function(), (u**2 - u) * dx, 1, dirichlet=[])\r\n"
    )
    (tmp_path / "mine.py").write_bytes(text.encode(encoding))
    assert app.solve(tmp_path / "mine.py", n=2).objective == pytest.approx(-1 / 4)


def test_a_small_misfit_between_large_values_keeps_its_digits():
    def define(domain, offset):
        u, y, v = domain.function("u"), domain.function("y"), domain.test_function()
        wall = domain.constant(offset)
        cost = ((y - wall - 0.01) ** 2 + 1e-4 * u**2) * dx
        equation = (inner(grad(y), grad(v)) - u * v) * dx
        held = {("left", "right"): wall}
        return app.Problem(u, cost, K=1, state=y, equation=equation, state_dirichlet=held)

    kelvin, celsius = (app.solve(define, n=8, parameters={"offset": t}) for t in (293.15, 0))
    assert kelvin.objective == pytest.approx(celsius.objective, rel=1e-8)
