"""Meshes and problem files in; results, checkpoints and figures out."""
