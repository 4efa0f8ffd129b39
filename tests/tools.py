"""Small problems, serial references and a way to run the commands."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import kinds
import numpy as np
from ufl import dx, grad, inner

import app
from app.api import job_for
from app.driver.tuning import Tuning
from app.solvers.journal import Journal
from app.solvers.levels import Levels
from app.solvers.options import SolverOptions
from app.solvers.pipeline import Pipeline
from app.solvers.strategy import DCSettings, Plan

ROOT = Path(__file__).parents[1]
POISSON, CONTROL = ROOT / "problems/poisson.py", ROOT / "problems/control.py"


def poisson(source=None, **options):
    return app.solve(POISSON, parameters={"source": source}, **options)


def torsion(domain):
    u = domain.function()
    return app.Problem(u, (inner(grad(u), grad(u)) / 2 - domain.constant(1) * u) * dx)


def tuned_job(problem, mesh=None, comm=None, callback=None, out=None, resume=False, **options):
    """As for `app.solve`. The members of `Tuning` are further options."""
    sets = {name: options.pop(name) for name in list(options) if name in vars(Tuning())}
    return replace(
        job_for(problem, mesh, comm, options, callback, out, resume), tuning=Tuning(**sets)
    )


def tuned(problem, mesh=None, **options):
    """`app.solve` with other tuning, such as `discrete=DiscreteOptions(copied_nodes=0)`."""
    return tuned_job(problem, mesh, **options).run()[0]


def pipeline_on(level, refinements=0, method="auto", **options):
    """The keywords are members of `SolverOptions`."""
    plan = Plan(method, "unconstrained", DCSettings((1e9,)))
    return Pipeline(Levels(level, refinements), plan, Journal(), SolverOptions(**options))


@contextmanager
def level_of(problem, mesh=None, comm=MPI.COMM_SELF, **options):
    """The discrete problem on one mesh, by default on this rank alone."""
    level, _, _ = tuned_job(problem, mesh, comm, **{"method": "dc", **options}).first_level()
    with level:
        yield level


def dense_quadratic(objective):
    """Hessian and load on the movable nodes of a serial quadratic objective."""
    origin, free = objective.origin, objective.movable
    units = np.eye(len(free))[free]
    return np.array(
        [objective.hessian.hessian_times(origin, e)[free] for e in units]
    ), -origin.gradient[free]


def owned(function):
    return function.x.array[: function.function_space.dofmap.index_map.size_local]


def extremes(function):
    values, comm = owned(function), function.function_space.mesh.comm
    low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
    return comm.allreduce(low, MPI.MIN), comm.allreduce(high, MPI.MAX)


def start(*words, ranks=1, cwd=None, env=None):
    """Start `python WORDS`, under the environment's mpirun if there are several ranks."""
    if ranks > 1:
        kinds.require_launches()
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = [shutil.which("mpirun", path=search), "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, *map(str, words)],
        cwd=cwd,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def python(*words, timeout=150, **how):
    process = start(*words, **how)
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        process.kill()
    return subprocess.CompletedProcess(words, process.returncode, out, err)


def command(name, *words, **how):
    return python("-m", f"app.{name}", *words, **how)


def summary(folder):
    return json.loads((Path(folder) / "result.json").read_text())
