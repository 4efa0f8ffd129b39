"""From a problem in UFL to a value, a gradient and a Hessian on PETSc objects."""

from mpi4py import MPI  # noqa: F401  # before PETSc and DOLFINx, which need its library
