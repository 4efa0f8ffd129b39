"""Figures from the files of a finished run. Importing this loads neither VTK nor matplotlib."""
