"""From settings to results: ties meshes, problems, solvers and files together."""
