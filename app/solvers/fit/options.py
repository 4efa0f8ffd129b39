"""The tuning of a fit under rules."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SmoothingOptions:
    """Lengths are in widths of a site."""

    bends: float = 30.0  # beside the cells' distortion; it irons out stairs of up to ten cells
    # A fine mesh also has the stairs of coarser ones. So beyond so many sites across the support,
    # that weight grows with their square, up to a factor.
    fine_across: float = 60.0
    fine_factor: float = 10.0
    rounds: int = 3  # each with its own metric, as the normals of a zigzag turn far
    steps: int = 4  # in a round
    trims: int = 3  # one ear may bare the next; only a piecewise constant u loses any
    corrections: int = 4  # of the pieces' sizes
    push: float = 0.08  # by which a part that has become too thin is widened at a time
    pushes: int = 8
    retreats: int = 3  # new attempts, which leave ever more alone where pushes have not helped
    # Of the cells, for a piecewise constant u. Its objective is so flat that with less the descent
    # would gain by the error of stretched cells, and not by the shape.
    resistance: float = 0.1
    # A descent holds a part whose radius is within the first of the least, and takes no step that
    # brings another within the second.
    tight: float = 0.5
    too_tight: float = 0.25
    slack: float = 0.5  # with which these are judged: a smooth edge needs less than the rule's
    full: float = 0.99  # of K: a support that has so much is taken to want the rest
    negligible: float = 1e-4  # relative, as a gap is: what a smooth edge may cost
