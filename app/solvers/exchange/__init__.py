"""`auto` for a piecewise linear u: a search by exchanging nodes, level by level."""
