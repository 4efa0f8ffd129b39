"""Abaqus input files.

meshio's reader lacks common element types, keeps only the last *NODE card and misplaces sets.
"""
