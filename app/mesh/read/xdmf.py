from app.mesh.read.formats.xdmf import attributes, cells_of, points_of  # noqa: F401
