"""From a problem in UFL to a value, a gradient and a Hessian on PETSc objects."""
