"""The tuning of the coarse mesh."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CoarseOptions:
    """A size is the wanted length of the coarse edges at a place."""

    samples: int = 4000  # cells, enough to show the grading
    most_sides: int = 1_000_000  # of the outline, which one rank has to hold
    neighbours: int = 12  # samples whose measures are averaged, as single cells vary
    growth: float = 0.6  # of the size with the distance from a finer place

    ridge: float = 0.8  # the cosine below which two sides meet in a ridge, which seeds follow
    straight: float = 0.995  # the cosine above which they count as one plane
    rough_share: float = 0.15  # of its hinges that are ridges, where an interface zigzags
    rough_sides: int = 40  # a patch with fewer may be a polygon that is meant

    spacing: float = 0.62  # the least distance between seeds on the outline, in sizes
    clearance: tuple[float, float] = (0.45, 0.52)  # of inner seeds from it, in 2D and 3D
    sag: float = 0.06  # how far a coarse facet may lie from the outline, in its widths
    tilt: float = 0.15  # one less the least cosine between the normals of a coarse and a fine side
    slack: float = 2  # on those two: a draft in 3D is too dear to make again for a few near misses
    nearest: int = 8  # fine sides that a coarse one may stand for

    drafts: int = 12  # each costs a triangulation
    shrink: float = 0.55  # of the size at a fault
    ease: float = 0.75  # of the size in a thin part
    thin_share: float = 0.25  # of the domain that may lie in cells with all corners on walls
    small_share: float = 0.02  # of the outline: such a patch is mended along with local faults
    domain_error: float = 0.02  # of the domain's measure
    group_error: float = 0.08  # of the measure of a patch or a material

    flat: float = 0.2  # the quality below which a cell on the outline is given to the other side
    poor: tuple[float, float] = (0.7, 0.45)  # below which its nodes are moved, in 2D and 3D
    worst: float = 0.01  # below which it is a fault
    sweeps: int = 8  # of moving nodes
