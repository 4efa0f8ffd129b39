"""The steps of `app.mesh.coarsening`."""
