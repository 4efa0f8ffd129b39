"""Norms, knapsack and subgradient on weighted cells. Knows nothing of PDEs."""
