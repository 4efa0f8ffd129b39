"""Minimise a PDE objective subject to measure(supp u) <= K."""
