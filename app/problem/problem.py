"""The statement of a problem."""

from dataclasses import dataclass

from app.forms.compile import refusing_depth
from app.problem import checks
from app.problem.formulation import Formulation


@dataclass(frozen=True, eq=False)
class Problem(Formulation):
    """Minimise `objective` over `u` subject to measure(supp u) <= K.

    Attributes:
        u: the unknown, from `domain.function()`, or a list of unknowns that share one support.
        objective: a smooth convex UFL functional of `u`, and of `state` if there is one.
        K: the budget; by default a quarter of the domain, and none if there is a `price`.
        dirichlet: boundary groups where u = 0, or `{group: value}`; by default the whole boundary,
            `[]` for none. It never holds a piecewise constant unknown.
        bounds: pointwise bounds on u that contain zero; numbers or UFL expressions.
        region: cell groups to which the support is confined.
        state: a further function, determined by `equation`, or a list of them.
        equation: the residual of the state equation, or a list with one for each state.
        state_dirichlet: the state's value on each boundary group, or a list with such a mapping
            for each state; by default as `dirichlet`, `{}` for none.
        misfit: a functional whose square root is reported as the misfit.
        weight: what a unit of measure costs; K bounds the cost of the support.
        price: adds price times the cost of the support to the objective.
        l1: adds l1 times the integral of |u| to the objective.
        time: the steps, from `domain.time()`, in each of which the equation holds.
        initial: the state at t = 0, or a list with one for each state; by default zero.
        final: a functional of the last step's state, added to the objective.
        sensors: point values of states that the objective tracks.
        guess: a first guess for a nonlinear state, given as `initial` is.
        point_loads: a `PointLoads` on the right side of a state's equation, or a list of them.
        min_size: a ball of this diameter reaches every point of the support from within it, and
            every point of the gaps likewise, up to one cell.
        pieces: the support has at most so many connected parts.
        uniform: a piecewise constant u has one value on each piece; in time, one signal.
    """

    def __post_init__(self) -> None:
        with refusing_depth():
            checks.check(self)
