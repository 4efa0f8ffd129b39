"""The search for a piecewise constant u whose support is a handful of sites."""
