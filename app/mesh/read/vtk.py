from app.mesh.read.formats.vtk import cells_by_shape, read_grid  # noqa: F401
