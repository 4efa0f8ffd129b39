"""Minimise a PDE objective subject to measure(supp u) <= K."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from app.core.errors import InputError, LargestKError, OutputError, SolverError
from app.core.startup import hide_odd_arguments, require_dolfinx

hide_odd_arguments()

# The ranks use the cores; threads inside each would compete with them.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

if TYPE_CHECKING:
    from app.api import solve, sweep, taylor_test
    from app.driver.result import Result
    from app.problem.domain import Domain
    from app.problem.point_loads import PointLoads
    from app.problem.problem import Problem
    from app.problem.sensors import Sensors

__version__ = "0.1.0"
__all__ = [
    "Domain",
    "InputError",
    "LargestKError",
    "OutputError",
    "PointLoads",
    "Problem",
    "Result",
    "Sensors",
    "SolverError",
    "solve",
    "sweep",
    "taylor_test",
]

# Imported on first use, so that drawing a finished run starts neither MPI nor DOLFINx.
_MODULES = {
    "Domain": "app.problem.domain",
    "PointLoads": "app.problem.point_loads",
    "Problem": "app.problem.problem",
    "Result": "app.driver.result",
    "Sensors": "app.problem.sensors",
    "solve": "app.api",
    "sweep": "app.api",
    "taylor_test": "app.api",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'app' has no attribute {name!r}")
    require_dolfinx()
    return getattr(import_module(_MODULES[name]), name)
