"""The unknowns on another mesh."""
