"""Simplices as plain arrays: their sizes, and the points in them."""
