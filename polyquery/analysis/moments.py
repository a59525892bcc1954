"""Whether a fit's moments can be trusted, and each variable's share of its variance."""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.errors import warn
from polyquery.models.protocol import Model
from polyquery.models.record import FitRecord

_FAILED_TOGETHER = 5  # neighbours that all failed, and so mark a region and no accident
_CONSTANT = 1e3 * EPS  # a standard deviation below this part of the fit's size is rounding
_EXTRAPOLATED = (
    "calls failed over a region, where the polynomial is only extrapolated, so its mean, variance and Sobol "
    "indices may be far off; narrow the domain"
)


def standard_deviation(model: Model) -> float:
    """The root of the variance, also where that would overflow."""
    return model.size * math.sqrt(model.variance_parts().total)


def is_constant(model: Model) -> bool:
    return standard_deviation(model) <= model.tolerance(0) + 2 * _CONSTANT * model.size


def sobol_indices(model: Model) -> tuple[Floats, Floats]:
    """The first-order and the total index of each variable."""
    alone, involved, variance = model.variance_parts()
    if variance <= _CONSTANT**2:
        warn("the fit is constant, so its Sobol indices are undefined and are given as NaN")
        variance = np.nan
    return alone / variance, involved / variance


def caveat(record: FitRecord) -> str:
    """Why the moments and indices may be far from those of what was fitted. Empty if there is no reason."""
    return _EXTRAPOLATED if _has_failed_region(record) else ""


def warn_if_unsound(record: FitRecord) -> None:
    if reason := caveat(record):
        warn(reason)


def _has_failed_region(record: FitRecord) -> bool:
    if (calls := record.calls) is None or len(calls.failures) < _FAILED_TOGETHER:
        return False
    from scipy.spatial import KDTree
    from scipy.stats import rankdata

    failed = record.model.space.as_rows(np.array([failure.x for failure in calls.failures]))
    ranks = rankdata(np.vstack([failed, calls.x]), axis=0)
    nearest = KDTree(ranks).query(ranks[: len(failed)], _FAILED_TOGETHER)[1]
    return bool((nearest < len(failed)).all(axis=1).any())
