"""Stands in for `app.geometry.rows` until its last importer has moved."""

from app.geometry.rows import *  # noqa: F403
