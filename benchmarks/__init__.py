"""Baselines, and the scripts that measure `app` against them."""
