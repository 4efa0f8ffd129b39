"""Unknowns with the same values in all time steps."""

from functools import partial
from itertools import combinations

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem
from scipy.optimize import lsq_linear
from tools import level_of, owned, summary
from ufl import ds, dx, grad, inner

import app
from app.discrete.assembly.layout import Layout
from app.discrete.transfer import candidate
from app.discrete.transfer.interpolation import places
from app.driver.fields import saved_result
from app.driver.starts import on_levels
from app.figures.reading import read_fields
from app.storage.series import read_index

CELLS, STEPS, END = 8, 3, 0.6
ALPHA, PROBE, READING = 0.05, 0.375, 0.3


def rod(domain, steady=(True, False), l1=0.0, price=0.0, degree=0):
    """Two sources, whose cost couples them. The upper bound of the first falls with time."""
    q, w = (domain.function(n, degree, steady=flag) for n, flag in zip("qw", steady, strict=True))
    y, time, x = domain.function("y"), domain.time(END, STEPS), domain.x[0]
    v = domain.test_function(y)
    heat = (y - time.previous(y)) / time.dt * v + 0.1 * inner(grad(y), grad(v)) - (q + 2 * w) * v
    cost = (y - time.t * x) ** 2 + ALPHA * (q**2 + w**2 + (q - w) ** 2 / 4)
    return app.Problem(
        [q, w],
        cost / 2 * dx,
        K=None if price else 2 / CELLS,
        bounds=[(0, 1.2 - time.t), (0, 3)],
        l1=l1,
        price=price,
        state=y,
        equation=heat * dx,
        time=time,
        final=(y - 1) ** 2 / 2 * dx,
        sensors=app.Sensors(y, [[PROBE]], [READING]),
        dirichlet=[],
    )


def rod_by_hand(steady, l1):
    """The least value on given cells, and the value of a result. The dense matrices share nothing
    with the package."""
    h, dt, nodes = 1 / CELLS, END / STEPS, np.linspace(0, 1, CELLS + 1)
    left, right = np.eye(CELLS + 1)[:-1], np.eye(CELLS + 1)[1:]
    mean, rise = (left + right) / 2, right - left
    mass = h * (mean.T @ mean + rise.T @ rise / 12)
    root = np.linalg.cholesky(mass).T
    counts = [1 if flag else STEPS for flag in steady]
    units = np.eye(sum(counts) * CELLS).reshape(sum(counts), CELLS, -1)
    qs, ws = (np.resize(part, (STEPS, *part.shape[1:])) for part in np.split(units, counts[:1]))
    y, rows, targets, upper = np.zeros((CELLS + 1, units.shape[2])), [], [], 3.0
    for t, q, w in zip(dt * np.arange(1, STEPS + 1), qs, ws, strict=True):
        load = mass @ y / dt + h * mean.T @ (q + 2 * w)
        y = np.linalg.solve(mass / dt + 0.1 * rise.T @ rise / h, load)
        costs = (ALPHA * h) ** 0.5 * np.vstack([q, w, (q - w) / 2])
        rows.append(dt**0.5 * np.vstack([root @ y, y[nodes == PROBE], costs]))
        targets.append(dt**0.5 * np.r_[root @ (t * nodes), READING, np.zeros(len(costs))])
        upper = np.where(q.any(axis=0), 1.2 - t, upper)
    A, b = np.vstack([*rows, root @ y]), np.concatenate([*targets, root.sum(axis=1)])
    slope = l1 * dt * h * (qs + ws).sum(axis=(0, 1))  # as no value is negative

    def least(cells):
        on = units[:, list(cells)].any(axis=(0, 1))
        shifted = b - np.linalg.lstsq(A[:, on].T, slope[on])[0]
        u = lsq_linear(A[:, on], shifted, (0, upper[on]), method="bvls").x
        return np.sum((A[:, on] @ u - b) ** 2) / 2 + slope[on] @ u

    def value(result):
        order = np.argsort(result.support.function_space.tabulate_dof_coordinates()[:, 0])
        steps = (f for each, count in zip(result.u, counts, strict=True) for f in each[:count])
        u = np.concatenate([f.x.array[order] for f in steps])
        assert (u >= 0).all() and (u <= upper + 1e-12).all()
        return np.sum((A @ u - b) ** 2) / 2 + slope @ u

    return least, value


def cells_of(result):
    centres = result.support.function_space.tabulate_dof_coordinates()[:, 0]
    inside = centres[: len(owned(result.support))][owned(result.support) > 0]
    return sorted(int(x * CELLS) for part in result.mesh.comm.allgather(inside) for x in part)


@pytest.mark.mpi
@pytest.mark.parametrize("steady", [(True, False), (False, True), (True, True)], ids=str)
def test_the_optimum_is_that_of_a_dense_enumeration(steady):
    least, _ = rod_by_hand(steady, l1=0.01)
    best = min(map(least, combinations(range(CELLS), 2)))
    result = app.solve(rod, dim=1, n=CELLS, parameters={"steady": steady, "l1": 0.01})
    assert result.objective == pytest.approx(best, rel=1e-6)
    varying = app.solve(rod, dim=1, n=CELLS, parameters={"steady": (False, False), "l1": 0.01})
    assert varying.certificate["bound"] < result.certificate["bound"] <= best * (1 + 1e-9)
    assert result.summary["dofs"] == CELLS * sum(1 if flag else STEPS for flag in steady)


def test_a_price_is_paid_once():
    least, _ = rod_by_hand((True, False), l1=0.0)
    supports = (cells for size in range(1, CELLS + 1) for cells in combinations(range(CELLS), size))
    best = min(least(cells) + 0.1 * len(cells) / CELLS for cells in supports)
    result = app.solve(rod, dim=1, n=CELLS, parameters={"price": 0.1})
    cells = cells_of(result)
    assert 0 < len(cells) < CELLS
    assert result.objective == pytest.approx(least(cells) + 0.1 * len(cells) / CELLS, rel=1e-6)
    assert least(range(CELLS)) < result.certificate["bound"] <= best


@pytest.mark.parametrize("method", ["dc", "l1"])
def test_the_papers_methods_have_the_dense_value_and_a_true_bound(method):
    least, value = rod_by_hand((True, False), l1=0.0)
    result = app.solve(rod, dim=1, n=CELLS, method=method, certify=True)
    assert result.feasible
    assert result.certificate["bound"] <= min(map(least, combinations(range(CELLS), 2)))
    assert cells_of(result) and result.objective == pytest.approx(value(result), rel=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("steady", [(True, False), (True, True)], ids=str)
def test_shares_bound_linear_unknowns(steady):
    options = {"dim": 1, "n": CELLS, "parameters": {"steady": steady, "degree": 1}}
    result = app.solve(rod, K=0.5, certify=1e-3, **options)
    free = app.solve(rod, K=1.0, **options).objective
    bound = result.certificate["bound"]
    assert free < bound <= result.objective


def settled(domain, steps=0):
    """A state without memory: in time the objective is END times that without it."""
    u, y, (x1, x2) = domain.function("u", steady=True), domain.function("y"), domain.x
    v, scale = domain.test_function(y), 1.0 if steps else END
    cost = (y - x1 * x2**2) ** 2 + 1e-4 * inner(grad(u), grad(u))
    return app.Problem(
        u,
        domain.constant(scale) * cost * dx,
        K=0.3,
        l1=scale * 1e-3,
        state=y,
        equation=(inner(grad(y), grad(v)) - u * v) * dx,
        time=domain.time(END, steps) if steps else None,
    )


def test_the_fit_and_the_result_are_those_of_the_stationary_problem():
    once, in_time = (app.solve(settled, n=8, parameters={"steps": steps}) for steps in (0, 2))
    assert in_time.summary["fit"]["steps"] > 0
    assert in_time.objective == pytest.approx(once.objective, rel=1e-6)
    assert in_time.u[0] is in_time.u[1]
    assert owned(in_time.u[0]) == pytest.approx(owned(once.u), abs=0.02 * owned(once.u).max())
    largest = [np.abs(owned(f)).max() for f in (in_time.multiplier[0], once.multiplier)]
    assert END * largest[0] == pytest.approx(largest[1], rel=0.01)
    assert in_time.pieces[0]["integral"] == pytest.approx(END * once.pieces[0]["integral"], 0.01)


def damped(domain, steady=True):
    """A vector on facets: one component damps the state, and the other feeds it."""
    u = domain.function("u", 0, (2,), on=domain.ds(), steady=steady)
    y, time = domain.function("y"), domain.time(END, STEPS)
    v = domain.test_function(y)
    heat = ((y - time.previous(y)) / time.dt * v + inner(grad(y), grad(v))) * dx
    cost = (y - time.t * domain.x[0]) ** 2 * dx + 0.01 * inner(u, u) * ds
    equation = heat + (u[0] * y - u[1]) * v * ds
    return app.Problem(
        u, cost, 1, bounds=(0, 9), state=y, equation=equation, time=time, initial=1, dirichlet=[]
    )


def sloped(level):
    """The same in all steps."""
    parts = level.unknowns.parts
    heights = (places(level, part.constant)[:, :1] + 0.1 for part in parts)
    return level.unknowns.join(
        [x[None] * (1 + np.arange(part.width)) for x, part in zip(heights, parts, strict=True)]
    )


@pytest.mark.mpi
def test_a_damper_is_one_that_varies_with_equal_steps(comm):
    with (
        level_of(damped, comm=comm, n=3) as level,
        level_of(damped, comm=comm, n=3, parameters={"steady": False}) as varying,
    ):
        ours, theirs = (each.objective.evaluate(sloped(each)) for each in (level, varying))
        assert ours.value == pytest.approx(theirs.value, rel=1e-10)
        assert ours.gradient == pytest.approx(theirs.gradient.reshape(STEPS, -1).sum(axis=0))
    assert app.taylor_test(damped, n=2).passed


def test_a_damper_that_must_be_steady_does_worse():
    result = app.solve(damped, n=1)
    assert result.converged and result.feasible
    assert result.objective > app.solve(damped, n=1, parameters={"steady": False}).objective


@pytest.mark.mpi
@pytest.mark.parametrize("degree", [0, 1])
def test_a_checkpoint_holds_it_once_and_carries_it_to_other_meshes(comm, degree):
    options = {"dim": 1, "n": 4, "parameters": {"degree": degree}}
    with level_of(rod, comm=comm, **options) as level, level_of(rod, **options) as alone:
        stored, fine = candidate.to_candidate(level, sloped(level)), level.finer()
        assert [unknown["steps"] for unknown in stored.unknowns] == [None, STEPS]
        assert np.allclose(candidate.from_candidate(alone, stored)[0], sloped(alone))
        u, prolonged = candidate.from_candidate(fine, stored)[0], fine.prolong(sloped(level))
        assert comm.allreduce(np.allclose(u, prolonged), MPI.LAND)


@pytest.mark.mpi
def test_a_stored_result_is_read_drawn_and_resumed(comm, folder):
    options = {"dim": 1, "n": CELLS, "out": folder}
    result = app.solve(rod, **options)
    with level_of(rod, comm=comm, dim=1, n=CELLS) as level:
        q, w = saved_result(folder, result.summary, level).u
        assert len(q) == len(w) == STEPS and q[0] is q[-1] and w[0] is not w[-1]
        again = level.objective.evaluate(on_levels(str(folder))(level))
        assert again.value == pytest.approx(result.objective, rel=1e-12)
    stored = summary(folder)
    fields = read_fields(read_index(folder / stored["series"]), stored["steady"])
    counts = [len(fields.named(name)) for name in ("u_q", "multiplier_q", "u_w", "state")]
    assert counts == [1, 1, STEPS, STEPS]
    assert app.solve(rod, resume=True, **options).objective == pytest.approx(result.objective)

    def changed(domain, steady=(True, False), l1=0.0, price=0.0, degree=0):
        return rod(domain, (False, False))

    changed.__name__ = "rod"
    with pytest.raises(app.InputError, match=r"steady unknowns was \['u_q'\] and is now \[\]"):
        app.solve(changed, resume=True, **options)


def test_a_start_in_time_gives_its_mean():
    with level_of(rod, dim=1, n=CELLS) as level:
        steps = [fem.Function(level.problem.unknowns[0].function_space) for _ in range(STEPS)]
        for function, value in zip(steps, (0.0, 1.0, 5.0), strict=True):
            function.x.array[:] = value
        q, w = level.unknowns.split(on_levels([steps, steps])(level))
        assert q.shape == (1, CELLS, 1) and np.allclose(q, 2.0)
        assert w[:, 0, 0].tolist() == [0.0, 1.0, 5.0]


def held(domain, slope=0.0, state=False):
    u, y = domain.function("u", steady=True), domain.function("y", steady=state)
    v, time = domain.test_function(y), domain.time(END, STEPS)
    return app.Problem(
        u,
        (y**2 + inner(grad(u), grad(u))) * dx,
        K=0.5,
        dirichlet={"left": 1 + domain.constant(slope) * time.t},
        state=y,
        equation=((y - time.previous(y)) / time.dt - u) * v * dx,
        state_dirichlet={},
        time=time,
    )


@pytest.mark.mpi
def test_what_cannot_be_steady_is_refused():
    solve = partial(app.solve, held, dim=1, n=4, fit=False)
    assert solve().pieces[0]["peak"] == pytest.approx(1.0)
    with pytest.raises(app.InputError, match="u is steady, and its boundary values"):
        solve(parameters={"slope": 0.1})
    with pytest.raises(app.InputError, match="only an unknown can be steady, and y is a state"):
        solve(parameters={"state": True})
    with pytest.raises(app.InputError, match="steady must be True or False"):
        app.solve(lambda domain: domain.function(steady="no"), dim=1, n=4)


@pytest.mark.mpi
def test_a_rank_may_own_none_of_an_unknown(comm):
    sizes = [0 if comm.rank else 2, comm.rank]
    layout = Layout(comm, sizes, [True, False], steps=3, dt=0.5)
    u = 1.0 + np.arange(layout.size)
    table = layout.by_step(u)
    assert np.array_equal(table, [layout.in_step(u, step) for step in range(3)])
    assert np.array_equal(0.5 * layout.folded(table), layout.durations * u)
