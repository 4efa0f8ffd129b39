"""Fitting the mesh to the support."""
