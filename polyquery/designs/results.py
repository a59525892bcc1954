"""The fit of the runs that came back."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular

from polyquery import _checks
from polyquery._types import Floats, Mask
from polyquery.active.placement.quadrature import weighted_samples
from polyquery.analysis.residuals import restored_error
from polyquery.designs.efficiency import variance_of
from polyquery.designs.record import run_weights
from polyquery.errors import BadValueError, argument, warn
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.specification import Specification
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.models.record import Calls, Covariance, Failure, FitRecord
from polyquery.regression.linalg import triangle_of
from polyquery.regression.norm import Norm

# A setting may miss an interval by this part of its width. Farther out, it is a slip or another experiment.
_SLACK = 0.05
_UNCOVERED = 5.0


def fit_runs(spec: Specification, criterion: str, points: Floats, results: Any) -> FitRecord:
    """Fit the runs that have a result, with weights for just those."""
    y = _checked_results(results, len(points))
    is_good = np.isfinite(y)
    failures = tuple(map(_failure, spec.space.shown(points[~is_good]), y[~is_good]))
    x, y = points[is_good], y[is_good]
    _require_enough(spec, points, is_good)
    spec = _holding(spec, x)
    data = weighted_samples(x, y, run_weights(spec, criterion, x), spec)
    record, spare = fit_rows(spec, data), len(y) - len(spec.terms)
    _warn_if_uncovered(spec, x)
    if failures:
        warn(f"left out {len(failures)} of {len(points)} runs for having no result", "missing-results")
    if spec.norm.p == 2 and spare and data.sample.scale is not None:
        record = replace(record, covariance=_covariance(record.model.matrix(x), y, data.sample.scale))
    return replace(
        record,
        method=criterion,
        error=restored_error(record, "mean"),
        gap=None,
        message="" if spare else "the fit passes through every run; more runs would show its error",
        calls=Calls(len(points), x, y, failures),
    )


def usable_runs(spec: Specification, points: Floats) -> Floats:
    """Those of the points that further runs can build on."""
    is_usable = np.isfinite(spec.matrix(points)).all(axis=1) & np.isfinite(points).all(axis=1)
    if (astray := _is_astray(spec, points)).any():
        warn(f"{_describe_astray(spec, points, astray)}. The new runs take no account of them")
    return points[is_usable & ~astray]


def _is_astray(spec: Specification, points: Floats) -> Mask:
    """For each point, whether it is farther outside the domain than a setting would miss by."""
    low, high = np.transpose([variable.support for variable in spec.space.variables])
    slack = np.array([2 * _SLACK * variable.window.radius for variable in spec.space.variables])
    return ((points < low - slack) | (points > high + slack)).any(axis=1)


def _checked_results(results: Any, count: int) -> Floats:
    y = _checks.floats("y", results)
    if y.shape not in ((count,), (count, 1)):
        raise BadValueError(
            argument("y") + f" has shape {y.shape}, but there are {count} runs",
            "give a result for each, with None for a failed one, or give their points as x",
        )
    return y.ravel()


def _failure(point: Floats, value: float) -> Failure:
    return Failure(
        _checks.frozen(point) if point.ndim else float(point),
        "no result" if math.isnan(value) else f"the result is {value}",
    )


def _require_enough(spec: Specification, points: Floats, is_good: Any) -> None:
    arguments = np.transpose([v.argument(x) for v, x in zip(spec.space.variables, points.T, strict=True)])
    if (is_bad := is_good & ~np.isfinite(arguments).all(axis=1)).any():
        row = int(is_bad.argmax())
        raise BadValueError(
            argument("x")
            + f" is {spec.space.shown(points)[row]} in row {row}, where the domain has no value",
            "correct it, or leave that run out",
        )
    if (distinct := len(np.unique(points[is_good], axis=0))) < len(spec.terms):
        raise BadValueError(
            f"there are results at {distinct} distinct points, but degree {spec.degree} needs "
            f"{len(spec.terms)}",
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
    return replace(space, variables=tuple(variables))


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


def _covariance(matrix: Floats, y: Floats, scale: Floats) -> Covariance:
    """The covariance of weighted least squares when all runs are equally noisy.

    The weights are not inverse variances, so the noise is measured by the residuals of the unweighted fit.
    """
    basis, triangle = qr(matrix * scale[:, None], mode="economic")
    plain, freedom = qr(matrix, mode="economic")[0], len(y) - matrix.shape[1]
    noise = Norm(2.0)(y - plain @ (plain.T @ y)) / math.sqrt(freedom)
    return Covariance(noise * solve_triangular(triangle, triangle_of(basis * scale[:, None]).T), freedom)
