"""From a coarse search to a fine mesh that has no coarse level of its own."""

import signal

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx.mesh import create_unit_square, locate_entities, meshtags
from tools import POISSON, ROOT, extremes, torsion, tuned
from ufl import dx, grad, inner

import app
from app.core.errors import Interrupted
from app.solvers.options import CoarseMeshOptions, SearchOptions, SolverOptions


def solve(problem, mesh=None, most_cells=40_000, **options):
    """With coarse meshes that are small enough for a test."""
    coarse_mesh = CoarseMeshOptions(fewest_cells=300, most_cells=most_cells)
    small = SolverOptions(search=SearchOptions(resolved={2: 50}), coarse_mesh=coarse_mesh)
    return tuned(problem, mesh, solvers=small, **options)


def began_coarse(result):
    return result.history["nodes"][0] < result.summary["nodes"] / 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["poisson", "plate", "insulation"])
def test_a_coarse_mesh_leads_to_as_good_a_result_on_the_given_one(name):
    mesh = ROOT / "meshes/square.geo" if name == "poisson" else None
    result = solve(name, mesh, n=40, fit=False)
    direct = solve(name, mesh, most_cells=0, n=40, fit=False)
    assert began_coarse(result) and not began_coarse(direct)
    assert result.summary["cells"] == direct.summary["cells"] and result.feasible
    assert result.objective < direct.objective + 0.005 * abs(direct.objective)
    assert "fit" not in result.history["phase"]


@pytest.mark.mpi
def test_it_resumes_to_the_same_end_on_any_ranks(folder):
    options = {"mesh": ROOT / "meshes/square.geo", "n": 26, "fit": False}
    whole = solve(POISSON, comm=MPI.COMM_SELF, **options)
    assert began_coarse(whole)

    def stop(row):
        if row.step == 5:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Interrupted):
        solve(POISSON, out=folder, callback=stop, **options)
    resumed = solve(POISSON, out=folder, resume=True, **options)
    assert resumed.history["objective"] == pytest.approx(whole.history["objective"], rel=1e-7)


@pytest.mark.mpi
def test_what_is_tied_to_its_mesh_is_searched_there(comm):
    domain = app.Domain(create_unit_square(comm, 25, 25))
    load = domain.function("g")
    load.x.array[:] = 1.0

    def with_tied_data(domain):
        u = domain.function()
        return app.Problem(u, (inner(grad(u), grad(u)) / 2 - load * u) * dx(domain.mesh))

    tied, partly = solve(torsion(domain)), solve(with_tied_data, domain)
    assert not (began_coarse(tied) or began_coarse(partly))
    assert partly.objective == pytest.approx(tied.objective, rel=1e-8)


@pytest.mark.mpi
def test_tags_of_the_given_mesh_are_not_used_on_another(comm):
    mesh = create_unit_square(comm, 25, 25)
    cells = locate_entities(mesh, 2, lambda x: x[0] > 0.51)
    tags = meshtags(mesh, 2, cells, np.ones(len(cells), dtype=np.int32))

    def half(domain):
        u, whole = domain.function(), dx(domain.mesh, subdomain_data=tags)
        return app.Problem(u, inner(grad(u), grad(u)) / 2 * whole - u * whole(1))

    result = solve(half, mesh)
    assert not began_coarse(result)
    assert result.objective == pytest.approx(solve(half(app.Domain(mesh))).objective)


@pytest.mark.mpi
@pytest.mark.parametrize("harmless", [True, False])
def test_a_problem_may_talk_to_all_ranks(comm, harmless):
    def talking(domain):
        u, g = domain.function(), domain.function("g")
        g.interpolate(lambda x: comm.bcast(1.0) + x[0])
        share = domain.measure / domain.mesh.comm.size
        bound = 0.01 * (1 if harmless else comm.allreduce(share))
        return app.Problem(u, (inner(grad(u), grad(u)) / 2 - g * u) * dx, bounds=(0, bound))

    result = solve(talking, n=10)
    assert result.summary["fit"] and extremes(result.u)[1] == pytest.approx(0.01)
