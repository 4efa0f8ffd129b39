"""Spaces, assembly, states and adjoints: a Problem on a mesh becomes an Objective."""

from app.core.startup import require_dolfinx

require_dolfinx()
