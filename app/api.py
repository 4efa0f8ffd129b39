"""The functions that scripts and notebooks call. All are collective."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypedDict, Unpack

from mpi4py import MPI

from dolfinx.fem import Function
from dolfinx.mesh import Mesh

from app.core.arrays import Floats
from app.core.errors import InputError
from app.core.parallel import Comm
from app.discrete.checks.taylor import TaylorTest, taylor
from app.driver.job import Job
from app.driver.levels import MeshSource, nested
from app.driver.result import Result
from app.driver.settings import Settings
from app.problem.domain import Domain
from app.problem.file import Definition, load_problem
from app.problem.problem import Problem
from app.solvers.journal import Iteration

type ProblemSource = Problem | Callable[..., Problem] | str | os.PathLike[str]


class Options(TypedDict, total=False):
    """The command line's options as keywords. None stands for the default."""

    K: float | Iterable[float] | None
    fraction: float | Iterable[float] | None
    min_size: float | None
    pieces: int | None
    uniform: bool | None
    dirichlet: str | int | Iterable[str | int] | None
    parameters: Mapping[str, Any] | None
    n: float | None
    cell_size: float | None
    dim: int | None
    facets: str | os.PathLike[str] | None
    refine: int | None
    adapt: int | None
    fit: bool | None
    fit_steps: int | None
    certify: bool | float | None
    method: str | None
    rho: float | Iterable[float] | None
    schedule: float | None
    start: str | os.PathLike[str] | Result | Function | Callable[[Floats], Any] | None
    zero_sign: str | None
    inexact: bool | None
    l1_weight: float | None


def _with_options[F: Callable[..., Any]](function: F) -> F:
    """Spell the options out for `help` and for a notebook's completion, which read no `Unpack`."""
    signature = inspect.signature(function)
    *named, _ = signature.parameters.values()
    options = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in Options.__annotations__.items()
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[*named, *options])
    return function


@_with_options
def solve(
    problem: ProblemSource,
    mesh: MeshSource = None,
    *,
    comm: Comm | None = None,
    callback: Callable[[Iteration], None] | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    **options: Unpack[Options],
) -> Result:
    """Minimise the problem's objective subject to measure(supp u) <= K.

    Args:
        problem: a function from a `Domain` to a `Problem`, a problem file, or a `Problem`.
        mesh: a mesh or geometry file, a DOLFINx mesh or a `Domain`; by default the unit square.
        comm: the ranks to run on; by default those of the mesh, or all.
        callback: called on every rank with each row of the history.
        out: a folder for checkpoints and the result.
        resume: go on from the checkpoint in `out`.
        K, fraction: the budget, as a measure or as a share of the domain.
        min_size, pieces, uniform: rules for the shape, in place of the problem's.
        dirichlet: the boundary groups where u = 0, in place of the problem's.
        parameters: keyword arguments for the problem's function.
        n, cell_size: the cell size of a geometry, as 1/n or as a length in its units.
        dim: the dimension of the unit domain.
        facets: a second file, with boundary groups for the mesh file.
        refine, adapt: further refinements everywhere; near the support's edge.
        fit: move the nodes so that the support's edge is smooth; by default for "auto" on a mesh
            that the run generates.
        fit_steps: the most steps of a fit.
        certify: prove a lower bound, and stop at this gap; True stands for 0.02.
        method: "auto", or the paper's "dc" or "l1".
        start: "unconstrained", "zero", "one", "minus-one" or "l1"; a `Result` or its folder; a
            DOLFINx function on any mesh; or a function of the coordinates, an array (3, n).
        rho, schedule, zero_sign, inexact: for "dc", the penalty or several rising ones; the factor
            of the schedule for K; "zero", "plus", "minus" or "load"; loose early steps.
        l1_weight: for "l1"; by default tuned to meet K.
    """
    job = job_for(problem, mesh, comm, options, callback, out, resume)
    if len(job.settings.K or job.settings.fraction or ()) > 1:
        raise InputError("solve takes one budget. Use app.sweep for several.")
    return job.run()[0]


@_with_options
def sweep(
    problem: ProblemSource,
    mesh: MeshSource = None,
    *,
    comm: Comm | None = None,
    callback: Callable[[Iteration], None] | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    **options: Unpack[Options],
) -> list[Result]:
    """`solve` for a list `K` or `fraction`, each from the last. The results are in rising K."""
    return job_for(problem, mesh, comm, options, callback, out, resume).run()


@_with_options
def taylor_test(
    problem: ProblemSource,
    mesh: MeshSource = None,
    *,
    comm: Comm | None = None,
    **options: Unpack[Options],
) -> TaylorTest:
    """Check the derived gradient and Hessian against the objective. The problem is not changed."""
    first, refinements, _ = job_for(problem, mesh, comm, options).first_level()
    with first:
        return taylor(nested(first, refinements).finest)


def job_for(
    problem: ProblemSource,
    mesh: MeshSource,
    comm: Comm | None,
    options: Mapping[str, Any],
    callback: Callable[[Iteration], None] | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Job:
    if isinstance(start := options.get("start"), Result):
        options = {**options, "start": start.u}
    settings = Settings.from_options(options)
    if isinstance(problem, Problem):
        if mesh is not None or settings.refine or settings.adapt or settings.fit:
            raise InputError(
                "a Problem is tied to its mesh. To choose, refine or fit the mesh, pass a "
                "function that states the problem on any domain."
            )
        mesh = getattr(u := problem.unknowns[0], "domain", u.function_space.mesh)
    if isinstance(mesh, Mesh | Domain):
        own = (mesh.mesh if isinstance(mesh, Domain) else mesh).comm
        if comm is not None and comm.Compare(own) not in (MPI.IDENT, MPI.CONGRUENT):
            raise InputError("comm is not the communicator of the mesh. Leave it out.")
        comm = own
    comm = MPI.COMM_WORLD if comm is None else comm
    job = Job(
        comm, _definition(comm, problem), mesh, settings, None if out is None else Path(out), resume
    )
    if callback is not None:
        job.on_iteration = callback
    return job


def _definition(comm: Comm, problem: ProblemSource) -> Definition:
    if isinstance(problem, Problem):
        return Definition("problem", lambda _: problem)
    if isinstance(problem, str | os.PathLike):
        return load_problem(comm, Path(problem))
    if callable(problem):
        return Definition(getattr(problem, "__name__", "problem"), problem)
    raise InputError(f"the problem must be a function, a file or a Problem, not {problem!r}.")
