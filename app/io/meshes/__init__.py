"""Mesh input: the root reads, checks and cleans plain arrays, then DOLFINx distributes them."""

from app.io.meshes.geometry import is_geometry
from app.io.meshes.load import load_mesh
from app.io.meshes.size import check_size, estimated_nodes

__all__ = ["check_size", "estimated_nodes", "is_geometry", "load_mesh"]
