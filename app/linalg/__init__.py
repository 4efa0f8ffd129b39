"""Distributed matrices and linear solvers on subsets of the nodes, through PETSc."""
