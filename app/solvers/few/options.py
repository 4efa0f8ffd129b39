"""The tuning of the search among few sites. None of it has units."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FewOptions:
    # With more sites, or more coefficients on them, rounding errs little and a move is dear.
    most_sites: int = 40
    most_coefficients: int = 600
    gap: float = 1e-3  # relative as in a certificate; below it there is nothing to search for
    wide_gap: float = 0.1  # above it the relaxation misleads
    effort_when_near: float = 0.25  # of the work, between the two
    # Where a step of the relaxation needs more iterations, it ends, as any tangent gives a bound.
    # It goes on only if it might close this share of the gap that the search leaves.
    relaxation_iterations: int = 40
    closable: float = 0.5
    # The table of responses: so many coefficients, times so many Hessian products, is 128 MB.
    pool: int = 50_000
    products: int = 320
    probes: int = 192  # of these, in random directions; the others are for the proposed sites
    rounds: int = 8  # of proposals from one table
    passes: int = 4  # tables, if the objective is not quadratic or the pool lacks some sites
    shortlist: int = 8  # from each ranking, for a trial with all bounds
    nearest: int = 4  # sites that are tried in place of one, however they rank
    sweeps: int = 6  # over a site's coefficients, to rank it
    enumerated: int = 2_000_000  # entries in all supports' Hessians, up to which all are tried
    kicks: int = 40  # in a row that may fail; on all but small tables the work ends first
    work: float = 5e10  # operations in a table's first search, roughly: some seconds of a core
