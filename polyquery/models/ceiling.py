"""How high the logarithm of an output is believed to go, in the tails of its inputs.

Beyond its points a polynomial grows faster than a density falls. So its exponential may have no finite mean,
however well it fits. A plane in the inputs' normal scores has one, and no fit may rise further above that
plane than it does where it is known.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.models.protocol import Model

_POINTS, _BULK = 4096, 0.999  # of the domain, and the share of them at which a fit is believed in any case
_LEAST_SHARE = 1e-15


class Known(NamedTuple):
    """The calls of a function, on the scale of the polynomial."""

    points: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Ceiling:
    space: Space
    slopes: Floats
    height: float  # above the plane, of the polynomial in the bulk of the domain
    seen_height: float = -math.inf  # and of the known values, which lift the ceiling
    seen_top: float = -math.inf  # but no further than to the largest of them

    @staticmethod
    def of(polynomial: Model, known: Known | None) -> Ceiling:
        space = polynomial.space
        points = space.sample(_POINTS)
        scores, values = _scores(space, points), polynomial(points)
        slopes = np.linalg.lstsq(scores - scores.mean(axis=0), values - values.mean(), rcond=1e-9)[0]
        height = float(np.quantile(values - scores @ slopes, _BULK))
        if known is None or len(known.values) == 0:
            return Ceiling(space, slopes, height)
        above = known.values - _scores(space, known.points) @ slopes
        return Ceiling(space, slopes, height, float(above.max()), float(known.values.max()))

    def __call__(self, points: Floats) -> Floats:
        plane = _scores(self.space, points) @ self.slopes
        return np.maximum(plane + self.height, np.minimum(plane + self.seen_height, self.seen_top))


def _scores(space: Space, points: Floats) -> Floats:
    pairs = zip(space.variables, points.T, strict=True)
    return np.column_stack([np.interp(x, *_score_table(variable)) for variable, x in pairs])


@lru_cache(maxsize=128)
def _score_table(variable: Variable) -> tuple[Floats, Floats]:
    from scipy.special import ndtri

    x, masses = variable.quadrature()
    return x, ndtri((np.cumsum(masses) - masses / 2).clip(_LEAST_SHARE, 1 - _LEAST_SHARE))
