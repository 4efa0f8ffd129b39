"""Sharing a mesh among the ranks."""
