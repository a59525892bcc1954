"""A fit's results in JSON's own types, for programs. docs/command-line.md lists the keys."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from polyquery.analysis import conversions
from polyquery.analysis.chances import risk
from polyquery.analysis.error_bars import uncertainty
from polyquery.analysis.inference import statistics
from polyquery.analysis.searches.optimum import extremum
from polyquery.analysis.searches.stationary import stationary_point
from polyquery.analysis.validation import prediction
from polyquery.analysis.validation.scales import message_of
from polyquery.analysis.variance import moments, sensitivity
from polyquery.models.record import FitRecord
from polyquery.output.answers import named_point, optimum_of
from polyquery.output.formula import formula
from polyquery.output.stored_constraints import stored_constraints

_MOST_TERMS = 200


def as_plain_values(record: FitRecord, has_answers: bool = True) -> dict[str, Any]:
    model, space, p = record.model, record.model.space, record.norm.p
    values = {
        "degree": model.degree,
        "p": "inf" if math.isinf(p) else p,
        "quantile": record.norm.quantile,
        "domain": tuple(space.given) if space.is_pair else space.law,
        "method": record.method,
        "formula": formula(record),
        "coefficients": conversions.power_coefficients(record),
        "standard_errors": _standard_errors(record),
        "error": record.error,
        "prediction_error": prediction.validation_of(record).error,
        "gap": record.gap,
        "converged": record.converged,
        "message": message_of(record),
        "xscale": {
            label: "log" if v.is_log_scale else "linear"
            for label, v in zip(space.labels, space.variables, strict=True)
        },
        "yscale": "log" if record.yscale.is_log else "linear",
        "constraints": stored_constraints(record.constraints),
        "response": record.response,
        "warnings": record.warnings,
        **_answers(record, has_answers),
    }
    if not space.is_pair:
        values |= {"names": space.labels, "terms": model.power_terms, **_moments(record)}
    if model.has_pieces:
        values |= {"breaks": conversions.breaks_of(record), "continuity": model.continuity}
    if space.clock is not None:
        values |= {"origin": space.clock.origin, "unit": space.clock.unit}
    if record.calls is None:
        return _strict(values | {"n_rows": record.n_rows})
    failures = [failure._asdict() for failure in record.calls.failures]
    return _strict(values | {"n_queries": record.calls.count, "failures": failures})


def _standard_errors(record: FitRecord) -> Any:
    if uncertainty.covariance_if_any(record) is None:
        return None
    uncertainty.warn_if_understated(record)
    return uncertainty.standard_errors(record)


def _answers(record: FitRecord, are_wanted: bool) -> dict[str, Any]:
    """They are null where they have no meaning, and for so many terms that they would take long."""
    values: dict[str, Any] = dict.fromkeys(
        ["covariance", "statistics", "maximum", "minimum", "stationary_point"]
    )
    if not are_wanted or len(record.model.terms) > _MOST_TERMS:
        return values
    if uncertainty.covariance_if_any(record) is not None:
        with np.errstate(all="ignore"):
            values["covariance"] = uncertainty.covariance_matrix(record)
    if statistics.has_statistics(record):
        values["statistics"] = vars(statistics.statistics_of(record))
        statistics.warn_if_inadequate(record, statistics.SIGNIFICANT)
    space = record.model.space
    for key, sign in [("maximum", 1), ("minimum", -1)]:
        found = extremum(record, sign)
        values[key] = optimum_of(space, found)._asdict() | {"caveat": found.caveat}
    if (level := stationary_point(record)) is not None:
        values["stationary_point"] = {
            "kind": level.kind,
            "x": named_point(space, level.point) if level.is_inside or not space.clock else None,
            "value": level.value,
            "inside": level.is_inside,
            "caveat": level.caveat,
        }
    return values


def _moments(record: FitRecord) -> dict[str, Any]:
    moments.warn_if_unsound(record)
    model = record.surface
    sobol = None
    if model.space.is_independent:
        first_order, total = map(model.space.by_name, moments.sobol_indices(model))
        sobol = {"first_order": first_order, "total": total, "second_order": sensitivity.second_order(model)}
    quantiles = dict(zip(map(str, risk.SHOWN_SHARES), risk.shown_quantiles(record), strict=True))
    return {
        "mean": moments.mean(model),
        "variance": moments.variance(model),
        "sobol": sobol,
        "quantiles": quantiles,
    }


def _strict(value: Any) -> Any:
    """The value in JSON's own types. JSON has no NaN or infinity, so they become null."""
    match value:
        case dict():
            return {key: _strict(item) for key, item in value.items()}
        case tuple() if hasattr(value, "_asdict"):
            return _strict(value._asdict())
        case list() | tuple() | np.ndarray():
            return [_strict(item) for item in value]
        case np.datetime64() | np.timedelta64():
            return str(value)
        case np.generic():
            return _strict(value.item())
        case float() if not math.isfinite(value):
            return None
    return value
