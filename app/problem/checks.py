"""What can be refused from the statement of a problem alone, without assembling anything."""

import math
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_constants
from ufl.core.expr import Expr

from app.core.errors import InputError
from app.problem.formulation import Formulation, listed
from app.problem.functions import is_piecewise_constant, is_piecewise_linear, is_steady
from app.problem.time import Clock, Previous, Time


def for_each_state(problem: Formulation, name: str) -> list[Any]:
    """`initial` or `guess`, with an entry for each state."""
    given = getattr(problem, name)
    count = len(problem.states)
    if given is None or not isinstance(problem.state, list | tuple):
        return [given] * count
    if len(listed(given)) != count:
        raise InputError(f"{name} must be a list with one value for each state.")
    return listed(given)


def bound_pairs(problem: Formulation) -> list[tuple[Any, Any]]:
    """The lower and the upper bound of each unknown."""
    bounds = problem.bounds
    count = len(problem.unknowns)
    if isinstance(bounds, np.ndarray):
        bounds = bounds.tolist()
    each = isinstance(bounds, list | tuple) and any(isinstance(b, list | tuple) for b in bounds)
    pairs = [
        (None, None) if b is None else b for b in (listed(bounds) if each else [bounds] * count)
    ]
    if len(pairs) != count or any(not isinstance(p, list | tuple) or len(p) != 2 for p in pairs):
        raise InputError(
            "bounds must be a pair (lower, upper), or a list with a pair for each unknown. Use "
            "None for an open end, and as_vector for the ends of a vector's components."
        )
    if not all(isinstance(end, Real | Expr | np.ndarray | None) for pair in pairs for end in pair):
        raise InputError("each bound must be a number, an array or UFL, or None for an open end.")
    return [(-math.inf if a is None else a, math.inf if b is None else b) for a, b in pairs]


def forms(problem: Formulation) -> Iterator[tuple[str, ufl.Form]]:
    """All of its forms, each with its name."""
    for name in ("objective", "final", "misfit"):
        if (form := getattr(problem, name)) is not None:
            yield name, form
    for form in problem.equations:
        yield "equation", form


def check(problem: Formulation) -> None:
    _check_unknowns(problem.unknowns)
    if problem.objective is None:
        raise InputError("the objective must be a UFL form: multiply each term by dx or ds.")
    _check_states(problem)
    for name, form in forms(problem):
        _require_form(name, form)
        _check_boundary_unknowns(problem, name, form)
    _check_equations(problem)
    _check_numbers(problem)
    _require_groups("dirichlet", _keys(problem.dirichlet))
    _require_groups("region", problem.region)
    _check_points(problem)
    _check_data(problem)
    _check_time(problem)
    if problem.time is not None:
        _check_clock(problem.time)
    for points in (*listed(problem.point_loads), *listed(problem.sensors)):
        points.check(problem.time)
    used = {f for name, form in forms(problem) if name != "misfit" for f in form.coefficients()}
    for function in problem.unknowns:
        if function not in used:
            measure = "dx" if getattr(function, "on", None) is None else "ds"
            raise InputError(
                f"the objective has no term in {function.name}. Add a cost such as "
                f"alpha * {function.name}**2 * {measure}."
            )


def _check_unknowns(unknowns: list[Any]) -> None:
    if not unknowns or not all(isinstance(u, fem.Function) for u in unknowns):
        raise InputError("u must be a function, or a list of them: make it with domain.function().")
    if len(set(unknowns)) < len(unknowns):
        raise InputError("u lists the same function twice.")
    for u in unknowns:
        if not (is_piecewise_constant(u) or is_piecewise_linear(u)) or u.ufl_element().is_mixed:
            raise InputError(
                f"the unknown {u.name} must be piecewise linear and continuous, or piecewise "
                "constant: make it with domain.function() of degree 1 or 0. Only a state can have "
                "another element."
            )
    first, *others = (getattr(u, "on", None) for u in unknowns)
    if any((on is None) != (first is None) or (on is not None and on != first) for on in others):
        raise InputError(
            "unknowns that share one support must all lie in the volume, or all on the same facets."
        )


def _check_states(problem: Formulation) -> None:
    states = problem.states
    equations = problem.equations
    if problem.guess is not None and not states:
        raise InputError("guess is for a state, and there is none. A start for u is --start.")
    if not (states or equations or problem.state_dirichlet is not None):
        return
    functions = states + problem.unknowns
    if not states or not all(isinstance(y, fem.Function) for y in states):
        raise InputError("a control problem needs a state: a second domain.function().")
    if len(set(functions)) < len(functions):
        raise InputError("each state must be a domain.function() of its own, apart from u.")
    if not equations:
        raise InputError(
            "the state has no equation. Give its residual, as in "
            "equation=(inner(grad(y), grad(v)) - u * v) * dx with v = domain.test_function(y)."
        )
    if len(equations) != len(states):
        raise InputError(
            f"there are {len(states)} states and {len(equations)} equations. Give one for each."
        )
    if any(getattr(y, "on", None) is not None for y in states):
        raise InputError("only an unknown can live on facets, not a state.")
    if steady := [y.name for y in states if is_steady(y)]:
        raise InputError(
            f"only an unknown can be steady, and {steady[0]} is a state: its equation says how it "
            "changes. Leave out steady=True."
        )
    for_each_state(problem, "guess")
    given = listed(problem.state_dirichlet)
    each = isinstance(problem.state_dirichlet, list | tuple)
    if not all(isinstance(g, Mapping | None) for g in given) or (
        each and len(given) != len(states)
    ):
        raise InputError(
            "state_dirichlet must map groups to values, as in {'inlet': 1.0}, or be a list with "
            "such a mapping for each state."
        )


def _check_equations(problem: Formulation) -> None:
    states = problem.states
    for index, (y, form) in enumerate(zip(states, problem.equations, strict=True)):
        if any(v.ufl_element() != y.ufl_element() for v in form.arguments()):
            raise InputError(
                f"the equation of {y.name} must be tested in the space of {y.name}: use "
                f"domain.test_function({y.name})."
            )
        if y not in form.coefficients():
            raise InputError(f"the equation of {y.name} does not hold {y.name}.")
        for later in set(states[index + 1 :]).intersection(form.coefficients()):
            raise InputError(
                f"the equation of {y.name} holds {later.name}, which is solved after it. Change "
                "their order, or make the two one state with a mixed element."
            )
    held = {function for form in problem.equations for function in form.coefficients()}
    if states and held.isdisjoint(problem.unknowns):
        raise InputError("the equation must hold both u and the state, but u is missing.")


def _require_form(name: str, form: object) -> None:
    if isinstance(form, ufl.equation.Equation):
        remedy = "pass F itself"
        if isinstance(form.rhs, ufl.Form):
            remedy = "pass a - L, with the state in place of the trial function"
        raise InputError(f"the {name} is written with ==, and must be one form: {remedy}.")
    if not isinstance(form, ufl.Form):
        raise InputError(f"the {name} must be a UFL form: multiply each term by dx or ds.")
    arguments = [0] if name == "equation" else []
    for integral in form.integrals():
        if [argument.number() for argument in ufl.Form([integral]).arguments()] != arguments:
            wanted = "one test function" if arguments else "no test function"
            raise InputError(
                f"each term of the {name} must hold {wanted}, and no trial function: write the "
                "unknown or the state itself."
            )
        if integral.integral_type() == "vertex":
            remedy = "For point values give sensors=app.Sensors(y, points, values)"
            if arguments:
                remedy = "For loads at points give point_loads=app.PointLoads(y, points, values)"
            raise InputError(f"the {name} may hold integrals over dx, ds and dS only. {remedy}.")
        if integral.integral_type() not in ("cell", "exterior_facet", "interior_facet"):
            raise InputError(f"the {name} may hold integrals over dx, ds and dS only.")
        if integral.subdomain_id() != "everywhere" and integral.subdomain_data() is None:
            raise InputError(
                f"UFL's own dx and ds know no group {integral.subdomain_id()}. "
                f"In the {name}, write domain.dx(group) or domain.ds(group)."
            )


def _check_boundary_unknowns(problem: Formulation, name: str, form: ufl.Form) -> None:
    on_facets = {u for u in problem.unknowns if getattr(u, "on", None) is not None}
    for integral in form.integrals():
        held = on_facets.intersection(extract_coefficients(integral))
        if held and integral.integral_type() != "exterior_facet":
            raise InputError(
                f"{held.pop().name} lives on facets, so the {name} must integrate it over ds."
            )


def _check_numbers(problem: Formulation) -> None:
    for name in ("K", "min_size"):
        value = getattr(problem, name)
        if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    pieces = problem.pieces
    if pieces is not None and not (isinstance(pieces, Integral) and pieces > 0):
        raise InputError(f"pieces must be a positive whole number, not {pieces!r}.")
    if problem.uniform not in (True, False):
        raise InputError(f"uniform must be True or False, not {problem.uniform!r}.")
    for name in ("price", "l1"):
        value = getattr(problem, name)
        if not isinstance(value, Real | fem.Constant) or not 0 <= float(value) < math.inf:
            raise InputError(f"{name} must be a finite number that is not negative, not {value!r}.")
    weight = problem.weight
    if not (weight.ufl_shape == () if isinstance(weight, Expr) else isinstance(weight, Real)):
        raise InputError(f"weight must be a positive number or scalar UFL, not {weight!r}.")


def _keys(groups: object) -> object:
    return (
        [name for key in groups for name in listed(key)] if isinstance(groups, Mapping) else groups
    )


def _require_groups(name: str, groups: object) -> None:
    names = groups if isinstance(groups, list | tuple | set) else [groups]
    if groups is not None and not all(isinstance(group, str | Integral) for group in names):
        raise InputError(
            f"{name} must name groups of the mesh, as in {name}=['left', 2], and not be a "
            f"{type(groups).__name__}."
        )


def _expressions(given: object) -> Iterator[Expr]:
    if isinstance(given, Expr):
        yield given
    elif isinstance(given, Mapping | list | tuple):
        for entry in given.values() if isinstance(given, Mapping) else given:
            yield from _expressions(entry)


def _data(problem: Formulation) -> Iterator[tuple[str, Expr]]:
    for name in ("bounds", "weight", "dirichlet", "state_dirichlet", "initial", "guess"):
        for expression in _expressions(getattr(problem, name)):
            yield name, expression
    for loads in listed(problem.point_loads):
        for expression in loads.formulas.values():
            yield "point_loads", expression


def _check_data(problem: Formulation) -> None:
    bound_pairs(problem)
    solved = {*problem.unknowns, *problem.states}
    for name, expression in _data(problem):
        for function in extract_coefficients(expression):
            if function in solved or isinstance(function, Previous):
                raise InputError(
                    f"{name} must be given data, and cannot depend on {function.name}."
                )
        if name == "weight" and any(isinstance(c, Clock) for c in extract_constants(expression)):
            raise InputError("the support is fixed in time, so weight cannot depend on t.")


def _check_time(problem: Formulation) -> None:
    time = problem.time
    if not isinstance(time, Time | None):
        raise InputError("time must come from domain.time(end, steps).")
    for name, held in (*forms(problem), *_data(problem)):
        for terminal in (*extract_coefficients(held), *extract_constants(held)):
            if isinstance(terminal, Clock) and terminal.time is None:
                raise InputError(
                    f"{name} holds a signal, and the problem has no time. Give it "
                    "time=domain.time(end, steps)."
                )
            if isinstance(terminal, Clock | Previous) and terminal.time is not time:
                raise InputError(
                    f"{name} uses t or previous of a domain.time that is not the problem's. Pass "
                    "it as time=."
                )
            if isinstance(terminal, Previous) and terminal.of not in problem.states:
                raise InputError(f"previous takes a state, and {terminal.of.name} is none.")
    if time is None:
        if problem.initial is not None or problem.final is not None:
            raise InputError("initial and final need time=domain.time(end, steps).")
    elif not problem.states:
        raise InputError("a problem in time needs a state and its equation.")
    elif unmoved := [y.name for y in problem.states if y in time.kept]:
        raise InputError(
            f"previous took the state {unmoved[0]} within an expression for given data. Make it "
            "with domain.function(), or apply previous to the state alone."
        )
    elif problem.initial is not None:
        for_each_state(problem, "initial")
        if not any(
            isinstance(f, Previous) for _, form in forms(problem) for f in form.coefficients()
        ):
            raise InputError("initial has no effect, as no form holds time.previous of a state.")


def _check_clock(time: Time) -> None:
    """Its value is the end of time, unless the user has set another on purpose."""
    is_frozen = time.t.reads and time.t.value == time.end
    time.t.value = time.t.value.copy()
    if is_frozen:
        raise InputError(
            "time.t.value was read while the problem was stated, and that number does not follow "
            "the steps. Write the data as UFL in time.t, as in sin(3 * time.t), or read them with "
            "domain.signal. For the last time write time.end."
        )


def _check_points(problem: Formulation) -> None:
    if not listed(problem.point_loads) and not listed(problem.sensors):
        return
    from app.problem.point_loads import PointLoads  # their SciPy would slow every start
    from app.problem.sensors import Sensors

    for loads in listed(problem.point_loads):
        if not isinstance(loads, PointLoads):
            raise InputError(
                "point_loads must be app.PointLoads(y, points, values), or a list of them."
            )
        if loads.function not in problem.states:
            raise InputError(
                f"point loads act in the equation of a state, and {loads.function.name} is none. "
                "A load on u is a term of the objective, over a small region."
            )
    for sensors in listed(problem.sensors):
        if not isinstance(sensors, Sensors):
            raise InputError("sensors must be app.Sensors(y, points, values), or a list of them.")
        if sensors.function not in problem.states:
            raise InputError(f"sensors measure a state, and {sensors.function.name} is none.")
