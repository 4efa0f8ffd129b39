"""Refusing objectives that are not finite, not smooth, plainly not convex, or unbounded below."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import InputError
from app.core.parallel import Comm
from app.discrete.assembly.space import Space
from app.discrete.assembly.variables import Frame
from app.discrete.objectives.functional import Functional
from app.discrete.states.equation import Equation
from app.discrete.states.states import NoState, States
from app.discrete.unknowns.unknowns import Unknowns
from app.numerics import krylov
from app.numerics.direct import is_singular
from app.numerics.matrix import Matrix, Owner
from app.numerics.subset import Subset
from app.problem.checks import forms
from app.problem.functions import Unknown
from app.problem.problem import Problem
from app.protocols import Constraints, Objective
from app.sparsity.components import piece_maxima
from app.sparsity.incidence import Incidence
from app.sparsity.keys import noise

NOT_SMOOTH = (
    "the objective is not smooth or has no curvature in u. Replace abs, min and max of u by smooth "
    "terms, and include a strictly convex term such as alpha * u**2, with an alpha that keeps it "
    "small beside the others for the u that you expect. For a cost of |u| give the problem l1. "
    "Only a piecewise constant u between finite bounds needs no cost."
)
NO_SECOND_DERIVATIVE = (
    "the objective's second derivative is not finite at u = 0. Add a small constant under roots "
    "and powers below the square, as in (c + inner(grad(u), grad(u)))**0.75 with c about a "
    "millionth of the values that you expect beside it."
)


def _finite(comm: Comm, *values: np.ndarray | float) -> bool:
    return not parallel.anywhere(comm, [not np.isfinite(value).all() for value in values])


def require_finite(comm: Comm, *values: np.ndarray | float) -> None:
    if not _finite(comm, *values):
        raise InputError(
            "the problem's data are not finite everywhere on the domain. Look for a division by "
            "zero, an overflow, or a root or logarithm of a negative number."
        )


def check_unfilled(problem: Problem, comm: Comm) -> list[str]:
    """A function that is neither solved for nor filled is most likely a forgotten state. In an
    equation or the misfit it may well be a load that is switched off, and only gets a note."""
    solved = {*problem.unknowns, *problem.states}
    notes = []
    for name, form in forms(problem):
        for f in form.coefficients():
            if not isinstance(f, Unknown) or f in solved or parallel.anywhere(comm, f.x.array):
                continue
            fact = f"{name} holds the function {f.name!r}, which is zero and is not solved for."
            if name in ("objective", "final"):
                raise InputError(
                    f"the {fact} If it is a state, pass it as state= with its equation=."
                )
            notes.append(f"The {fact}")
    return list(dict.fromkeys(notes))


def check_intervals(space: Space, incidence: Incidence) -> None:
    """Without ghost cells, DOLFINx takes a vertex between two ranks for a boundary."""
    inner = incidence.D.transposed_times(np.ones(len(incidence.sites))) > 1
    if parallel.anywhere(space.comm, inner & space.outer_nodes):
        raise InputError(
            "a mesh of intervals on several ranks needs ghost cells, or its boundary comes out "
            "wrong. Make it with ghost_mode=GhostMode.shared_facet."
        )


def check_finite(functional: Functional) -> None:
    comm = functional.comm
    blocks = functional.hessian.blocks
    for step in functional.steps:
        value, gradients = functional.at_rest[step]
        diagonals = [functional.diagonal(i, step) for i, j in blocks if i == j]
        require_finite(comm, value)
        if not functional.quadratic and not _finite(comm, *diagonals):
            raise InputError(NO_SECOND_DERIVATIVE)
        require_finite(comm, *gradients, *diagonals)
    if functional.blows_up():
        raise InputError(NO_SECOND_DERIVATIVE)
    # A derivative that branches under a constant Hessian can only be a jump.
    if functional.quadratic and functional.branches:
        raise InputError(NOT_SMOOTH)


def check_functional(functional: Functional, limits: Constraints, pointwise: bool) -> None:
    """The cheap checks, made on every mesh."""
    comm = functional.comm
    movable = limits.lower < limits.upper
    needy = movable & ~(pointwise & np.isfinite(limits.upper - limits.lower))
    cost = functional.hessian.blocks.get((0, 0))
    if cost is None and (not pointwise or parallel.anywhere(comm, needy)):
        raise InputError(NOT_SMOOTH)
    check_finite(functional)
    layout = functional.assembler.variables.layout
    curvatures = layout.folded([functional.diagonal(0, step) for step in functional.steps])
    if parallel.anywhere(comm, curvatures[movable] < 0):
        raise InputError(krylov.NOT_CONVEX)
    if cost and cost.constant and parallel.anywhere(comm, curvatures[needy] == 0):
        raise InputError(
            "the objective has no curvature in u on part of the domain, so its minimum is not "
            "unique or not finite. Give u a positive cost there, or confine it with `region`."
        )


def check_equation(equation: Equation, vertices: Incidence | None) -> None:
    """With `vertices`, which the first mesh gives, a linear one is also probed for a kernel.
    For a nonlinear one, `at_rest` does the most."""
    if equation.index not in equation.blocks:
        raise InputError(
            "an equation has no derivative by its state, and so does not determine it."
        )
    if not equation.linear:
        return
    for step in equation.space.assembler.variables.steps:
        require_finite(equation.space.comm, equation.load(step), *_products(equation, step))
        _check_sources(equation, step)
    if vertices is None:
        return
    if equation.space.plain and floats_freely(equation.jacobian(0), equation.free, vertices):
        raise InputError(
            "the equation does not determine the state: a constant can be added to it. "
            "Give it a Dirichlet boundary, a Robin term or a reaction term."
        )
    _check_regular(equation)


def at_rest(states: States, u: Floats, probe: bool) -> list[Frame] | None:
    """The variables in each step for the u nearest to zero, or None if all states vanish."""
    try:
        table = states.solve(u)
    except NoState as error:
        raise InputError(
            f"there seems to be no solution of the state equation for u = 0: {error}, even by "
            "continuation. Check that it has one, and give the problem a guess near it at which "
            "the equation and its derivative are finite, as in guess=300. In time, check initial."
        ) from None
    rest = states.variables.frames(u, table)
    for equation in states.equations:
        if not equation.linear:
            _check_nonlinear(equation, rest, probe)
    return rest if parallel.anywhere(states.equations[0].space.comm, table) else None


def _check_nonlinear(equation: Equation, rest: Sequence[Frame], probe: bool) -> None:
    for step, frame in enumerate(rest):
        blows_up = probe and equation.blows_up(frame, step, equation.blocks)
        equation.linearise(frame, step)
        products = [product[equation.free] for product in _products(equation, step)]
        if blows_up or not _finite(equation.space.comm, *products):
            raise InputError(
                f"the equation of {equation.space.name} has no finite derivative at its solution "
                "for u = 0. Add a small constant under roots and powers below one, as in "
                "sqrt(c + y) or y / sqrt(c + abs(y)), with c about a millionth of the y that you "
                "expect."
            )
        if probe and equation.degenerates(frame, step):
            raise _undetermined(equation)
        _check_sources(equation, step)
    if probe:
        _check_regular(equation)


def _products(equation: Equation, step: int) -> list[Floats]:
    """Of its blocks with ones, which show any entry that is not finite."""
    zeros = equation.space.assembler.variables.zeros()
    return [block[step] @ (zeros[j] + 1) for j, block in equation.blocks.items()]


def _check_sources(equation: Equation, step: int) -> None:
    """Where nothing can flow out, no other variable may feed the flow."""
    earlier = equation.index + len(equation.space.assembler.problem.states)
    for gauge, (j, block) in product(equation.space.gauges, equation.blocks.items()):
        if j != equation.index and gauge.is_driven_by(block[step], j != earlier or equation.free):
            raise InputError(
                f"the equation of {equation.space.name} has no solution for most u: it has a "
                "source, and the boundary values hold all flow through the boundary. Leave a part "
                "of it free; state_dirichlet={} frees all."
            )


def _check_regular(equation: Equation) -> None:
    """At the equation's present linearisation."""
    matrices = equation.blocks[equation.index]
    for step in dict.fromkeys(map(matrices.slot, equation.space.assembler.variables.steps)):
        solver = equation.solver(step)
        cause = None
        try:
            if not is_singular(matrices[step], equation.space.solved, solver.solve_pinned):
                continue
        except krylov.Singular as error:
            cause = error
        raise _undetermined(equation) from cause


def _undetermined(equation: Equation) -> InputError:
    where = ""
    degenerate = ""
    if not equation.linear:
        where = " at u = 0"
        degenerate = (
            " A law whose slope is zero there needs a small linear part, as in (c + abs(y)) * y "
            "with c about a thousandth of the y that you expect."
        )
    return InputError(
        f"the equation does not determine the state {equation.space.name}{where}: its matrix is "
        "singular. Give each piece of the mesh boundary values, a Robin term or a reaction "
        "term that hold every constant and rigid motion. A mixed element must be a stable "
        f"pair, and a frequency no resonance.{degenerate}"
    )


def floats_freely(matrix: Matrix, free: Mask, incidence: Incidence) -> bool:
    """Whether a constant on some connected piece of the free nodes is in the matrix's kernel."""
    stiffness = np.abs(matrix @ free) / np.maximum(np.abs(matrix.diagonal()), 1e-300)
    nodes = incidence.active(free)
    held = piece_maxima(incidence, 1.0 * incidence.active(free & (stiffness > 1e-13)), nodes)
    return parallel.anywhere(incidence.comm, nodes & (held == 0))


def check_shape(objective: Objective, functional: Functional, unknowns: Unknowns) -> None:
    """The checks that probe the objective, made on the first mesh only."""
    if not parallel.anywhere(objective.comm, objective.movable):
        return
    states = [functional.diagonal(i, 0) for i, j in functional.hessian.blocks if i == j > 0]
    if parallel.anywhere(objective.comm, [(curvatures < 0).any() for curvatures in states]):
        raise InputError(krylov.NOT_CONVEX)
    if not objective.has_curvature:
        return
    if objective.origin.state is None:
        _check_energy(objective, functional, unknowns.incidence)
    if objective.convex and not objective.quadratic:
        _check_along_a_line(objective)


def _check_energy(objective: Objective, functional: Functional, incidence: Incidence) -> None:
    hessian = functional.hessian.blocks[0, 0][0]
    # The Hessian may vanish at zero. A constant that changes no derivative anywhere may not.
    functional.linearise([objective.movable * (2 + noise(incidence.keys))], 0, damped=False)
    for slot in range(int(parallel.largest(objective.comm, incidence.slots)) + 1):
        if floats_freely(hessian, objective.movable & (incidence.slots == slot), incidence):
            raise InputError(
                "the objective is unbounded below or has no unique minimum: a constant can be "
                "added to u at no cost. Give every piece of the mesh a Dirichlet boundary, or add "
                "a mass term u**2 * dx or a Robin term u**2 * ds."
            )
    functional.linearise([objective.origin.u], 0)
    # A factorisation accepts an indefinite matrix, and conjugate gradients do not.
    with Owner() as scratch:
        subset = scratch.own(Subset(objective.comm, objective.movable))
        solver = scratch.own(krylov.Krylov(scratch.own(subset.cut(hessian.mat))))
        solver.use_conjugate_gradients()
        solver.ksp.setTolerances(rtol=1e-8, max_it=min(300, 3_000_000 // subset.size + 1))
        solver.pc.setType("jacobi")
        load = (1 + noise(incidence.keys)) * incidence.spread(incidence.lumped_mass)
        solver.b.array_w[:] = subset.take(load)
        solver.ksp.solve(solver.b, solver.x)
        if solver.ksp.getConvergedReason() == krylov.Reason.DIVERGED_INDEFINITE_MAT:
            raise InputError(krylov.NOT_CONVEX)


@np.errstate(all="ignore")  # far along the line, values may overflow
def _check_along_a_line(objective: Objective) -> None:
    """Along the first Newton step, the slope of a convex function never falls."""
    comm = objective.comm
    origin = objective.origin
    step = objective.hessian.newton_step(
        origin, objective.movable, -origin.gradient, krylov.Accuracy(1e-3)
    )
    lengths = 4.0 ** np.arange(-4, 4)
    points = (objective.admit(origin.u + t * step) for t in [*-lengths[::-1], *lengths])
    previous = None
    # A logarithm of the state, say, has no value on a part of the line.
    for point in (p for p in points if np.isfinite(p.value)):
        if previous is not None:
            terms = (point.gradient - previous.gradient) * (point.u - previous.u)
            if parallel.total(comm, terms) < -1e-8 * parallel.total(comm, np.abs(terms)):
                raise InputError(krylov.NOT_CONVEX)
        previous = point
