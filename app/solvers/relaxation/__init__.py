"""`auto` for a piecewise constant u: a convex relaxation, and its rounding."""
