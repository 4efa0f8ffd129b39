"""The paper's method on the paper's stack: serial scikit-fem and SciPy, and nothing of `app`."""

from benchmarks.baseline.control import ControlResult, solve_control
from benchmarks.baseline.dc import Result
from benchmarks.baseline.poisson import solve_poisson

__all__ = ["ControlResult", "Result", "solve_control", "solve_poisson"]
