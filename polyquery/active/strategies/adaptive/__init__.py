"""Adaptive querying: interpolate all samples, and call the function where the estimated error matters most.

A *stand-in* is a cheap function that takes the place of the costly f. The one used here is a piecewise
interpolant with an error estimate for each piece. A *gap* is the interval between two neighbouring points
that have been tried. The *uncertainty* is how much the interpolant's error could add to the error of the fit.

The variable t is x mapped to [-1, 1], and its *angle* is arcsin t, in which Chebyshev points are evenly
spaced. Values are scaled to a largest size of 1.
"""

from polyquery.active.strategies.adaptive.conclusion import judge
from polyquery.active.strategies.adaptive.strategy import Adaptive

__all__ = ["Adaptive", "judge"]
