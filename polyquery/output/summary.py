"""A fit in a few lines, for a person."""

from __future__ import annotations

import math

from polyquery.analysis import moments, uncertainty
from polyquery.analysis.prediction import validation_of
from polyquery.models.record import FitRecord
from polyquery.output.formula import describe_domain, formula, is_plain

_MOST_LISTED = 12  # standard errors or indices


def describe(record: FitRecord) -> str:
    model = record.model
    lines = [
        f"y = {formula(record)}",
        f"degree {model.degree} {describe_domain(model.space)}, {effort(record)}",
        _units(record),
        accuracy(record) + _at_new_points(record) + _proof(record),
        _standard_errors(record),
        *_moments(record),
        record.message,
    ]
    return "\n  ".join(filter(None, lines))


def _units(record: FitRecord) -> str:
    space = record.model.space
    if space.units is None:
        return ""
    pairs = zip([*space.labels, "y"], [*space.units.x, space.units.y], strict=True)
    return ", ".join(f"{label} in {unit}" for label, unit in pairs if unit)


def effort(record: FitRecord) -> str:
    if (calls := record.calls) is None:
        return f"{record.n_rows:,} rows, method {record.method}"
    failed = f" ({len(calls.failures):,} failed)" if calls.failures else ""
    return f"{calls.count:,} calls{failed}, method {record.method}"


def accuracy(record: FitRecord) -> str:
    if math.isnan(record.error):
        return "error unknown"
    p, quantile = record.norm.p, record.norm.quantile
    names = {1: "mean absolute error", 2: "RMS error", math.inf: "maximum error"}
    text = f"{names.get(p, f'L{p:g} error')} {record.error:.6g}"
    if quantile is not None:
        text = f"quantile {quantile:g}, {text}"
    return text if record.calls is None else f"{text} (estimated)"


def _at_new_points(record: FitRecord) -> str:
    """That of a function is its error already, and that of an exact fit is rounding."""
    validation = validation_of(record)
    if (
        record.calls is not None and validation.error == record.error
    ) or not validation.error > record.model.tolerance(0):
        return ""
    where = " on the rows" if record.calls is None else ""
    return f"{where}, {'very roughly' if validation.caveat else 'about'} {validation.error:.3g} at new points"


def _proof(record: FitRecord) -> str:
    return "" if record.gap in (None, math.inf) else f", gap to the best fit {record.gap:.1g}"


def _standard_errors(record: FitRecord) -> str:
    model = record.model
    if len(model.terms) > _MOST_LISTED or not is_plain(model, model.tolerance(record.error)):
        return ""
    if record.error <= model.tolerance(0) or not uncertainty.has_sound_errors(record):
        return ""
    errors = uncertainty.standard_errors(record)
    return "standard errors " + ", ".join(f"{error:.2g}" for error in errors if error)


def _moments(record: FitRecord) -> list[str]:
    model, space = record.model, record.model.space
    if space.is_pair:
        return []
    if reason := moments.caveat(record):
        return [reason]
    premise = "for uniform inputs, " if all(variable.is_interval for variable in space.variables) else ""
    lines = [f"{premise}mean {model.mean():.6g}, standard deviation {moments.standard_deviation(model):.6g}"]
    if len(space) > 1 and not moments.is_constant(model):
        shares = zip(moments.sobol_indices(model)[1], space.labels, strict=True)
        largest = sorted(shares, key=lambda pair: -pair[0])[:_MOST_LISTED]
        lines.append("total Sobol indices " + ", ".join(f"{name} {share:.3f}" for share, name in largest))
    if space.transforms:
        lines.append(f"for heavy tails, the polynomial is in {space.transforms}; a low degree may fit poorly")
    return lines
