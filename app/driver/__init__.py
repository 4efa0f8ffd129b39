"""From settings to results: ties meshes, problems, solvers and files together."""

from mpi4py import MPI  # noqa: F401  # before PETSc and DOLFINx, which need its library
