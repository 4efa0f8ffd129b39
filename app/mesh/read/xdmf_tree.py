from app.mesh.read.formats.xdmf_tree import read_tree  # noqa: F401
