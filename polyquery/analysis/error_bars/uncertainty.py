"""Error bars: the covariance of the coefficients, their standard errors, and the band around a fit."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.error_bars import function_band
from polyquery.analysis.error_bars.pinned import root_in_powers
from polyquery.analysis.error_bars.sandwich import LARGEST_P, sandwich
from polyquery.analysis.extrapolation.dependence import dependent_variables
from polyquery.errors import BadValueError, argument, warn
from polyquery.inputs.centring import Frames
from polyquery.models.protocol import Model
from polyquery.models.record import Covariance, FitRecord, Observations, Relaxed
from polyquery.regression.norm import Norm

# A sandwich needs this many rows a coefficient on the thinner side of the fit.
_LEAST_ROWS = 2.5
# Beyond this p, a handful of residuals may decide the fit.
_SAFE_P = 6.0
_BY_CHANCE = 1.8  # times the noise, that the held-out error of few rows may reach without any search
_ENTRIES_AT_ONCE = 1 << 20
_WIDER, _SHIFTS = 1.05, 2.0  # 1 / 1.05² + 1 / (2 · 1.645)² is below 1

_ESTIMATES: WeakKeyDictionary[FitRecord, Covariance] = WeakKeyDictionary()


def covariance_of(record: FitRecord) -> Covariance:
    """The covariance, estimated on first use. Where it has no meaning, the error says why."""
    if record.covariance is not None:
        return record.covariance
    if record.why_no_covariance:
        raise BadValueError(record.why_no_covariance)
    if record.observations is None:
        raise BadValueError(
            "this fit has no standard errors: they belong to fits of noisy data with a finite p",
            "for a function see `error` and `band`, or pass its samples to fit_data",
        )
    if record not in _ESTIMATES:
        _ESTIMATES[record] = (
            _estimated(record.model, record.observations, record.norm)
            if record.relaxed is None
            else _around_relaxed(record.model, record.observations, record.norm, record.relaxed)
        )
    return _ESTIMATES[record]


def covariance_if_any(record: FitRecord) -> Covariance | None:
    try:
        return covariance_of(record)
    except BadValueError:
        return None


def why_no_covariance(record: FitRecord) -> str:
    try:
        covariance_of(record)
    except BadValueError as error:
        return str(error)
    return ""


def widened_covariance(record: FitRecord, noise: float | None) -> Covariance | None:
    """The covariance of terms that were picked from many, scaled up to what the held-out rows show.

    What they miss by, beyond the `noise`, is the fit's own error. The noise is by default that on the rows.
    None means that nothing needs widening.
    """
    covariance, kept = covariance_if_any(record), record.observations
    if covariance is None or kept is None or record.validation is None:
        return None
    model, rows = record.model, kept.rows
    scale = np.ones(rows.size) if rows.scale is None else rows.scale * kept.unit
    if kept.repeats is not None:
        scale = scale / kept.repeats ** (1 / record.norm.p)
    points, noise = (
        model.space.as_rows(rows.x),
        record.error if noise is None else noise * float(np.median(scale)),
    )
    shuffled = np.random.default_rng(0).permuted(np.sort(points, axis=0), axis=0)
    # A fit is surest at its own rows, so independent variables are shuffled to give new points.
    at = points if dependent_variables(points) else shuffled
    stated = (
        Norm(2.0)((model.matrix(at) @ covariance.root).ravel()) * float(np.median(scale)) / math.sqrt(len(at))
    )
    found = (
        record.validation.error * math.sqrt(max(1 - (_BY_CHANCE * noise / record.validation.error) ** 2, 0))
        if stated and record.validation.error
        else 0.0
    )
    return Covariance(covariance.root * (found / stated), covariance.freedom) if found > stated else None


def has_error_bars(record: FitRecord) -> bool:
    """Whether the fit has a covariance, or is that of a function, whose band needs none."""
    return function_band.applies(record) or covariance_if_any(record) is not None


def has_sound_errors(record: FitRecord) -> bool:
    """Whether the fit has error bars, and they may be shown without a warning."""
    return covariance_if_any(record) is not None and not _is_understated(record)


def has_sound_band(record: FitRecord) -> bool:
    return function_band.has_band(record) or has_sound_errors(record)


def warn_if_understated(record: FitRecord) -> None:
    if (known := record.scatter or record.observations) is not None and known.has_fractional_weights:
        warn(
            "errors, limits and tests take each weight for a number of rows, and these weights are not "
            "whole. If they stand for 1 / variance, give 1 / √weight as sigma instead",
            "fractional-weights",
        )
    if record.observations is not None and record.observations.misses_rows:
        warn(
            "the error bars come from a sample that misses rows which decide some terms, so they may be far "
            "off; leave out the weights or the constraints, or use p=2",
            "rough-error-bars",
        )
    if _is_understated(record):
        warn(
            f"at p={record.norm.p:g} a few rows decide this fit, so its error bars may be too small; lower p"
        )


def _is_understated(record: FitRecord) -> bool:
    covariance = covariance_of(record)
    return record.norm.p > _SAFE_P and covariance.freedom < 2 * _LEAST_ROWS * covariance.root.shape[1]


def root_of_powers(record: FitRecord, frames: Frames = None) -> Floats:
    """A root of the covariance of the coefficients of the powers."""
    return root_in_powers(record.model, covariance_of(record).root, frames, bool(record.constraints.through))


def standard_errors(record: FitRecord) -> Floats:
    """The standard errors of the coefficients of the powers of x."""
    return np.hypot.reduce(root_of_powers(record), axis=-1, initial=0.0).T


def covariance_matrix(record: FitRecord) -> Floats:
    """The covariance matrix of the coefficients of the powers of x."""
    root = root_of_powers(record)
    if record.model.has_pieces:  # in the order of the flattened coefficients
        root = np.concatenate(root.swapaxes(0, 1))
    return root @ root.T


def errors_at(record: FitRecord, points: Floats) -> Floats:
    """The standard error of the fit at each point."""
    model, root = record.model, covariance_of(record).root
    parts = np.array_split(points, len(points) * len(root) // _ENTRIES_AT_ONCE + 1)
    return np.concatenate([np.hypot.reduce(model.matrix(part) @ root, axis=1, initial=0.0) for part in parts])


def coverage_factor(freedom: Any, level: float) -> Any:
    """Student's t for two-sided limits. With infinitely many degrees of freedom, it is the normal one."""
    from scipy.special import ndtri, stdtrit

    chance = (1 + level) / 2
    return np.where(np.isinf(freedom), ndtri(chance), stdtrit(np.minimum(freedom, 1e15), chance))


def band(record: FitRecord, points: Floats, level: float) -> tuple[Floats, Floats]:
    """The lower and upper confidence limits of the fit at each point, or for a function those of f."""
    values = record.model(points)
    if function_band.applies(record):
        reach = function_band.reach(record, points, level)
    else:
        reach = coverage_factor(covariance_of(record).freedom, level) * errors_at(record, points)
    return values - reach, values + reach


def _around_relaxed(model: Model, kept: Observations, norm: Norm, relaxed: Relaxed) -> Covariance:
    """A fit that presses against an inequality is biased and far from normal, but the relaxed fit is neither.

    So the limits are made to hold those of the relaxed fit. By Cauchy's inequality they do from 90% on.
    """
    free = _estimated(
        replace(model, coefficients=relaxed.coefficients), replace(kept, loss=relaxed.loss), norm
    )
    shift = model.coefficients - relaxed.coefficients
    return Covariance(np.column_stack([_WIDER * free.root, _SHIFTS * shift]), free.freedom)


def _estimated(model: Model, kept: Observations, norm: Norm) -> Covariance:
    """The classical estimate for least squares, and a sandwich for other finite p."""
    if kept.whitening is None:
        raise BadValueError(
            "errors can only be estimated from a fit of all rows", "use " + argument("method", "exact")
        )
    terms = kept.whitening.shape[1]
    if not terms:
        raise BadValueError(
            argument("through") + " leaves the rows no say in this fit, so it has no error bars",
            "raise the degree",
        )
    if norm.p > LARGEST_P:
        raise BadValueError(
            "standard errors have no meaning at " + argument("p", norm.p) + ", where a few rows decide",
            "use p ≤ 20",
        )
    if kept.sigma_kind == "absolute":
        return Covariance(kept.whitening / kept.unit, math.inf)
    if kept.count <= terms:
        raise BadValueError(
            f"standard errors need more than {terms} rows, and these count as {kept.count:g}",
            "add data, or pass uncertainties as sigma rather than as sample_weight",
        )
    if norm.p == 2:
        return Covariance(kept.whitening * (kept.loss / math.sqrt(kept.count - terms)), kept.count - terms)
    if kept.count * (1 - abs(norm.tilt)) / 2 < _LEAST_ROWS * terms:
        raise BadValueError(
            "there are too few rows to estimate errors in this norm",
            "add data, or use " + argument("p", 2),
        )
    if kept.sandwich is not None:
        return Covariance(kept.whitening @ kept.sandwich[0], kept.sandwich[1])
    scale = np.ones(kept.rows.size) if kept.rows.scale is None else kept.rows.scale
    repeats = np.ones(kept.rows.size) if kept.repeats is None else kept.repeats
    scale = scale / repeats ** (1 / norm.p)
    matrix = model.matrix(model.space.as_rows(kept.rows.x))
    residuals = kept.rows.y - matrix @ model.coefficients
    basis = (matrix * scale[:, None]) @ kept.whitening
    core, freedom = sandwich(basis, residuals * scale, repeats, kept.count, norm, kept.repeats is None)
    return Covariance(kept.whitening @ core, freedom)
