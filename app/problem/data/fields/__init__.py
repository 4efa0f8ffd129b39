"""Data over the domain, from a table or another mesh, as coefficients."""
