"""Rivals of the piecewise interpolant: a polynomial plus a few terms that are shaped like a singularity.

A *form* is a family of such terms, with parameters such as a place and an exponent. To add one, subclass
`Form` in a file of its own, and list the function that guesses its parameters in `contest.GUESSERS`.
"""

from polyquery.active.strategies.adaptive.rivals.contest import best_rival
from polyquery.active.strategies.adaptive.rivals.fitted import Rival

__all__ = ["Rival", "best_rival"]
