"""Adaptive querying: interpolate all samples, and call the function where the estimated error matters most.

A *stand-in* is a cheap function that takes the place of the costly f, with an error estimate for each of its
pieces. A piece comes from a piecewise *interpolant*, or from a *rival* that models a singularity. A *gap* is
the interval between two neighbouring points that have been tried. The *uncertainty* is how much the
stand-in's error could add to the error of the fit.

`strategy` chooses the calls from a `reconstruction` of f, by scoring its `gaps` and making `checks`.
`conclusion` then fits the stand-in (`approximation`) or noisy samples (`smoothing`), and gives a `verdict`.

The variable t is x mapped to [-1, 1], and its *angle* is arcsin t, in which Chebyshev points are evenly
spaced. Values are scaled to a largest size of 1.
"""

from polyquery.active.strategies.adaptive.conclusion import judge
from polyquery.active.strategies.adaptive.strategy import Adaptive

__all__ = ["Adaptive", "judge"]
