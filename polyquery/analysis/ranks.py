"""Ranks. `scipy.stats` has these too, but takes longer to import than a million rows take to fit."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import stdtr

from polyquery._types import Floats


def ranks_of(values: Floats) -> Floats:
    """Each value's place from 1. Equal values share the mean of their places.

    >>> ranks_of(np.array([7.0, 2.0, 7.0]))
    array([2.5, 1. , 2.5])
    """
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[index]


def chance_of_rank_correlation(left: Floats, right: Floats) -> float:
    """The two-sided p-value of Spearman's correlation, by Student's t. Neither may be constant."""
    correlation, freedom = float(np.corrcoef(ranks_of(left), ranks_of(right))[0, 1]), len(left) - 2
    if abs(correlation) == 1:
        return 0.0
    return float(2 * stdtr(freedom, -abs(correlation) * math.sqrt(freedom / (1 - correlation**2))))
