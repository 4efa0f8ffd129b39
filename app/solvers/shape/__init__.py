"""The step that gives a support the shape that the rules ask for."""
