"""Meshes from geometries, and coarse meshes from fine ones."""
