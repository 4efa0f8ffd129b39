"""Moved to `simplices`."""

BLOCK = 0
