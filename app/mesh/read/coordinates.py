"""Coordinate systems that files give their nodes in. Angles are in degrees."""

import numpy as np

from app.core.arrays import Floats


def _cos_sin(degrees: Floats) -> tuple[Floats, Floats]:
    """Exact at right angles, so that a plane mesh stays plane."""
    from scipy.special import cosdg, sindg

    return cosdg(degrees), sindg(degrees)


def from_cylindrical(points: Floats) -> Floats:
    radius, angle, z = points.T
    cos, sin = _cos_sin(angle)
    return np.stack([radius * cos, radius * sin, z], axis=-1)


def from_spherical(radius: Floats, azimuth: Floats, elevation: Floats) -> Floats:
    cos, sin = _cos_sin(elevation)
    return from_cylindrical(np.stack([radius * cos, azimuth, radius * sin], axis=-1))


def unit(vector: Floats) -> Floats:
    if not np.linalg.norm(vector) > 0:
        raise ValueError("the points that define an axis or a plane do not span one")
    return vector / np.linalg.norm(vector)


def axes(first: Floats, in_plane: Floats) -> Floats:
    """Right-handed unit rows: along `first`, towards `in_plane`, and normal to both."""
    normal = unit(np.cross(first, in_plane))
    return np.array([unit(first), np.cross(normal, unit(first)), normal])


def rotated(points: Floats, start: Floats, end: Floats, degrees: Floats) -> Floats:
    """About the axis from `start` to `end`. There may be one angle, or one for each result."""
    axis = unit(end - start)
    arm = points - start
    cos, sin = _cos_sin(np.asarray(degrees)[..., None])
    along = (arm @ axis)[..., None] * axis
    return start + along + cos * (arm - along) + sin * np.cross(axis, arm)
