"""Where Newton's method starts for a nonlinear state of which no solution is known yet."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.discrete.assembly.interpolant import Interpolant
from app.discrete.assembly.variables import Frame
from app.discrete.states.equation import Equation
from app.discrete.states.newton import Newton
from app.discrete.states.values import given_state
from app.numerics.matrix import generic

LADDER = 10.0 ** np.arange(-12, 12.5, 0.5)  # the state may be in any units
BISECTIONS = 8
ROUND_OFF = 1e-11  # of the size of the terms


@dataclass(eq=False)
class StateStart:
    """Zero need not be a state at all, as for a law in kelvin. So each component starts from the
    first that it has of: the guess, its initial values, the mean of its boundary values, zero if
    the equation is regular there, and the constant that balances its equation.

    `initialised` marks the coefficients that have an `initial` value.
    """

    equation: Equation
    guess: object
    initial: Floats
    initialised: Mask

    def __post_init__(self) -> None:
        self._space = self.equation.space
        self._comm = self._space.comm
        self._free = self._space.free
        self._first: Floats | None = None

    def solve(self, frame: Frame, patient: bool) -> bool:
        """For the first step. The first solution that is found is the start from then on."""
        equation = self.equation
        state = frame[self.equation.index]
        if self._first is not None:
            state[:] = self._first
            return Newton(equation, frame, 0).from_afar(patient)
        tried: list[Floats] = []
        with np.errstate(all="ignore"):
            for start in self._starts(frame):
                is_new = all(parallel.anywhere(self._comm, start != other) for other in tried)
                if not (is_new and self._is_smooth_at(frame, start)):
                    continue
                tried.append(start)
                equation.start_over()
                if Newton(equation, frame, 0).from_afar(patient):
                    self._first = state.copy()
                    return True
        return False

    def _starts(self, frame: Frame) -> Iterator[Floats]:
        boundary = self.equation.boundary(0)
        units = list(self._units())
        start, lacking = self._known(units, boundary)
        if not self._floats(frame, start, lacking):
            yield start
        yield self._balanced(frame, start, lacking)
        if self.guess is None:
            yield boundary
            yield self._balanced(frame, boundary, [self._free * unit for unit in units])

    def _units(self) -> Iterator[Floats]:
        """For each component that can be a constant on its own, the state in which it is one."""
        for leaf in self._space.root.leaves:
            ones = np.ones(len(leaf.components))
            for block in () if leaf.mapped else range(leaf.element.block_size):
                yield Interpolant(self._space.assembler, leaf, ones, "a constant", [block]).at(0.0)

    def _known(self, units: Sequence[Floats], boundary: Floats) -> tuple[Floats, list[Floats]]:
        """The start, and the components of which nothing is known."""
        space = self._space
        what = f"the guess for {space.name}"
        first = space.assembler.variables.times[0]
        guess, guessed = given_state(space.assembler, what, space.root, self.guess, first)
        start = np.where(guessed, guess, self.initial)
        lacking = []
        for unit in units:
            if parallel.anywhere(self._comm, unit[self.initialised | guessed]):
                continue
            held = unit * ~self._free
            if weight := parallel.dot(self._comm, held, held):
                start += parallel.dot(self._comm, held, boundary) / weight * unit
            else:
                lacking.append(unit)
        return start, lacking

    def _is_smooth_at(self, frame: Frame, state: Floats) -> bool:
        """Whether the equation and its derivative by the state are finite there."""
        equation = self.equation
        misfit = self._misfit(frame, state)
        if not np.isfinite(misfit):
            return False
        equation.linearise(frame, 0, own_only=True)
        products = equation.jacobian(0) @ generic(len(state))
        is_finite = not parallel.anywhere(self._comm, self._free & ~np.isfinite(products))
        # At a solution, an infinite derivative is for the checks to name.
        is_off = parallel.anywhere(self._comm, ~self._free & (state != equation.boundary(0)))
        is_solution = misfit == 0 and not is_off
        return is_finite and (is_solution or not equation.blows_up(frame, 0, [equation.index]))

    def _floats(self, frame: Frame, state: Floats, units: Sequence[Floats]) -> bool:
        """Whether nothing holds one of these constants there, as radiation does not at 0 K.
        Newton's first step could then end anywhere, and lead to a negative temperature."""
        pressures = self.equation.space.pressures
        units = [
            unit
            for unit in units
            if not any(parallel.anywhere(self._comm, unit[part.mask]) for part in pressures)
        ]
        if not units or self._misfit(frame, state) == 0:
            return False
        self.equation.linearise(frame, 0, own_only=True)
        matrix = self.equation.jacobian(0)
        for unit in units:
            held, terms = (
                parallel.largest(self._comm, np.abs(matrix @ x)[self._free])
                for x in (unit, unit * generic(len(unit)))
            )
            if held <= ROUND_OFF * terms:
                return True
        return False

    def _balanced(self, frame: Frame, state: Floats, units: Sequence[Floats]) -> Floats:
        """With a constant for each of these components, which are zero in the state."""
        constants = np.zeros(len(units))

        def combined() -> Floats:
            return state + sum(c * unit for c, unit in zip(constants, units, strict=True))

        several = len(units) > 1
        # While one is sought, the others must have values for which the equation is finite.
        for constant in (0.0, *LADDER[LADDER >= 1]) if several else ():
            constants[:] = constant
            if np.isfinite(self._misfit(frame, combined())):
                break
        for _ in range(2 if several else 1):
            for index, unit in enumerate(units):
                constants[index] = 0.0
                constants[index] = self._constant(frame, combined(), unit)
        return combined()

    def _constant(self, frame: Frame, state: Floats, unit: Floats) -> float:
        """The multiple of `unit` with which its rows add up to zero: the least positive one, or
        else a negative one. If there is none, that with the least residual."""

        def misses(constant: float) -> tuple[float, float]:
            residual = self._residual(frame, state + constant * unit)
            net, squares = (parallel.dot(self._comm, residual, x) for x in (unit, residual))
            return net, squares

        sizes = {}
        for ladder in (LADDER, -LADDER):
            low = 0.0
            before = np.nan
            for high in (0.0, *ladder):
                net, sizes[high] = misses(high)
                # Rows that never depend on the constant are zero all along, and tell nothing.
                if before == 0 and abs(net) > 0:
                    return low
                if np.sign(net) * np.sign(before) < 0:
                    for _ in range(BISECTIONS):
                        middle = (low + high) / 2
                        is_before = np.sign(misses(middle)[0]) == np.sign(before)
                        low, high = (middle, high) if is_before else (low, middle)
                    return float(low + high) / 2
                low = float(high)
                before = net
        return min(sizes, key=lambda constant: np.nan_to_num(sizes[constant], nan=np.inf))

    def _misfit(self, frame: Frame, state: Floats) -> float:
        return parallel.total(self._comm, self._residual(frame, state) ** 2)

    def _residual(self, frame: Frame, state: Floats) -> Floats:
        """The frame keeps the state."""
        frame[self.equation.index][:] = state
        return np.where(self._free, self.equation.residual(frame, 0), 0.0)
