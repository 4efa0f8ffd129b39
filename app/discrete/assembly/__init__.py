"""Spaces, and UFL forms and data as vectors and matrices."""
