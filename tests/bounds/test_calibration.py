"""Calibrations against the global optimum, which dynamic programming finds if the data depend on x
alone. With free sides it is the optimum of the square and the cube too, if there is a price."""

from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pytest
import ufl
from dolfinx import mesh as dmesh
from tools import level_of
from ufl import dx, grad, inner

import app
from app.bounds import calibration
from app.bounds.cells import Cells
from app.bounds.energy import Energy
from app.bounds.rearrangement import rearranged
from app.bounds.rounds import best_shift
from app.bounds.search import CalibrationOptions, Guess, Search
from app.core import parallel
from app.discrete.unknowns.constraints import boundary_values
from app.problem.domain import groups_of
from app.protocols import Budget

OPTIONS = CalibrationOptions()
STEPS, VALUES = 80, np.linspace(-1.2, 1.2, 601)


@dataclass(frozen=True)
class Bar:
    """`left` and `right` are boundary values, or a spring and a pull. `jump` is one of a, inside a
    cell, and `gap` is left out of the region. In `units` u, x and f are multiplied."""

    load: tuple = (14.0, 7.0, 0.5)
    jump: float = 0.0
    slope: float = 0.0
    c: float = 0.0
    tilt: float = 0.0
    l1: float = 0.0
    price: float = 0.4
    bounds: tuple = (-np.inf, np.inf)
    gap: bool = False
    left: object = 0.0
    right: object = 0.0
    units: tuple = (1.0, 1.0, 1.0)

    def data(self, x, sin, where):
        """a, c, g and the weight."""
        size, waves, phase = self.load
        a = 1 + self.slope * x * x + where(x > 0.3375, self.jump, 0.0)
        return a, self.c * (1 + x), size * sin(waves * x + phase), 1 + self.tilt * sin(3 * x)

    def optimum(self):
        """The best u with nodal values in VALUES: those, its objective, and its support's cost."""
        points, weights = np.polynomial.legendre.leggauss(4)
        s, weights, h = (points + 1) / 2, weights / 2, 1 / STEPS
        t = VALUES[(self.bounds[0] - 1e-9 <= VALUES) & (self.bounds[1] + 1e-9 >= VALUES)].round(9)
        p, q = t[:, None], t[None]
        on, squares = (p != 0) | (q != 0), np.maximum(np.abs(p) + np.abs(q), 1e-9)
        size = np.where(p * q < 0, (p * p + q * q) / squares, np.abs(p + q)) / 2

        def end(given):
            if isinstance(given, tuple):
                return given[0] * t**2 / 2 - given[1] * t
            return np.where(t == given, 0.0, np.inf)

        best, choices, costs = end(self.left), [], []
        for cell in range(STEPS):
            a, c, g, weight = (
                weights * each for each in self.data((cell + s) * h, np.sin, np.where)
            )
            step = a.sum() * ((q - p) / h) ** 2 / 2 - g @ (1 - s) * p - g @ s * q + self.l1 * size
            step += c @ (1 - s) ** 2 * p * p / 2 + c @ (s - s * s) * p * q + c @ s**2 * q * q / 2
            barred = self.gap and 0.75 < (cell + 0.5) * h < 0.875
            step += np.where(on, np.inf if barred else self.price * weight.sum(), 0.0)
            total = best[:, None] + h * step
            best = total.min(axis=0)
            choices.append(total.argmin(axis=0))
            costs.append(h * weight.sum())
        path = [np.argmin(best := best + end(self.right))]
        for choice in reversed(choices):
            path.append(choice[path[-1]])
        u = t[path[::-1]]
        assert 0 < np.abs(u).max() < VALUES[-1]
        return u, best.min(), np.dot(costs, (u[1:] != 0) | (u[:-1] != 0))

    @contextmanager
    def stated(self, comm, dim, price):
        """The level has the constraints. Its own objective is always the same, to compile once."""
        height, length, worth = self.units
        counts = {1: [48], 2: [24, 2], 3: [16, 1, 1]}[dim]
        make = [dmesh.create_unit_interval, dmesh.create_unit_square, dmesh.create_unit_cube]
        mesh = make[dim - 1](comm, *counts, ghost_mode=dmesh.GhostMode.none)
        ends = dmesh.locate_entities_boundary(mesh, dim - 1, lambda x: np.isclose(x[0] % 1, 0))
        mesh.topology.create_connectivity(dim - 1, dim)
        places = dmesh.compute_midpoints(mesh, dim - 1, ends)[:, 0]
        ends, sides = ends[np.isclose(places % 1, 0)], 1 + places[np.isclose(places % 1, 0)].round()
        cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
        barred = np.abs(dmesh.compute_midpoints(mesh, dim, cells)[:, 0] - 0.8125) < 0.0625
        mesh.geometry.x[:] *= length * np.array([1, WIDTH, WIDTH])
        domain = app.Domain(
            mesh,
            dmesh.meshtags(mesh, dim, cells, 1 + barred.astype(np.int32)),
            dmesh.meshtags(mesh, dim - 1, ends, sides.astype(np.int32)),
        )
        u, density = domain.function(), worth / (length * (WIDTH * length) ** (dim - 1))
        a, c, g, _ = self.data(domain.x[0] / length, ufl.sin, ufl.conditional)
        v = u / height
        form = density * (a * length**2 * inner(grad(v), grad(v)) / 2 + c * v**2 / 2 - g * v) * dx
        held = {}
        for group, given in ((1, self.left), (2, self.right)):
            if isinstance(given, tuple):
                form += density * length * (given[0] * v**2 / 2 - given[1] * v) * domain.ds(group)
            else:
                held[group] = height * given
        problem = app.Problem(
            u,
            (inner(grad(u), grad(u)) + domain.constant(length**-2) * u**2) * dx,
            dirichlet=held,
            bounds=[height * end for end in self.bounds],
            region=1 if self.gap else None,
            weight=1
            + domain.constant(self.tilt) * ufl.sin(3 * domain.x[0] / domain.constant(length))
            if self.tilt
            else 1,
            l1=self.l1 * density / height,
            price=price * density,
        )
        with level_of(problem, comm=comm) as level:
            yield Energy(level, form, 0.0, boundary_values(held)), worth / density


WIDTH = 0.125
BARS = {
    "plain": Bar(),
    "materials": Bar(load=(20, 7, 0.5), jump=2.0, slope=1.5, c=6.0, tilt=0.6),
    "bounds, L1 and a region": Bar(load=(30, 8, 0), bounds=(-0.1, 0.2), l1=3.0, gap=True),
    "one sign": Bar(bounds=(0, np.inf), price=0.5),
    "boundary values": Bar(load=(6, 5, 1), left=0.4, right=-0.3, price=3.0),
    "springs": Bar(load=(5, 6, 0), left=(3.0, 1.5), right=(0.0, -0.2)),
    "free ends": Bar(load=(12, 5, 0), c=8.0, left=(0.0, 0.0), right=(0.0, 0.5)),
    "other units": Bar(left=(3.0, 1.5), right=0.2, c=3.0, l1=1.0, units=(1e5, 1e-3, 1e-7)),
}


def random_bar(seed):
    rng = np.random.default_rng(seed)

    def maybe(low, high):
        return float(rng.uniform(low, high) * rng.integers(2))

    ends = [
        [0.0, rng.integers(-3, 4) / 25, (rng.uniform(1, 5), rng.uniform(-1, 1))][rng.integers(3)]
        for _ in range(2)
    ]
    return Bar(
        tuple(rng.uniform([15, 4, 0], [30, 10, 6])),
        *(maybe(0, 2), maybe(-0.5, 2), maybe(0, 20), maybe(-0.5, 0.5), maybe(0, 2)),
        price=rng.uniform(0.1, 0.3),
        bounds=[(-np.inf, np.inf), (-0.2, 0.3), (-0.16, np.inf)][rng.integers(3)],
        gap=bool(rng.integers(2)),
        left=ends[0],
        right=ends[1],
        units=tuple(10 ** rng.uniform(-4, 4, 3)),
    )


def check(comm, bar, dim=1, by_budget=False, within=0.03):
    """The bound is true after few steps, after many, and for disturbed fields; and it is sharp."""
    (u, best, cost), (height, _, worth) = bar.optimum(), bar.units
    size = abs(best - bar.price * cost)
    with bar.stated(comm, dim, 0.0 if by_budget else bar.price) as (energy, volume):
        K, best = (cost, best - bar.price * cost) if by_budget else (10.0, best)
        heights = height * np.maximum([u.max(), -u.min()], 0)
        guess = Guess(heights, 2 * heights, worth * size, volume * cost)
        cells = Cells(groups_of(energy.level.domain).grouped, 1.0)
        budget = Budget(K * volume, energy.level.problem.price)
        search = Search(energy, cells, budget, guess, lambda: None, OPTIONS)
        search.improve([0.2], steps=3)
        assert -np.inf < search.bound < worth * best
        search.improve([0.1, 0.02, 0.005])
        for _ in range(3 - dim):
            search.refine()
            search.improve([0.01, 0.002], steps=30)
        assert best - within * size < search.bound / worth < best
        rng = np.random.default_rng(comm.rank)
        for noise in (1e-4, 1e-2, 1.0):
            sides = search.drained()
            noisy = [s.fields * (1 + noise * rng.standard_normal(s.fields.shape)) for s in sides]
            for fields, side in zip(noisy, sides, strict=True):
                fields[-1] = side.fields[-1]
            sides = [replace(s, fields=fields) for s, fields in zip(sides, noisy, strict=True)]
            lent = noise * rng.uniform(0.01, 0.9, search.fluxes.cells.count)
            bound = calibration.lower_bound(search.data, search.fluxes, sides, lent, budget)[0]
            assert -np.inf < bound < worth * best


@pytest.mark.parametrize("name", BARS)
def test_a_bar_with_a_budget(comm, name):
    check(comm, BARS[name], by_budget=True)


@pytest.mark.parametrize("seed", range(6))
def test_a_random_bar_with_a_price(comm, seed):
    check(comm, random_bar(seed))


@pytest.mark.mpi
def test_a_strip_with_free_sides(comm):
    check(comm, replace(BARS["other units"], gap=True, jump=1.0), dim=2, within=0.05)


@pytest.mark.slow
def test_a_beam_with_free_sides(comm):
    check(comm, Bar(load=(8, 6, 0), bounds=(0, np.inf), right=(2.0, 1.5)), dim=3, within=0.05)


def test_no_fields_prove_anything_beyond_their_last_knot_unless_they_fall_there(comm):
    with Bar().stated(comm, 1, 1.0) as (energy, _):
        cells = Cells(groups_of(energy.level.domain).grouped, 1.0)
        low = np.array([0.01, 0.01])  # far below the optimum's heights
        budget = Budget(10.0, energy.level.problem.price)
        search = Search(energy, cells, budget, Guess(low, low, 0.5, 0.5), lambda: None, OPTIONS)
        lent = np.full(cells.count, 0.01)
        bounds = [
            calibration.lower_bound(search.data, search.fluxes, sides, lent, budget)[0]
            for sides in (search.sides, search.drained()[:1], search.drained())
        ]
        assert bounds[0] == bounds[1] == -np.inf < bounds[2] < Bar().optimum()[1]


def test_a_load_that_the_cells_do_not_resolve_still_counts(comm):
    """Its projection nearly vanishes. Without a budget the minimum is -size² / 4 waves²."""
    size, waves = 300.0, 2 * np.pi * 96
    with Bar(load=(size, waves, np.pi / 2)).stated(comm, 1, 0.0) as (energy, _):
        cells = Cells(groups_of(energy.level.domain).grouped, 1 / 32)
        heights, best = np.full(2, 2 * size / waves**2), -(size**2) / (4 * waves**2)
        search = Search(
            energy, cells, Budget(1.0), Guess(heights, heights, -best, 1.0), lambda: None, OPTIONS
        )
        search.improve([0.1, 0.01])
        assert parallel.largest(comm, np.abs(search.data.g)) < 1e-3 * size
        assert 100 * best < search.bound < best


@pytest.mark.parametrize("name", ["plain", "materials", "bounds, L1 and a region", "one sign"])
def test_a_cap_and_any_shift_keep_the_bound_true(comm, name):
    bar = BARS[name]
    u, best, cost = bar.optimum()
    with bar.stated(comm, 1, 0.0) as (energy, _):
        cells, best = Cells(groups_of(energy.level.domain).grouped, 1.0), best - bar.price * cost
        small, heights = rearranged(energy, cells, Budget(cost)), np.maximum([u.max(), -u.min()], 0)
        assert small.bound < best and (heights <= small.heights).all()
        search = Search(
            energy,
            cells,
            Budget(cost),
            Guess(heights, heights, -best, cost),
            lambda: None,
            OPTIONS,
            small,
        )
        search.improve([0.2, OPTIONS.trial_softness])
        plain = search.shifted(0.0, OPTIONS.first_softness).bound
        assert 1.005 * plain < best_shift(search, OPTIONS).bound < best
