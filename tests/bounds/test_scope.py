"""A bound for the continuum is beaten by no finer run, and no other bound is called so."""

import math

import numpy as np
import pytest
import ufl
from dolfinx import fem
from tools import level_of, poisson, torsion
from ufl import dx, grad, inner

import app
from app.bounds import reading, scope
from app.bounds.cells import Cells
from app.bounds.energy import Energy
from app.core.errors import Unsuitable
from app.problem.domain import groups_of

DISC = 'SetFactory("OpenCASCADE"); Disk(1) = {0.5, 0.5, 0, 0.5};'
TRIANGLE = """Point(1) = {0, 0, 0}; Point(2) = {1.4, 0, 0}; Point(3) = {0.2, 1.3, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 1};
Curve Loop(1) = {1:3}; Plane Surface(1) = {1};"""
LINE = {"dim": 1, "n": 24, "fit": False}


def load(x, c, lib):
    """A slope, a wave, a step, and a peak that may be far narrower than a cell."""
    peak = lib.exp(-sum((x[i] - c[7 + i]) ** 2 for i in range(len(x))) / c[6] ** 2)
    step = (lib.tanh((x[0] - c[4]) * 1e9) + 1) / 2
    wave = lib.sin(c[2] * x[0] + c[4])
    return 1 + c[0] * (x[0] - 2 * x[len(x) - 1]) + c[1] * wave + c[3] * step + c[5] * peak


def random_problem(rng, dim, notation, table):
    width = 10 ** rng.uniform(*[(-3.9, -3), (-2.0, -1.7)][dim - 1])
    height = rng.uniform(0.1, 0.3) * 0.15 ** (dim - 1) / width**dim
    numbers = [*rng.uniform([-0.2, 0, 3, -0.3, 0.2], [0.2, 0.3, 30, 0.3, 0.8]), height, width]
    numbers += list(rng.uniform(0.4, 0.5, 2))
    if notation == "table":
        x = np.reshape(np.meshgrid(*[np.linspace(0, 1.5, [6000, 150][dim - 1])] * dim), (dim, -1))
        header = ",".join([*"xy"[:dim], "g"])
        rows = np.column_stack([*x, load(x, numbers, np)])
        np.savetxt(table, rows, delimiter=",", header=header, comments="")

    def define(domain):
        u, x = domain.function(), domain.x
        x = ufl.variable(x) if notation == "variable" else x
        g = domain.field(table) if notation == "table" else load(x, domain.constant(numbers), ufl)
        if notation == "square":
            stiff = u.dx(ufl.i) * u.dx(ufl.i) / 2
            return app.Problem(u, (stiff + (u - g) ** 2 / 2 - u * u / 2 - g * g / 2) * dx)
        if notation == "derivative":
            w = ufl.variable(grad(u))
            return app.Problem(u, (ufl.dot(ufl.diff(inner(w, w) / 4, w), w) - g * u) * dx)
        return app.Problem(u, (inner(grad(u), grad(u)) / 2 - g * u) * dx)

    return define


RANDOM = [
    *((1, None, notation) for notation in ["plain"] * 5 + ["square", "table"]),
    (2, None, "variable"),
    (2, None, "derivative"),
    (2, TRIANGLE, "variable"),
    (2, DISC, "variable"),
    (2, TRIANGLE, "table"),
]


@pytest.mark.parametrize("seed", range(len(RANDOM)))
def test_no_finer_run_beats_a_bound_for_the_continuum(seed, tmp_path):
    rng, (dim, shape, notation) = np.random.default_rng(seed), RANDOM[seed]
    define = random_problem(rng, dim, notation, tmp_path / "g.csv")
    options = {"K": rng.uniform(0.05, 0.3) / dim, "fit": False}
    if shape is None:
        options["dim"] = dim
    else:
        options["mesh"] = tmp_path / "shape.geo"
        options["mesh"].write_text(shape)
    proof = app.solve(define, n=[24, 10][dim - 1], certify=0.9 if dim > 1 else 0.01, **options)
    proof = proof.certificate
    if notation == "table" or shape == DISC:
        assert proof["holds_for"] == "sampled"
        assert (scope.CURVED if shape == DISC else scope.FIELDS) in proof["assumes"]
        return
    # The coarse search of `auto` may miss the peak, and `dc` has none.
    options["n"] = [16384, 128][dim - 1]
    fine = min(app.solve(define, method=m, **options).objective for m in ("auto", "dc"))
    assert proof["holds_for"] == "continuum"
    assert 1.5 * fine < proof["bound"] <= fine


def tilted_by_a_variable(domain):
    u, x = domain.function(), ufl.variable(domain.x)
    return app.Problem(u, (grad(u) ** 2 / 2 - (1 + domain.constant(0.01) * (x[0] - x[1])) * u) * dx)


def with_a_needle(domain):
    u = domain.function()
    g = domain.expression("1 + 4000 * exp(-((x - 0.52)^2 + (y - 0.47)^2) / 0.001^2)")
    return app.Problem(u, (grad(u) ** 2 / 2 - g * u) * dx)


@pytest.mark.parametrize(
    ("define", "n", "finer"),
    [(tilted_by_a_variable, 24, -2.0116e-4), (with_a_needle, 48, -3.84e-4)],
)
def test_a_bound_lies_just_below_what_far_finer_runs_reach(define, n, finer):
    """Those are with N = 96, and by `dc` with N = 224."""
    proof = app.solve(define, n=n, K=0.1, certify=0.99).certificate
    assert proof["holds_for"] == "continuum"
    assert 1.02 * finer < proof["bound"] < finer


def test_a_needle_between_all_samples_counts_with_its_whole_load():
    """The best support lies around a point load P on an even one: -(K³/24 + P K²/8 + P² K/8)."""
    P, K = 0.2, 0.25
    needle = f"1 + {P / math.sqrt(math.pi)} / 1e-6 * exp(-((x - 0.5123) / 1e-6)^2)"
    result = poisson(needle, **LINE, K=K, certify=0.5)
    best = -(K**3 / 24 + P * K**2 / 8 + P**2 * K / 8)
    assert result.objective > 0.2 * best  # the run has not seen it
    assert result.certificate["holds_for"] == "continuum"
    assert 1.01 * best < result.certificate["bound"] <= best


def test_a_needle_in_the_term_without_u_counts_too():
    def define(domain):
        u = domain.function()
        well = ufl.exp(-(((domain.x[0] - 0.5123) / 1e-6) ** 2)) / (1e-6 * math.sqrt(math.pi))
        return app.Problem(u, (grad(u) ** 2 / 2 - u - 1e-4 * well) * dx)

    best = -(0.25**3) / 24 - 1e-4
    assert 1.01 * best < app.solve(define, **LINE, certify=0.1).certificate["bound"] <= best


def test_a_result_that_its_quadrature_flatters_is_judged_by_its_exact_objective():
    """The peak lies on a Gauss point, whose weight is six times its width."""
    result = poisson("1 + 4 * exp(-((x - 12.5 / 24) / 1.7e-3)^2)", **LINE, K=0.25, certify=True)
    x = np.linspace(0, 1, 240_001)
    nodes = result.u.function_space.tabulate_dof_coordinates()[:, 0]
    u = np.interp(x, np.sort(nodes), result.u.x.array[np.argsort(nodes)])
    g = 1 + 4 * np.exp(-(((x - 12.5 / 24) / 1.7e-3) ** 2))
    true = (np.diff(u) ** 2 / np.diff(x)).sum() / 2 - np.trapezoid(g * u, x)
    proof = result.certificate
    assert result.objective < 1.3 * true < 0
    assert proof["gap"] == pytest.approx(proof["bound"] / true - 1, rel=1e-2)
    assert any("quadrature flatters the result" in note for note in result.summary["notes"])


@pytest.mark.mpi
def test_a_table_is_bounded_as_the_fitted_mesh_has_it(comm, folder):
    """The fit moves nodes towards the peak, and so finds more load than the unmoved ones."""
    x, y = np.reshape(np.meshgrid(*[np.linspace(0, 1, 41)] * 2), (2, -1))
    rows = np.column_stack([x, y, 1 + 40 * np.exp(-((x - 0.52) ** 2 + (y - 0.47) ** 2) * 400)])
    if comm.rank == 0:
        np.savetxt(folder / "g.csv", rows, delimiter=",", header="x,y,g", comments="")
    comm.Barrier()
    table, options = {"path": folder / "g.csv"}, {"n": 8, "K": 0.15, "certify": 0.9}
    moved, plain = (poisson(table, fit=fit, **options) for fit in (True, False))
    assert moved.certificate["bound"] < 1.03 * plain.certificate["bound"] < moved.objective


@pytest.mark.mpi
def test_a_weight_that_the_quadrature_miscounts_is_noted_and_gets_no_certificate():
    """From 1 at the left end u falls linearly. The dear strip leaves it a length of 0.32."""

    def define(domain):
        u, x = domain.function(), domain.x[0]
        weight = ufl.conditional(ufl.And(x > 0.11, x < 0.13), 10.0, 1.0)
        held = {"left": 1, "right": 0}
        return app.Problem(u, grad(u) ** 2 / 2 * dx, K=0.5, dirichlet=held, weight=weight)

    coarse, aligned = (app.solve(define, dim=1, n=n, fit=False, certify=True) for n in (10, 100))
    assert coarse.certificate is None
    assert "the support costs about 0.68, not 0.5" in " ".join(coarse.summary["notes"])
    assert not any("miscounts" in note for note in aligned.summary["notes"])
    assert aligned.objective == pytest.approx(1 / 0.64)
    assert 0.97 / 0.64 < aligned.certificate["bound"] <= 1 / 0.64


def by_groups(domain):
    return domain.piecewise({"domain": 1.0})


def overwritten(domain):
    function = by_groups(domain)
    function.interpolate(lambda x: 1 + x[0])
    return function


def interpolated(domain):
    function = fem.Function(by_groups(domain).function_space)
    function.x.array[:] = 1
    return function


def cells_of(x):
    return ufl.domain.extract_unique_domain(x).ufl_cargo().topology.index_map(1).size_global


def from_the_cells(domain):
    return domain.constant(1 + 1 / cells_of(domain.x))


def with_a_removable_pole(domain):
    return ufl.sin(domain.x[0] - 0.4123) / (domain.x[0] - 0.4123)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("source", "more", "reason"),
    [
        (by_groups, {}, None),
        (by_groups, {"bounds": (0, 0.004), "dirichlet": {"left": 1e-3, "right": 0}}, None),
        (overwritten, {}, scope.FIELDS),
        (interpolated, {}, scope.FIELDS),
        (from_the_cells, {}, scope.BY_MESH),
        (by_groups, {"K": lambda x: 0.3 - 1 / cells_of(x)}, scope.BY_MESH),
        (with_a_removable_pole, {}, scope.SINGULAR),
        (by_groups, {"bounds": lambda x: (0, 0.02 * x**2)}, scope.BOUNDS),
        (by_groups, {"dirichlet": lambda x: {"left": 0, "right": 0.01 * x}}, scope.HELD),
    ],
)
def test_what_depends_on_the_mesh_is_named(source, more, reason):
    def define(domain):
        u = domain.function()
        given = {k: v(domain.x[0]) if callable(v) else v for k, v in more.items()}
        return app.Problem(u, (grad(u) ** 2 / 2 - source(domain) * u) * dx, **given)

    proof = app.solve(define, **LINE, certify=0.3).certificate
    assert proof["holds_for"] == ("sampled" if reason else "continuum")
    assert proof["assumes"][:-2] == ([reason] if reason else [])


def test_a_coarse_rule_is_part_of_the_problem():
    def define(domain):
        u = domain.function()
        return app.Problem(u, grad(u) ** 2 / 2 * dx + (9 * u**2 - u) * dx(degree=1))

    proof = app.solve(define, **LINE, certify=True).certificate
    assert proof["holds_for"] == "mesh" and "coarse rule of its own" in proof["weakness"]


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_reading_that_differs_from_the_form_is_caught(comm, dim):
    with level_of(torsion, comm=comm, dim=dim, n=2) as level:
        u, x, c = level.problem.u, level.domain.x, level.domain.constant([1.0] * 6)
        inside = (c[0] + x[0]) * grad(u) ** 2 + c[1] * u**2 + c[2] * x[dim - 1] * u + c[3]
        form = inside * dx + (c[4] * x[0] * u**2 + c[5] * u) * level.domain.ds()
        cells = Cells(groups_of(level.domain).grouped, 1.0)
        reading.check_energy(Energy(level, form, 0.0, {}), cells, 1.0)
        for term in range(6):
            other = level.domain.constant(1 + 1e-4 * np.eye(6)[term])
            misread = Energy(level, ufl.replace(form, {c: other}), 0.0, {})
            misread.form = form
            with pytest.raises(Unsuitable, match="otherwise than its forms"):
                reading.check_energy(misread, cells, 1.0)


def test_a_cost_that_is_read_too_high_is_caught():
    with level_of("actuators", n=4) as level:
        objective = level.objective
        point, cost = (
            objective.admit(np.ones(len(objective.lower))),
            objective.separation.curvatures,
        )
        reading.check_tangent(objective, point, lambda u: cost * u)
        with pytest.raises(Unsuitable, match="otherwise than its forms"):
            reading.check_tangent(objective, point, lambda u: 1e3 * cost * u)
