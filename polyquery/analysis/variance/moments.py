"""Whether a fit's moments can be trusted, and each variable's share of its variance."""

from __future__ import annotations

import math
from weakref import WeakKeyDictionary

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.analysis.extrapolation.dependence import dependent_variables
from polyquery.analysis.extrapolation.failed_region import has_failed_region
from polyquery.analysis.validation.prediction import beside_a_constant, validation_of
from polyquery.analysis.validation.replicates import MOST_ROWS
from polyquery.errors import BadValueError, Text, argument, warn
from polyquery.inputs.space import Space
from polyquery.models.exponential import Exponential
from polyquery.models.protocol import Surface
from polyquery.models.record import FitRecord
from polyquery.regression.norm import Norm

_CONSTANT = 1e3 * EPS  # a standard deviation below this part of the fit's size is rounding
_POOR = 0.5  # of a constant's error: a fit that leaves more has missed a quarter of the variance
_MUCH = 0.25  # of the variance
_ROUGH = 0.015  # a standard error of sampled Sobol indices, at which their second digit is uncertain
_EXTRAPOLATED = (
    "calls failed over a region, where the polynomial is only extrapolated, so its mean, variance and Sobol "
    "indices may be far off; narrow the domain"
)


_SUMMED: WeakKeyDictionary[Surface, tuple[float, float]] = WeakKeyDictionary()


def mean(model: Surface) -> float:
    """Under the joint distribution. With dependent variables, it is a sum over the space's fine rule."""
    return model.mean() if _has_own_moments(model) else _summed(model)[0]


def variance(model: Surface) -> float:
    return model.variance() if _has_own_moments(model) else standard_deviation(model) ** 2


def _has_own_moments(model: Surface) -> bool:
    return model.space.is_independent or isinstance(model, Exponential)


def standard_deviation(model: Surface) -> float:
    """The root of the variance, also where that would overflow."""
    if isinstance(model, Exponential):
        return model.standard_deviation()
    if not model.space.is_independent:
        return _summed(model)[1]
    return model.size * math.sqrt(model.variance_parts().total)


def _summed(model: Surface) -> tuple[float, float]:
    """The mean and the standard deviation."""
    if model not in _SUMMED:
        points, weights = model.space.fine_rule
        values = model(points)
        centre = float(np.sum(weights * values))
        _SUMMED[model] = centre, Norm(2.0)((values - centre) * np.sqrt(weights))
    return _SUMMED[model]


def is_constant(model: Surface) -> bool:
    return standard_deviation(model) <= model.tolerance(0) + 2 * _CONSTANT * model.size


def has_no_variance(model: Surface) -> bool:
    return model.variance_parts().total <= _CONSTANT**2


def sobol_indices(model: Surface) -> tuple[Floats, Floats]:
    """The first-order and the total index of each variable."""
    if not model.space.is_independent:
        raise BadValueError(
            "Sobol indices are not defined here: they need independent variables, and "
            + _tie(model.space)
            + " ties these together",
            "see the effects in `statistics()`"
            if model.space.copula is None and model.space.samples is None
            else "the mean, the variance and `distribution()` do allow for the dependence",
        )
    alone, involved, variance = model.variance_parts()
    if has_no_variance(model):
        warn("the fit is constant, so its Sobol indices are undefined and are given as NaN")
        variance = np.nan
    elif isinstance(model, Exponential) and not model.error_of_indices <= _ROUGH:
        warn(
            "the variance of this fit lies in so small a part of the domain that its Sobol indices are "
            f"rough, with a standard error of {model.error_of_indices:.1g} or more; take those of a fit to "
            "the logarithm of y, or narrow the domain",
            "rough-indices",
        )
    return alone / variance, involved / variance


def _tie(space: Space) -> Text:
    if space.samples is not None:
        return "the joint distribution of the Samples"
    return argument("correlation" if space.copula else "mixture" if space.mixture else "where")


def caveat(record: FitRecord, is_for_mean: bool = False) -> str:
    """Why the moments and indices may be far from those of what was fitted. Empty if there is no reason."""
    if has_failed_region(record):
        return _EXTRAPOLATED
    if places := dependent_inputs(record):
        labels = ", ".join(record.model.space.labels[j] for j in places) + " and others" * (len(places) == 1)
        return (
            f"the inputs are dependent in these rows ({labels}), but the mean, variance and Sobol indices "
            "treat them as independent, and may be far from those of the data; take moments of the fit's "
            "values at the rows instead, or fit in variables that are independent"
        )
    if is_for_mean and record.calls is None:  # noise in a table, which is the usual cause, leaves it alone
        return _on_uneven_rows(record) or _on_tails(record.surface)
    if (validation := validation_of(record)).unexplained >= _POOR:
        return (
            f"the fit's error is {beside_a_constant(validation)}, so its moments and Sobol indices leave "
            f"much out, and may be far off; add points, "
            "or raise the degree"
        )
    return _on_uneven_rows(record) or _on_tails(record.surface)


def _on_uneven_rows(record: FitRecord) -> str:
    if not record.uneven:
        return ""
    labels = ", ".join(record.model.space.labels[j] for j in record.uneven)
    return (
        f"the rows are not spread evenly in {labels}, but the mean, variance, quantiles and Sobol indices "
        "take the inputs as uniform, and may be far from those of the data; fit with a `domain` (--var) that "
        "gives each a distribution or its `pq.Samples`, or its range if uniform is meant"
    )


def _on_tails(surface: Surface) -> str:
    if not (isinstance(surface, Exponential) and surface.extrapolated_share > _MUCH):
        return ""
    return (
        "the exponential of the polynomial runs away in the tails of the inputs, so its mean, variance and "
        "Sobol indices may be far off; add points, change the degree, or truncate the distributions"
    )


def dependent_inputs(record: FitRecord) -> tuple[int, ...]:
    """The places of the variables that the rows of a table show to be dependent. Calls are ours to choose."""
    if record.dependent is not None:
        return record.dependent
    if record.observations is None or record.calls is not None or len(record.model.space) == 1:
        return ()
    if not record.model.space.is_independent:  # the moments allow for the dependence
        return ()
    return tuple(
        dependent_variables(record.observations.rows.x[:: record.observations.rows.size // MOST_ROWS + 1])
    )


def warn_if_unsound(record: FitRecord, is_for_mean: bool = False) -> None:
    if reason := caveat(record, is_for_mean):
        warn(reason, "unsound-moments")
