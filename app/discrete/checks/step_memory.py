"""Refusing a problem in time whose steps cannot all be held."""

from app.core.errors import InputError
from app.forms.terms import degree, products
from app.mesh.generate.size import job_memory
from app.problem.functions import is_piecewise_constant, is_steady
from app.problem.problem import Problem

# Bytes for each coefficient and step: of a piecewise constant and a linear unknown, and of a state.
# A steady unknown counts as a state does: only derivatives by it are held for each step.
CONSTANT = 400
LINEAR = 800
STATE = 100
# More for a state whose matrix changes from step to step, as each keeps its factors; by dimension.
FACTORS = {1: 1000, 2: 2000, 3: 8000}


def check_steps(problem: Problem, refinements: int = 0) -> None:
    """For the problem after so many uniform refinements. Collective."""
    if problem.time is None:
        return
    mesh = problem.states[0].function_space.mesh
    dim = mesh.topology.dim
    earlier = problem.time.earlier.values()
    needs = [
        (u, STATE if is_steady(u) else CONSTANT if is_piecewise_constant(u) else LINEAR)
        for u in problem.unknowns
        if getattr(u, "on", None) is None
    ]
    for y, equation in zip(problem.states, problem.equations, strict=True):
        changing = [*problem.unknowns, *problem.states, *earlier, problem.time.t]
        steady = all(
            sum(degree(factor, changing) for factor in factors) <= 1
            for integral in equation.integrals()
            for _, factors in products(integral.integrand(), changing)
            if any(degree(factor, [y]) for factor in factors)
        )
        needs.append((y, STATE + (0 if steady else FACTORS[dim])))
    maps = [(f.function_space.dofmap, size) for f, size in needs]
    step = 2.0 ** (dim * refinements) * sum(
        m.index_map.size_global * m.index_map_bs * size for m, size in maps
    )
    if step * problem.time.steps > (memory := job_memory(mesh.comm, dim)):
        raise InputError(
            f"each time step needs about {step / 1e6:.3g} MB, and this job's {memory / 1e9:.3g} GB "
            f"of memory hold {int(memory // step):,} steps, not {problem.time.steps:,}. Use fewer "
            "steps, a coarser mesh or more machines."
        )
