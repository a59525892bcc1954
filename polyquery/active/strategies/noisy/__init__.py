"""Few noisy values: average over the shapes that the response may have, and run where those differ most.

The `prior` is a polynomial trend with up to two local `features`. Its `posterior` is sampled by `tempering`.
`placement` picks the runs that shrink its variance most, `projection` turns its mean into one polynomial, and
`strategy` decides when all this takes over from the strategies for exact values.
"""

from polyquery.active.strategies.noisy.placement import covering_runs, even_candidates
from polyquery.active.strategies.noisy.posterior import Posterior
from polyquery.active.strategies.noisy.prior import coordinates
from polyquery.active.strategies.noisy.projection import fit_of
from polyquery.active.strategies.noisy.strategy import MOST_SETTINGS, Noisy, can_average, says_little, suits

__all__ = [
    "MOST_SETTINGS",
    "Noisy",
    "Posterior",
    "can_average",
    "coordinates",
    "covering_runs",
    "even_candidates",
    "fit_of",
    "says_little",
    "suits",
]
