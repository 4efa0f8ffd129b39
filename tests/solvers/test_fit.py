"""Fitting the mesh: against known optima, difference quotients, and the mesh that it began with."""

import math
import signal
from functools import partial
from itertools import pairwise

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import compute_midpoints, create_unit_square, exterior_facet_indices, meshtags
from tools import POISSON, ROOT, level_of, torsion, tuned
from ufl import conditional, dx, grad, inner, sin

import app
from app import largest_k
from app.core.errors import Interrupted
from app.discrete.options import DiscreteOptions, MotionOptions
from app.geometry import distortion
from app.solvers import newton
from app.solvers.options import FitOptions, SolverOptions
from app.sparsity.keys import noise

ALL_ARE_WIDE = DiscreteOptions(motion=MotionOptions(wide=0))
DISC = -(0.25**2) / (16 * math.pi)


def edges(mesh):
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0], : mesh.geometry.dim].transpose(1, 2, 0)
    return corners[1:] - corners[0]


def integral(form):
    return form.ufl_domain().ufl_cargo().comm.allreduce(fem.assemble_scalar(fem.form(form)))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_distortion_has_its_slope_and_its_limit(dim):
    random = np.random.default_rng(dim)
    first = np.eye(dim)[:, :, None] + 0.1 * random.standard_normal((dim, dim, 40))
    measure, change = distortion.Distortion(first), random.standard_normal(first.shape)
    assert measure(first)[0] == pytest.approx(0, abs=1e-12)
    squeezed = first * np.array([0.55, 1, 1])[:dim, None]
    ahead, behind = (measure(squeezed + step * change)[0] for step in (1e-6, -1e-6))
    rates = np.einsum("jic,jic->c", measure(squeezed)[1], change)
    assert rates == pytest.approx((ahead - behind) / 2e-6, rel=1e-5, abs=1e-7)
    assert measure(first * np.array([-1, 1, 1])[:dim, None]) is None
    assert (measure(first * np.array([0.05, 1, 1])[:dim, None]) is None) == (dim > 1)


def loaded(domain):
    """With an L1 term, a weight, a Robin side and data at the nodes."""
    u, g, (x, y) = domain.function(), domain.function("g"), domain.x
    g.interpolate(lambda x: 3 + x[0] - x[1])
    f = (inner(grad(u), grad(u)) / 2 - g * sin(1 + y) * u) * dx + u**2 * domain.ds("top")
    return app.Problem(u, f, K=0.4, dirichlet=["left", "bottom"], l1=0.2, weight=1 + x * y)


def steered(domain):
    u, y, v = domain.function(), domain.function("y"), domain.test_function()
    time = domain.time(1.0, 2)
    heat = (y - time.previous(y) + y**3 - u) * v + inner(grad(y), grad(v))
    cost = (y - time.t * domain.x[0]) ** 2 + 1e-3 * inner(grad(u), grad(u))
    sensors = app.Sensors(y, [[0.52, 0.47]], [0.3])
    return app.Problem(u, cost * dx, state=y, equation=heat * dx, time=time, sensors=sensors)


@pytest.mark.mpi
@pytest.mark.parametrize(("problem", "wide"), [(loaded, False), (loaded, True), (steered, False)])
def test_gradients_match_difference_quotients(comm, problem, wide):
    options = {"n": 32, "discrete": ALL_ARE_WIDE} if wide else {"n": 8}
    with level_of(problem, comm=comm, **options) as level:
        objective, (x, y, _) = level.objective, level.space.points[: level.space.owned].T
        support = level.incidence.spread(np.hypot(x - 0.6, y - 0.7) < 0.35)

        def solved():
            return newton.minimise_on(objective, support, objective.origin.u, lambda: None).point

        point = solved()
        with level.motion(point) as motion:
            measure = level.incidence.support_measure(point.u)
            assert motion.place(np.zeros(motion.size)) == pytest.approx(measure, rel=1e-12)
            moving = motion.whole(np.ones(motion.size)).reshape(-1, 2).any(axis=1)
            centre = np.hypot(x - 0.6, y - 0.7) < 0.1
            assert (comm.allreduce(np.count_nonzero(moving & centre)) == 0) == wide
            motion.distortion()
            motion.renew_metric(0.0)
            shift = motion.smoothed(motion.part(noise(level.vertices.keys).repeat(2)))
            rates = [
                comm.allreduce(g @ shift) for g in (motion.cost_gradient(), motion.gradient(point))
            ]
            ends = []
            for step in (1e-5, -1e-5):
                cost = motion.place(step * shift)
                motion.reassemble()
                ends.append([cost, solved().value])
        assert rates == pytest.approx(np.subtract(*ends) / 2e-5, rel=1e-4)
        assert solved().value == pytest.approx(point.value, rel=1e-10)


def test_a_wide_support_is_fitted_at_its_edge_alone():
    result = tuned(torsion, n=47, discrete=ALL_ARE_WIDE)
    assert 0 < 1 - result.objective / DISC < 2e-3
    assert result.support_measure == pytest.approx(0.25, rel=1e-9)


def test_the_disc_is_met_at_second_order():
    results = [app.solve(torsion, n=n) for n in (16, 32, 64)]
    errors = [1 - result.objective / DISC for result in results]
    assert 0 < errors[-1] < 1e-3
    assert all(coarse > 3 * fine for coarse, fine in pairwise(errors))
    assert results[-1].marginal_value == pytest.approx(0.25 / (8 * math.pi), rel=0.01)
    assert results[-1].history["phase"][-1] == "dc"
    assert results[-1].summary["optimality"]["selected_support"] < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "n", "ball", "within"),
    [
        (1, 30, -(0.25**3) / 24, 0.025),
        (3, 10, -2 * math.pi * (3 / 16 / math.pi) ** (5 / 3) / 45, 0.05),
    ],
)
def test_other_dimensions(dim, n, ball, within):
    result = app.solve(torsion, dim=dim, n=n)
    assert ball < result.objective < (1 - within) * ball
    assert distortion.quality(edges(result.mesh)).min() > 0.2
    assert integral(1 * dx(result.mesh)) == pytest.approx(1, rel=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize("copied", [True, False])
def test_the_ranks_do_not_matter(copied):
    solve = partial(
        tuned, discrete=DiscreteOptions() if copied else DiscreteOptions(copied_nodes=0)
    )
    alone, shared = (solve(POISSON, n=14, comm=comm) for comm in (MPI.COMM_SELF, MPI.COMM_WORLD))
    assert shared.summary["fit"]["steps"] > 2
    assert shared.objective == pytest.approx(alone.objective, rel=1e-7)
    assert largest_k.l0_norm(shared.u) <= 0.25


@pytest.mark.mpi
def test_the_domain_and_its_groups_stay():
    seen = []

    def plate(domain):
        seen.append(domain)
        u = domain.function()
        a = domain.piecewise({"room": 0.5}, default=1.0)
        f = (a * inner(grad(u), grad(u)) / 2 - domain.x[0] * u) * dx
        return app.Problem(u, f, K=1.0, dirichlet=["inlet", "outlet"])

    result = app.solve(plate, ROOT / "meshes/channel.geo", n=6)
    first, moved = seen[0], next(domain for domain in seen if domain.mesh is result.mesh)
    assert np.abs(edges(moved.mesh) - edges(first.mesh)).max(initial=1) > 1e-3
    assert result.summary["fit"] and distortion.quality(edges(moved.mesh)).min(initial=1) > 0.35

    def moments(domain):
        measures = [*map(domain.dx, ("heaters", "room")), *map(domain.ds, ("walls", "outlet"))]
        return [integral((1 + domain.x[0] ** 2 * domain.x[1]) * each) for each in measures]

    assert moments(moved) == pytest.approx(moments(first), rel=1e-11)


@pytest.mark.parametrize("nodal", [False, True])
def test_no_node_profits_from_a_jump(nodal):
    def stepped(domain):
        u, (x, y) = domain.function(), domain.x
        g = conditional((x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.02, 9.0, 1.0)
        if nodal:
            g = domain.function("g")
            g.interpolate(lambda x: 1 + 8.0 * ((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2 < 0.02))
        return app.Problem(u, (inner(grad(u), grad(u)) / 2 - g * u) * dx, K=0.4)

    def truth(u):
        x, y = ufl.SpatialCoordinate(u.function_space.mesh)
        g = conditional((x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.02, 9.0, 1.0)
        return integral((inner(grad(u), grad(u)) / 2 - g * u) * dx(degree=25))

    fitted, plain = (app.solve(stepped, n=20, fit=fit) for fit in (True, False))
    gain = plain.objective - fitted.objective
    assert gain > 0.005 * abs(plain.objective)
    assert truth(plain.u) - truth(fitted.u) == pytest.approx(gain, rel=0.2)


def test_data_are_stated_again_on_the_moved_mesh():
    fitted, plain = (app.solve(loaded, n=12, fit=fit) for fit in (True, False))
    assert fitted.objective < plain.objective
    x, y = ufl.SpatialCoordinate(fitted.mesh)
    assert integral((1 + x * y) * fitted.support * dx) == pytest.approx(0.4, rel=1e-9)
    again = app.solve(
        loaded, app.Domain(fitted.mesh, *groups_of(fitted)), method="dc", start=fitted
    )
    assert again.objective == pytest.approx(fitted.objective, rel=1e-8)


def groups_of(result):
    """No cell tags, the tags of the square's sides, and their names."""
    facets = exterior_facet_indices(result.mesh.topology)
    x, y, _ = compute_midpoints(result.mesh, 1, facets).T
    sides = np.argmin([x, y, 1 - x, 1 - y], axis=0).astype(np.int32)
    return None, meshtags(result.mesh, 1, facets, sides), {"left": 0, "bottom": 1, "top": 3}


def test_a_price_is_met_by_the_marginal_gain():
    def priced(domain):
        u, (x, y) = domain.function(), domain.x
        g = ufl.exp(-60 * ((x - 0.5) ** 2 + (y - 0.5) ** 2))
        return app.Problem(u, (inner(grad(u), grad(u)) / 2 - g * u) * dx, price=4e-4)

    # On the circle around the whole load m, the slope m / (2 pi R) makes half its square the price.
    result = app.solve(priced, n=32)
    assert result.support_measure == pytest.approx(
        (math.pi / 60) ** 2 / (8 * math.pi * 4e-4), rel=0.03
    )
    assert result.marginal_value == 0


@pytest.mark.parametrize(
    ("problem", "options", "within"),
    [
        (POISSON, {"n": 32}, 0.02),
        (POISSON, {"n": 64, "fit": False}, 0.04),
        ("actuators", {"n": 16}, 0.02),
    ],
)
def test_the_marginal_value_is_a_difference_quotient(problem, options, within):
    low, middle, high = (app.solve(problem, K=K, **options) for K in (0.23, 0.25, 0.27))
    quotient = (low.objective - high.objective) / (high.support_measure - low.support_measure)
    assert middle.marginal_value == pytest.approx(quotient, rel=within)


def test_a_given_mesh_moves_only_if_asked_and_then_in_a_copy():
    mesh = create_unit_square(MPI.COMM_WORLD, 10, 10)
    points = mesh.geometry.x.copy()
    plain, fitted, paper = (
        app.solve(torsion, mesh, **o) for o in ({}, {"fit": True}, {"method": "dc", "fit": True})
    )
    assert plain.mesh is mesh and plain.summary["fit"] is None
    assert max(fitted.objective, paper.objective) < plain.objective
    assert np.array_equal(mesh.geometry.x, points)
    with pytest.raises(app.InputError, match="tied to its mesh"):
        app.solve(torsion(app.Domain(mesh)), fit=True)


def sized(domain):
    u, h = domain.function(), ufl.CellDiameter(domain.mesh)
    return app.Problem(u, ((1 + h) * inner(grad(u), grad(u)) / 2 - u) * dx)


def speckled(domain):
    u, (x, y) = domain.function(), domain.x
    return app.Problem(u, (u**2 / 2 - sin(40 * x) ** 9 * sin(40 * y) ** 9 * u) * dx, K=0.5)


@pytest.mark.parametrize(
    ("problem", "n", "words"),
    [
        (sized, 8, "CellDiameter"),
        (speckled, 40, "fine mixture"),
        ("actuators", 8, "piecewise constant"),
    ],
)
def test_a_fit_that_is_skipped_says_why(problem, n, words):
    result = app.solve(problem, n=n, fit=True)
    assert result.summary["fit"] is None
    assert any("not fitted" in note and words in note for note in result.summary["notes"])


def test_a_sweep_is_never_worse_than_without_fitting_or_than_before():
    fitted, plain = (app.sweep(POISSON, n=12, K=[0.1, 0.2, 0.2001], fit=f) for f in (True, False))
    assert all(a.objective < b.objective for a, b in zip(fitted, plain, strict=True))
    assert all(b.objective <= a.objective and b.feasible for a, b in pairwise(fitted))


@pytest.mark.mpi
@pytest.mark.parametrize(("copied", "phase"), [(True, "fit"), (False, "fit"), (True, "dc")])
def test_a_run_stopped_while_fitting_resumes(folder, copied, phase):
    solve = partial(
        tuned, discrete=DiscreteOptions() if copied else DiscreteOptions(copied_nodes=0)
    )
    solve = partial(solve, solvers=SolverOptions(fit=FitOptions(steps=2)))
    whole, rows = solve(torsion, n=8, comm=MPI.COMM_SELF), []
    last = max(
        s for s, p in zip(whole.history["step"], whole.history["phase"], strict=True) if p == phase
    )

    def stop(row):
        if row.step == last:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Interrupted):
        solve(torsion, n=8, out=folder, callback=stop)
    resumed = solve(torsion, n=8, out=folder, resume=True, callback=rows.append)
    assert resumed.history["objective"] == pytest.approx(whole.history["objective"], rel=1e-7)
    assert {row.phase for row in rows} == ({"dc"} if copied else {"fit", "dc"})
    assert len(rows) <= 3
