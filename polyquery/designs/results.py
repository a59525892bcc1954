"""The fit of the runs that came back."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular

from polyquery import _checks
from polyquery._types import Floats, Mask
from polyquery.active.placement.quadrature import weighted_samples
from polyquery.analysis.validation.residuals import restored_error
from polyquery.designs.adaptive import fit_adaptive
from polyquery.designs.arguments import require_possible
from polyquery.designs.criteria.efficiency import variance_of
from polyquery.designs.record import are_even, run_weights, weight_range
from polyquery.errors import BadValueError, UnderdeterminedError, argument, warn
from polyquery.fitting.blocks import fit_in_blocks
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.specification import Specification
from polyquery.inputs.interval import Interval
from polyquery.inputs.scales import in_logarithms, log_places
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.models.record import Calls, Covariance, Failure, FitRecord
from polyquery.output.several.gathering import Gathering
from polyquery.regression.linalg import triangle_of
from polyquery.regression.norm import Norm

# A setting may miss an interval by this part of its width. Farther out, it is a slip or another experiment.
_SLACK = 0.05
_UNCOVERED = 5.0


def fit_responses(
    spec: Specification,
    criterion: str,
    points: Floats,
    results: Floats,
    blocks: list[str] | None,
    names: Sequence[str] | None,
) -> list[FitRecord]:
    """A record for each row of `results`, fitted as it would be alone."""
    gathering, records = Gathering(names, len(results)), []
    for place, own in enumerate(results):
        with gathering.about(place):
            record = _fit_runs(spec, criterion, points, own, blocks)
        name = names[place] if names else None
        records.append(replace(record, response=name, warnings=tuple(gathering.own[place])))
    gathering.warn()
    return records


def _fit_runs(
    spec: Specification, criterion: str, points: Floats, results: Floats, blocks: list[str] | None
) -> FitRecord:
    """Fit the runs that have a result, with weights for just those."""
    is_good = np.isfinite(results)
    failures = tuple(map(_failure, spec.space.shown(points[~is_good]), results[~is_good]))
    x, y = points[is_good], results[is_good]
    _require_enough(spec, points, is_good)
    require_possible(spec.space, x, "x")
    spec, labels = _holding(spec, x), [] if blocks is None else list(itertools.compress(blocks, is_good))
    # A log scale has spread the runs, but the fit's moments refer to the domain as it was given.
    as_given = replace(spec, space=in_logarithms(spec.space, log_places(spec.space)))
    if spec.is_fixed or len(set(labels)) > 1:
        record = _weighted_fit(as_given, x, y, run_weights(spec, criterion, x), labels)
    else:
        record = fit_adaptive(as_given, x, y)
    if spec.is_fixed:
        _warn_if_uncovered(spec, x)
    if failures:
        warn(f"left out {len(failures)} of {len(points)} runs for having no result", "missing-results")
    return replace(record, method=criterion, calls=Calls(len(points), x, y, failures, are_runs=True))


def _weighted_fit(spec: Specification, x: Floats, y: Floats, weights: Floats, labels: list[str]) -> FitRecord:
    if len(distinct := list(dict.fromkeys(labels))) > 1:
        rows = np.column_stack([x, list(map(distinct.index, labels))])
        record = fit_in_blocks(spec, weighted_samples(rows, y, weights, spec), distinct, _of_equal_noise)
    else:
        record = _of_equal_noise(spec, weighted_samples(x, y, weights, spec))
    if are_even(weights):
        return record
    remark = f"the runs are weighted, {weight_range(weights)}, so that they stand for the domain"
    return replace(record, message="; ".join(filter(None, [record.message, remark])))


def _of_equal_noise(spec: Specification, data: Dataset) -> FitRecord:
    """The fit, with the error and the error bars of runs that are equally noisy whatever their weights."""
    record, spare = fit_rows(spec, data), data.rows.size - len(spec.terms)
    if spec.norm.p == 2 and spare:
        record = replace(record, covariance=_covariance(record))
    return replace(
        record,
        error=restored_error(record, "mean"),
        gap=None,
        message="" if spare else "the fit passes through every run; more runs would show its error",
    )


def is_usable(spec: Specification, points: Floats) -> Mask:
    """Which of the points further runs can build on."""
    if (astray := _is_astray(spec, points)).any():
        warn(f"{_describe_astray(spec, points, astray)}. The new runs take no account of them")
    return _has_value(spec.space, points) & ~astray


def _has_value(space: Space, points: Floats) -> Mask:
    arguments = [variable.argument(x) for variable, x in zip(space.variables, points.T, strict=True)]
    return np.asarray(np.isfinite(arguments).all(axis=0))


def _is_astray(spec: Specification, points: Floats) -> Mask:
    """For each point, whether it is too far outside the domain to be a slightly missed setting."""
    low, high = np.transpose([variable.support for variable in spec.space.variables])
    slack = np.array([2 * _SLACK * variable.window.radius for variable in spec.space.variables])
    return ((points < low - slack) | (points > high + slack)).any(axis=1)


def _failure(point: Any, value: float) -> Failure:
    return Failure(
        _checks.frozen(point) if np.ndim(point) else point if isinstance(point, str) else float(point),
        "no result" if math.isnan(value) else f"the result is {value}",
    )


def _require_enough(spec: Specification, points: Floats, is_good: Any) -> None:
    if (is_bad := is_good & ~_has_value(spec.space, points)).any():
        row = int(is_bad.argmax())
        raise BadValueError(
            argument("x")
            + f" is {spec.space.shown(points)[row]} in row {row}, where the domain has no value",
            "correct it, or leave that run out",
        )
    least, model = (len(spec.terms), f"degree {spec.degree}") if spec.is_fixed else (2, "a fit")
    if (distinct := len(np.unique(points[is_good], axis=0))) < least:
        raise UnderdeterminedError(
            f"there are results at {distinct} distinct points, but {model} needs {least}",
            "repeat the failed runs, add runs, or fit a lower degree",
        )


def _holding(spec: Specification, x: Floats) -> Specification:
    if not (astray := _is_astray(spec, x)).any():
        return spec
    warn(f"{_describe_astray(spec, x, astray)}. They are fitted, but check them for a slip")
    return replace(spec, space=_widened(spec.space, x))


def _describe_astray(spec: Specification, x: Floats, astray: Mask) -> str:
    first = spec.space.shown(x)[astray.argmax()]
    return f"{astray.sum()} of the runs, such as the one at {first}, lie well outside the planned domain"


def _widened(space: Space, rows: Floats) -> Space:
    """The space, with its intervals widened as far as these points need."""
    ends = np.vstack([rows, np.transpose([variable.support for variable in space.variables])])
    variables = (
        Variable.uniform(Interval(column.min(), column.max()), variable.name)
        if variable.is_interval
        else variable
        for variable, column in zip(space.variables, ends.T, strict=True)
    )
    return in_logarithms(replace(space, variables=tuple(variables)), log_places(space), is_even=True)


def _warn_if_uncovered(spec: Specification, x: Floats) -> None:
    if spec.space.interval is None:
        return
    grid = np.append(spec.interval, spec.interval.chebyshev_points(4 * len(spec.terms)))
    deviations = np.sqrt(variance_of(spec, x)(grid[:, None]))
    if deviations.max() > _UNCOVERED:
        warn(
            f"the runs do not cover the domain: at {grid[deviations.argmax()]:.6g} the fit is "
            f"{deviations.max():.0f} times as uncertain as one run, which `error` does not show; "
            "add runs there"
        )


def _covariance(record: FitRecord) -> Covariance:
    """The covariance of weighted least squares when all runs are equally noisy.

    The weights are not inverse variances, so the noise is measured by the residuals of the unweighted fit.
    """
    model, kept = record.model, record.observations
    assert kept is not None and kept.whitening is not None and kept.rows.scale is not None
    # The whitening also leaves out the powers that a curve lacks.
    matrix, y, scale = (
        model.matrix(model.space.as_rows(kept.rows.x)) @ kept.whitening,
        kept.rows.y,
        kept.rows.scale,
    )
    basis, triangle = qr(matrix * scale[:, None], mode="economic")
    plain, freedom = qr(matrix, mode="economic")[0], len(y) - matrix.shape[1]
    noise = Norm(2.0)(y - plain @ (plain.T @ y)) / math.sqrt(freedom)
    root = solve_triangular(triangle, triangle_of(basis * scale[:, None]).T)
    return Covariance(noise * kept.whitening @ root, freedom)
