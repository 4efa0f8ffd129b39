"""Refining a distributed mesh."""
