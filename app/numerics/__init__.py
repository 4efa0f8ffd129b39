"""Distributed matrices and linear solvers on subsets of the nodes, through PETSc."""

from mpi4py import MPI  # noqa: F401  # before PETSc and DOLFINx, which need its library
