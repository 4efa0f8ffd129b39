"""Piecewise constant controls: the bound, the rounding, and known optima."""

import itertools

from mpi4py import MPI

import numpy as np
import pytest
import skfem
import ufl
from dolfinx import mesh
from skfem.models import laplace, mass
from tools import ROOT, extremes, level_of
from ufl import dx, grad, inner, pi, sin

import app
from app.cli.overview import overview
from app.protocols import Budget
from app.solvers.relaxation import shares
from app.sparsity.curve import rounded

ACTUATORS = ROOT / "problems/actuators.py"


def tracking(domain, target, alpha, length=1.0, **more):
    u, y, v = domain.function("u", degree=0), domain.function("y"), domain.test_function()
    cost = ((y - target) ** 2 + domain.constant(alpha) * u**2) / 2 * dx
    equation = (domain.constant(length**2) * inner(grad(y), grad(v)) - u * v) * dx
    return app.Problem(u, cost, state=y, equation=equation, **more)


def bilinear(domain, c):
    c, (x, y) = domain.constant(c), domain.x
    return c[0] + c[1] * x + c[2] * y + c[3] * x * y


def drawn(seed):
    random = np.random.default_rng(seed)
    bounded = seed % 2 == 0
    return {
        "target": random.uniform(-1, 1, 4) * [1, 2, 2, 4],
        "slope": random.uniform(0, 2) * (seed % 3 > 0),
        "alpha": 0.0 if seed % 4 == 0 else 10 ** random.uniform(-4, -2),
        "bounds": (-random.uniform(0, 9), random.uniform(1, 9)) if bounded else (-np.inf, np.inf),
        "l1": random.uniform(0, 0.02) * (seed % 5 < 2),
        "price": random.uniform(0, 0.05) * (seed % 7 < 3),
        "K": random.uniform(0.15, 0.7),
    }


def tiny(domain, target, slope, **more):
    weight = 1 + domain.constant(slope) * domain.x[0]
    return tracking(domain, bilinear(domain, target), weight=weight, dirichlet=None, **more)


def enumerated(square, target, slope, alpha, bounds, l1, price, K):
    """Every support, each solved by coordinate descent on scikit-fem's matrices."""
    triangles = skfem.MeshTri(
        square.geometry.x[:, :2].T.copy(), square.geometry.dofmaps[0].T.copy()
    )
    basis = skfem.Basis(triangles, skfem.ElementTriP1(), intorder=4)
    x, y = np.asarray(basis.global_coordinates())
    wanted = target[0] + target[1] * x + target[2] * y + target[3] * x * y
    free, sizes = basis.complement_dofs(basis.get_dofs()), basis.dx.sum(axis=1)
    B = skfem.BilinearForm(lambda u, v, _: u * v).assemble(
        basis.with_element(skfem.ElementTriP0()), basis
    )
    A, M = (form.assemble(basis).toarray()[np.ix_(free, free)] for form in (laplace, mass))
    S = np.linalg.solve(A, B.toarray()[free])
    H = S.T @ M @ S + np.diag(alpha * sizes)
    b = S.T @ skfem.LinearForm(lambda v, _: wanted * v).assemble(basis)[free]
    supports = np.array(list(itertools.product([0, 1], repeat=len(sizes))))
    costs = supports @ (basis.dx * (1 + slope * x)).sum(axis=1)
    supports, costs = supports[costs <= K], costs[costs <= K]
    u = np.zeros(supports.shape)
    for _, i in itertools.product(range(300), np.flatnonzero(H.diagonal())):
        pull = b[i] - u @ H[i] + H[i, i] * u[:, i]
        best = np.sign(pull) * np.maximum(abs(pull) - l1 * sizes[i], 0) / H[i, i]
        u[:, i] = supports[:, i] * np.clip(best, *bounds)
    values = ((u @ H / 2 - b) * u + l1 * sizes * abs(u)).sum(axis=1) + price * costs
    return values.min() + (basis.dx * wanted**2).sum() / 2


@pytest.mark.parametrize("seed", range(14))
def test_the_bound_never_exceeds_the_enumerated_optimum(seed):
    square, data = mesh.create_unit_square(MPI.COMM_SELF, 3, 2), drawn(seed)
    best = enumerated(square, **data)
    result = app.solve(tiny, square, parameters=data)
    assert result.converged
    assert result.feasible
    assert result.certificate["bound"] <= best * (1 + 1e-10)
    assert best * (1 - 1e-6) <= result.objective <= best * 1.02
    with level_of(tiny, square, parameters=data) as level:
        for u in np.random.default_rng(seed).normal(0, 5, (5, 12)):
            assert (
                shares.lower_bound(
                    level,
                    Budget(data["K"], float(level.problem.price)),
                    level.objective.evaluate(u),
                )
                <= best
            )


def test_without_a_budget_the_closed_form():
    def define(domain):
        x, y = domain.x
        return tracking(domain, sin(pi * x) * sin(pi * y) / (2 * pi**2), 1e-3, K=1)

    coarse, fine = (app.solve(define, n=16, refine=refine) for refine in (0, 1))
    extrapolated = (4 * fine.objective - coarse.objective) / 3
    assert extrapolated == pytest.approx(1e-3 / (8 * (1 + 4e-3 * np.pi**4)), rel=1e-4)
    assert fine.certificate["gap"] < 1e-9


def test_the_penalised_example():
    def define(domain):
        x, y = domain.x
        target = 10 * x * sin(5 * x) * ufl.cos(7 * y)
        return tracking(domain, target, 0.01, price=0.01, bounds=(-4, 4))

    result = app.solve(define, n=48)
    assert result.objective == pytest.approx(5.3807, abs=5e-4)
    assert result.support_measure == pytest.approx(0.4443, abs=0.01)
    assert result.K == 1
    assert result.certificate["gap"] < 1e-3


@pytest.mark.parametrize(("alpha", "gap", "mixed"), [(1e-3, 1e-4, False), (1e-7, 5e-3, True)])
def test_the_gap_and_what_is_said_of_it(capsys, alpha, gap, mixed):
    result = app.solve(ACTUATORS, n=64, parameters={"alpha": alpha})
    certificate = result.certificate
    assert certificate["gap"] < gap
    assert (certificate["holds_for"], certificate["kind"]) == ("mesh", "relaxation")
    origin = (np.exp(4) - 1) * np.pi**2 / (1152 * (1 + np.pi**2))  # half the target's square
    scale = min(result.objective, origin - result.objective)
    excess = result.objective - certificate["bound"]
    assert certificate["gap"] == pytest.approx(excess / scale, rel=1e-3)
    assert any("fine mixture" in note for note in result.summary["notes"]) == mixed
    print(overview([result], ROOT, 0.0))
    said = float(capsys.readouterr().out.split("do more than ")[1].split(" % better")[0])
    assert certificate["gap"] <= said / 100 <= 1.1 * certificate["gap"] + 1e-8


def bang_bang(domain, length=1.0, size=1.0, money=1.0):
    x = domain.x / domain.constant(length)
    weight = domain.constant(money) * (1 + x[1])
    target = domain.constant(size / 10) * sin(6 * x[0]) * x[1]
    K, price = 0.4 * money * length**2, 1e-4 * size**2 / money
    limits = (-2 * size, 3 * size)
    return tracking(
        domain, target, 0.0, length, K=K, weight=weight, price=price, bounds=limits, l1=1e-5 * size
    )


@pytest.mark.mpi
@pytest.mark.parametrize("problem", [ACTUATORS, ROOT / "problems/boundary.py", bang_bang])
def test_the_ranks_do_not_matter(problem):
    alone, together = (app.solve(problem, n=4, refine=1, comm=c) for c in (MPI.COMM_SELF, None))
    assert together.objective == pytest.approx(alone.objective, rel=1e-9)
    assert together.certificate["bound"] == pytest.approx(alone.certificate["bound"], rel=1e-7)


def test_units_do_not_matter_and_no_cost_gives_bang_bang():
    values = []
    for length, size, money in [(1, 1, 1), (1e-4, 1, 1), (1e3, 1e-9, 1), (1, 1e8, 1e6)]:
        square = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [length, length]], [10, 10])
        units = {"length": length, "size": size, "money": money}
        result = app.solve(bang_bang, square, parameters=units)
        values.append(result.objective / (size * length) ** 2)
        u = result.u.x.array / size
        assert np.isclose(u[:, None], [-2, 0, 3]).any(axis=1).mean() > 0.95
    assert values == pytest.approx([values[0]] * 4, rel=1e-7)


def test_a_boundary_control_against_scikit_fem():
    """The gallery's problem without bounds, on each set of six of its twelve facets."""
    result = app.solve(ROOT / "problems/boundary.py", n=4, K=1.5, parameters={"power": None})
    geometry = result.state.function_space.mesh.geometry
    triangles = skfem.MeshTri(geometry.x[:, :2].T.copy(), geometry.dofmaps[0].T.copy())
    basis = skfem.Basis(triangles, skfem.ElementTriP1())
    walls = triangles.facets_satisfying(lambda x: x[0] > 0, boundaries_only=True)
    A = (laplace.assemble(basis) + mass.assemble(basis.boundary(walls))).toarray()
    B = np.array(
        [mass.assemble(basis.boundary(np.array([facet]))) @ basis.ones() for facet in walls]
    ).T
    free, M = triangles.p[0] > 0, mass.assemble(basis).toarray()
    S = np.zeros_like(B)
    S[free] = np.linalg.solve(A[np.ix_(free, free)], B[free])
    H, b = S.T @ M @ S + 1e-3 * np.diag(B.sum(axis=0)), S.T @ M.sum(axis=1)
    sets = map(list, itertools.combinations(range(12), 6))
    best = min(0.5 - b[s] @ np.linalg.solve(H[np.ix_(s, s)], b[s]) / 2 for s in sets)
    assert result.certificate["bound"] <= best
    assert result.objective == pytest.approx(best, rel=2e-3)
    assert result.objective >= best - 1e-12
    assert (result.support_measure, result.summary["domain_measure"]) == pytest.approx((1.5, 3))


@pytest.mark.parametrize(("dim", "n"), [(1, 4), (3, 2)])
def test_a_flux_through_one_side_in_any_dimension(dim, n):
    """y = u x, so minimise (u - 1)^2 + u^2 on the right side."""

    def define(domain):
        u = domain.function("u", degree=0, on=domain.ds("right"))
        y, v = domain.function("y"), domain.test_function()
        equation = inner(grad(y), grad(v)) * dx - u * v * ufl.ds
        cost = (y - 1) ** 2 * domain.ds("right") + u**2 * ufl.ds
        return app.Problem(u, cost, K=1, state=y, equation=equation, dirichlet="left")

    assert app.solve(define, dim=dim, n=n, refine=1).objective == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("term", "proved"),
    [
        (lambda u, y, d: (1 + d.x[0]) * y * y + inner(2 * grad(y), grad(y)), True),
        (lambda u, y, d: ufl.cosh(y - u / 9) + 9 * ufl.max_value(y - 0.1, 0) ** 2, True),
        (lambda u, y, d: (d.x[0] - 0.1) * y**2, False),
        (lambda u, y, d: 1e-3 * u * y, False),
        (lambda u, y, d: -ufl.cos(y) / 4, False),
    ],
)
def test_a_certificate_needs_a_proof_of_convexity(term, proved):
    def define(domain):
        p = tracking(domain, 1.0, 1e-2)
        objective = p.objective + term(p.u, p.state, domain) * dx
        return app.Problem(p.u, objective, state=p.state, equation=p.equation)

    result = app.solve(define, n=6)
    assert result.converged
    assert any("no certificate" in note for note in result.summary["notes"]) != proved
    assert result.certificate["gap"] < 0.1 if proved else result.certificate is None


def test_refinement_and_a_sweep():
    few, many = app.sweep(ACTUATORS, n=16, K=[0.1, 0.3], adapt=1)
    coarse = app.solve(ACTUATORS, n=16, K=0.3)
    assert many.certificate["bound"] < many.objective < few.certificate["bound"]
    assert coarse.summary["cells"] < many.summary["cells"] < 4 * coarse.summary["cells"]


def test_a_high_price_leaves_nothing():
    result = app.solve(lambda domain: tracking(domain, 1.0, 1e-2, price=10), n=4)
    assert extremes(result.u) == (0, 0)
    assert result.certificate["gap"] == 0
    assert "worth its price" in result.summary["notes"][0]


@pytest.mark.mpi
def test_rounding_keeps_the_measure_of_every_part(comm):
    with level_of(ACTUATORS, n=24, comm=comm) as level:
        incidence, x = level.incidence, level.centres[:, 0]
        full = rounded(incidence, level.centres, 0.45 * x)
        for low in (0, 0.25, 0.5, 0.75):  # a threshold would miss by 19 cells or more
            error = ((low < x) & (x <= low + 0.25)) * incidence.costs @ (full - 0.45 * x)
            assert abs(comm.allreduce(error)) < 12 / incidence.site_count
        total = comm.allreduce(incidence.costs @ (full - 0.45 * x))
        assert abs(total) < comm.allreduce(incidence.costs.max(initial=0), MPI.MAX)


def test_wide_bounds_without_a_cost_give_the_minimum_or_a_refusal():
    def reach(domain, bound):
        u, y, v = domain.function("u", 0), domain.function("y"), domain.test_function()
        equation = (inner(grad(y), grad(v)) - u * v) * dx
        misfit = (y - domain.x[0]) ** 2 * dx
        return app.Problem(u, misfit, K=1, bounds=(-bound, bound), state=y, equation=equation)

    # So many cells reach every state, and the bounds hold none of them.
    narrow, wide = (app.solve(reach, n=6, parameters={"bound": b}) for b in (1e3, 1e6))
    assert wide.converged and wide.objective == pytest.approx(narrow.objective, rel=1e-5)
    with pytest.raises(app.InputError, match="so wide"):
        app.solve(reach, n=6, parameters={"bound": 1e12})
