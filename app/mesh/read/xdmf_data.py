from app.mesh.read.formats.xdmf_tree import read_item  # noqa: F401
