"""The unknowns as one flat vector, on the sites that the budget pays for."""
