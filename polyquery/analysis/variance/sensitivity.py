"""What single variables and pairs of them do to a fit, beyond their first-order and total indices."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.variance import moments
from polyquery.models.protocol import Surface

_POINTS = 1024  # quasi-random, over which the other variables are averaged


def second_order(surface: Surface) -> Floats:
    """The share of the variance due to the interaction of each two independent variables, and no others.

    The matrix is symmetric, with zeros on its diagonal. It is NaN for a constant.
    """
    count = len(surface.space)
    if moments.has_no_variance(surface):
        return np.full((count, count), np.nan)
    return surface.variance_of_pairs() / surface.variance_parts().total


def main_effect(surface: Surface, place: int, values: Floats) -> Floats:
    """The mean over the other independent variables, where this one has each of these values."""
    points, is_held = surface.space.sample(_POINTS), np.arange(len(surface.space)) == place
    return np.array([surface(np.where(is_held, value, points)).mean() for value in values])
