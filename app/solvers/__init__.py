"""The optimisation methods. They know nothing of UFL or of files."""
