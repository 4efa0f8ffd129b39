"""Users' own problems: the gallery, boundary terms, units, and what is refused."""

import math

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from tools import POISSON, ROOT, extremes, owned, poisson, torsion
from ufl import dx, grad, inner

import app


def energy(terms, **more):
    def define(domain):
        u = domain.function()
        return app.Problem(u, terms(u, domain), **more)

    return define


def stiffness(u):
    return inner(grad(u), grad(u)) / 2 * dx


@pytest.mark.parametrize("name", ["torsion", "plate", "heater", "membrane"])
def test_gallery(name):
    file = ROOT / f"problems/{name}.py"
    best, paper, l1 = (app.solve(file, n=10, method=method) for method in ("auto", "dc", "l1"))
    for result in (best, paper, l1):
        assert result.converged
        assert result.feasible
    assert best.lower_bound < best.objective <= min(paper.objective, l1.objective)
    assert best.support_measure > 0.9 * best.K


@pytest.mark.mpi
def test_bounds_and_the_region_hold_after_refinement():
    result = app.solve(
        ROOT / "problems/heater.py", n=5, refine=1, method="dc", parameters={"power": 5}
    )
    assert extremes(result.u) == (0, 5)
    x = result.u.function_space.tabulate_dof_coordinates()[: len(owned(result.u)), 0]
    assert not owned(result.u)[(x < 0.3 + 1e-9) | (x > 1.8 - 1e-9)].any()


@pytest.mark.mpi
@pytest.mark.parametrize(("dim", "n"), [(1, 4), (2, 4), (3, 2)])
def test_neumann_and_robin_terms_on_refined_groups(dim, n):
    """u = x solves -u'' = 0, u(0) = 0, u'(1) + u(1) = 2, and has f = -1."""
    define = energy(
        lambda u, d: stiffness(u) + (u**2 / 2 - 2 * u) * d.ds("right"), dirichlet="left"
    )
    result = app.solve(define, dim=dim, n=n, refine=2, K=1)
    assert result.objective == pytest.approx(-1, rel=1e-10)
    assert "unconstrained" in result.summary["notes"][0]


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_groups_keep_their_measure_under_local_refinement(comm, dim):
    sizes = []

    def define(domain):
        for measure in (domain.ds("right"), domain.dx("domain")):
            form = fem.form(domain.constant(1) * measure)
            sizes.append(comm.allreduce(fem.assemble_scalar(form)))
        return torsion(domain)

    app.solve(define, dim=dim, n=5, K=0.6, adapt=2, method="dc", dirichlet="left")
    assert sizes == pytest.approx([1] * 6)


@pytest.mark.mpi
def test_two_materials_on_the_callers_mesh_and_tags(comm):
    """Springs of compliance 1/2 and 1/8 in series under a unit load: f = -5/16."""
    square = mesh.create_unit_square(comm, 4, 4)
    cells = np.arange(
        square.topology.index_map(2).size_local + square.topology.index_map(2).num_ghosts,
        dtype=np.int32,
    )
    materials = mesh.meshtags(
        square,
        2,
        cells,
        1 + (mesh.compute_midpoints(square, 2, cells)[:, 0] > 0.5).astype(np.int32),
    )
    ends = mesh.locate_entities(square, 1, lambda x: np.isclose(x[0] * (1 - x[0]), 0))
    square.topology.create_connectivity(1, 2)
    sides = mesh.meshtags(
        square, 1, ends, 3 + (mesh.compute_midpoints(square, 1, ends)[:, 0] > 0.5).astype(np.int32)
    )
    domain = app.Domain(square, materials, sides, {"stål": 2})

    def terms(u, d):
        return d.piecewise({"stål": 4}, default=1) * inner(grad(u), grad(u)) / 2 * dx - u * d.ds(4)

    for refine in (0, 1):
        result = app.solve(energy(terms), domain, dirichlet=[3], K=1, refine=refine)
        assert result.objective == pytest.approx(-5 / 16)


@pytest.mark.mpi
def test_a_plain_dolfinx_problem_on_a_split_communicator(comm):
    half = comm.Split(comm.rank % 2)
    u = fem.Function(fem.functionspace(mesh.create_unit_interval(half, 40), ("Lagrange", 1)))
    rows = []
    result = app.solve(app.Problem(u, stiffness(u) - u * dx, K=0.5), callback=rows.append)
    assert result.objective == pytest.approx(-(0.5**3) / 24, rel=3e-3)
    assert [row.objective for row in rows] == result.history["objective"]
    assert result.summary["ranks"] == half.size
    half.Free()


@pytest.mark.mpi
def test_intervals_on_several_ranks_have_two_ends(comm):
    """-u'' = 1 with u' = 2u at the ends, inwards, has f = -1/24 - 1/8."""
    define = energy(lambda u, d: stiffness(u) - u * dx + u**2 * d.ds(), dirichlet=[])
    result = app.solve(define, mesh.create_unit_interval(comm, 32), K=1, refine=2)
    assert result.objective == pytest.approx(-1 / 6, rel=1e-4)
    if comm.size > 1:
        with pytest.raises(app.InputError, match="ghost"):
            app.solve(define, mesh.create_unit_interval(comm, 32, ghost_mode=mesh.GhostMode.none))


def moved(transform, gdim=2):
    flat = mesh.create_unit_square(MPI.COMM_SELF, 12, 12)
    points = flat.geometry.x[:, :2] + 0.01 * np.sin(40 * flat.geometry.x[:, [1, 0]])
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(gdim,)))
    return mesh.create_mesh(
        MPI.COMM_SELF, flat.geometry.dofmaps[0].astype(np.int64), element, transform(points)
    )


def loaded(domain, length=1.0, size=1.0):
    u, x = domain.function(), domain.x / domain.constant(length)
    return app.Problem(u, stiffness(u) - domain.constant(size) * ufl.sin(5 * x[0]) * x[1] * u * dx)


@pytest.mark.parametrize("method", ["auto", "dc", "l1"])
def test_units_do_not_matter(method):
    values = []
    for length, size in [(1, 1), (1e-4, 1), (1e5, 1), (1, 1e12), (1, 1e-12)]:
        scaled = moved(lambda x, length=length: length * x)
        result = app.solve(
            loaded, scaled, method=method, parameters={"length": length, "size": size}
        )
        assert result.converged
        assert result.feasible
        values.append(result.objective / (size**2 * length**4))
    assert values[0] < 0
    assert values == pytest.approx([values[0]] * 5, rel=1e-3 if method == "l1" else 1e-9)


def test_a_tilted_plane_is_a_flat_one():
    tilted = moved(lambda x: x @ [[0.6, 0, 0.8], [0, 1, 0]], gdim=3)
    flat = app.solve(torsion, moved(lambda x: x), refine=1)
    assert app.solve(torsion, tilted, refine=1).objective == pytest.approx(flat.objective, rel=1e-9)


def test_an_energy_without_curvature_at_zero():
    """For |u'|^4 / 4 - u on the unit interval, f = -(9/28) (1/2)^(4/3)."""
    define = energy(lambda u, _: (inner(grad(u), grad(u)) ** 2 / 4 - u) * dx)
    whole = -9 / 28 * 0.5 ** (4 / 3)
    assert app.solve(define, dim=1, n=64, K=1).objective == pytest.approx(whole, rel=1e-3)
    half = app.solve(define, dim=1, n=64, K=0.5)
    assert half.converged
    assert half.objective == pytest.approx(whole * 0.5 ** (7 / 3), rel=3e-3)


def test_bounds_may_vary():
    def define(domain):
        u = domain.function()
        return app.Problem(u, stiffness(u) - u * dx, bounds=(-math.inf, 0.01 * domain.x[0]))

    u = app.solve(define, dim=1, n=16, K=1).u
    slack = 0.01 * u.function_space.tabulate_dof_coordinates()[:, 0] - u.x.array
    assert slack.min() > -1e-15
    assert np.count_nonzero(slack < 1e-15) > 8


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["auto", "dc", "l1"])
def test_trivial_budgets_say_why(method):
    tiny, whole = (poisson(n=6, K=K, method=method) for K in (1e-4, 3))
    assert extremes(tiny.u) == (0, 0)
    assert "too small for any node" in tiny.summary["notes"][0]
    assert whole.objective == pytest.approx(whole.lower_bound)
    assert "whole domain" in whole.summary["notes"][0]
    assert tiny.converged
    assert whole.converged


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("define", "cause"),
    [
        (energy(lambda u, _: stiffness(u) - u * dx, dirichlet=[]), "unbounded below"),
        (energy(lambda u, _: -stiffness(u) - u * dx), "not convex"),
        (energy(lambda u, _: stiffness(u) - (30 * u**2 + u) * dx), "not convex"),
        (energy(lambda u, _: stiffness(u) - (u**4 + u) * dx), "not convex"),
        (energy(lambda u, _: stiffness(u) + (abs(u) - 2 * u) * dx), "not smooth"),
        (energy(lambda u, _: u * dx), "no curvature"),
        (energy(lambda u, d: stiffness(u) - ufl.ln(d.x[0] - 0.5) * u * dx), "not finite"),
        (energy(lambda u, _: stiffness(u) - u * dx, bounds=(1, 2)), "contain zero"),
        (energy(lambda u, _: stiffness(u) - u * dx, dirichlet="lfet"), "'lfet'.*left"),
        (energy(lambda u, _: u**2), "dx"),
        (energy(lambda u, _: stiffness(u) - u * ufl.ds(1)), r"domain\.ds"),
        (energy(lambda u, _: stiffness(u) - u * dx, dirichlet=[("left", 1)]), "must name groups"),
        (energy(lambda u, _: stiffness(u) - u * dx, region=lambda x: x[0] < 1), "must name groups"),
        (energy(lambda u, d: stiffness(u) + (d.function("y") - 1) ** 2 * dx), "'y'.*state="),
        (energy(lambda u, _: (inner(grad(u), grad(u)) ** 0.75 - u) * dx), "small constant"),
        (energy(lambda u, _: (ufl.sqrt(1 + inner(grad(u), grad(u))) - 50 * u) * dx), "unbounded"),
    ],
)
def test_bad_problems_are_refused(define, cause):
    with pytest.raises(app.InputError, match=cause):
        app.solve(define, n=6)


@pytest.mark.parametrize("source", ["1 / (x - 0.51)", "1 / x^2", "(y - 0.3)^-2", "tan(3*x)"])
def test_poles_are_refused(source):
    with pytest.raises(app.InputError, match="not finite"):
        poisson(source, n=4)


def test_a_divisor_that_stays_away_from_zero_is_no_pole():
    divided, constant = (poisson(g, n=4, K=1).objective for g in ("(1 + x) / (2 + 2*x)", "0.5"))
    assert divided == pytest.approx(constant)


def test_every_term_of_an_equation_needs_the_test_function():
    def define(domain):
        u, y, v = domain.function(), domain.function(), domain.test_function()
        return app.Problem(u, (u**2 + y**2) * dx, state=y, equation=y * v * dx - u * dx)

    with pytest.raises(app.InputError, match="each term"):
        app.solve(define, n=4)


@pytest.mark.parametrize("n", [16, 20, 32])
def test_a_quarter_of_the_interval_fits_exactly(n):
    assert poisson(dim=1, n=n).support_measure == pytest.approx(0.25, rel=1e-12)


def test_l1_says_that_it_cannot_thin_out_an_even_load():
    result = app.solve(torsion, n=8, method="l1")
    assert extremes(result.u) == (0, 0)
    assert "even load" in result.summary["notes"][0]


@pytest.mark.mpi
def test_a_callbacks_error_on_one_rank_reaches_all(comm):
    def fail(_row):
        if comm.rank == comm.size - 1:
            raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        poisson(n=4, callback=fail)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("import app\ndef define(domain)\n", r"mine\.py, line 2: SyntaxError"),
        ("def define(domain):\n    u = domain.function()\n    return oops\n", r"line 3: NameError"),
        ("def define(domain):\n    return domain.ds('rim')\n", r"line 2: .*'rim'"),
        ("def define(domain):\n    return 1\n", "must return"),
        ("x = 1\n", "needs a function define"),
    ],
)
def test_mistakes_in_a_file_are_located(comm, folder, text, cause):
    if comm.rank == 0:
        (folder / "mine.py").write_text(text)
    with pytest.raises(app.InputError, match=cause):
        app.solve(folder / "mine.py", n=4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"K": 0}, "--K must be a positive"),
        ({"K": math.nan, "schedule": 1}, "--K must .* --schedule must"),
        ({"K": 0.1, "fraction": 0.1}, "not both"),
        ({"rho": [10, 1]}, "must increase"),
        ({"K": [0.1, 0.2]}, "app.sweep"),
        ({"start": "nowhere"}, "neither"),
        ({"mehtod": "dc"}, "no option 'mehtod'"),
        ({"parameters": {"sauce": "1"}}, "sauce"),
        ({"n": 1e6}, "memory|32-bit"),
        ({"n": 8, "refine": 20}, "memory|32-bit"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(app.InputError, match=cause):
        app.solve(POISSON, **options)
