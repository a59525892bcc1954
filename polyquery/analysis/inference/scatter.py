"""How the rows scatter about a fit: the residual deviation, R², and the lack of fit that replicates show."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import lstsq

from polyquery._types import EPS, Floats, Indices
from polyquery.analysis.error_bars.uncertainty import covariance_if_any
from polyquery.analysis.inference.assumptions import doubts_about_noise
from polyquery.models.protocol import Model
from polyquery.models.record import Doubt, FitRecord, LackOfFit, Observations, Scatter
from polyquery.regression.norm import Norm

_MOST_SIGMAS, _MOST_RESIDUALS = 256, 1999  # that a fit keeps, and so stores
_ROUNDING = 100 * EPS  # of the values, below which a scatter is none
_ALIKE = 1e-8  # the part by which weights or sigmas may differ, and be equal
_ROUNDED = 0.011  # by which the sum of a mixture's components may miss 1
_MOST_JUDGED = 200  # terms; with more, the leverages would take longer than the fit
_WIDENED = (
    "the fit presses against a constraint, so its error bars are widened to hold those of the fit without it"
)
_length = Norm(2.0)

_SCATTERS: WeakKeyDictionary[FitRecord, Scatter] = WeakKeyDictionary()


def scatter_of(record: FitRecord) -> Scatter | None:
    """The scatter, found on first use. A function's fit has none, nor has one from an old file."""
    if record.scatter is not None or record.observations is None:
        return record.scatter
    if record not in _SCATTERS:
        kept = record.observations
        measure = _of_least_squares if record.norm.p == 2 else _of_other_norm
        sigmas = _sigmas(record.model.space.as_rows(kept.rows.x), kept.sigma)
        _SCATTERS[record] = replace(
            scatter := measure(record, kept),
            notes=scatter.notes
            + (_WIDENED,) * (record.relaxed is not None and covariance_if_any(record) is not None),
            sigma_kind=kept.sigma_kind,
            sigmas=sigmas,
            has_fractional_weights=kept.has_fractional_weights,
        )
    return _SCATTERS[record]


def scatter_across_blocks(record: FitRecord) -> Scatter | None:
    """The scatter of a fit whose last variable is the block, with its sigmas by the other variables alone."""
    if (scatter := scatter_of(record)) is None or (kept := record.observations) is None:
        return scatter
    return replace(scatter, sigmas=_sigmas(kept.rows.x[:, :-1], kept.sigma))


def _freedom(record: FitRecord, kept: Observations) -> float:
    if kept.whitening is not None:
        return kept.count - kept.whitening.shape[1]
    if record.gap == math.inf and record.validation is not None and record.validation.error > 0:
        # Shrunk terms each count as less than one. As in generalised cross-validation, the residuals are
        # smaller than the errors at new points by the share of the rows that is left free.
        return float(np.clip(kept.count * record.error / record.validation.error, 1, kept.count - 1))
    covariance = covariance_if_any(record)
    return covariance.freedom if covariance else kept.count - np.count_nonzero(record.model.coefficients)


def _residuals(model: Model, kept: Observations) -> Floats:
    """In units of sigma. The weights of planned runs say nothing of their noise, and are left out."""
    residuals = kept.rows.y - model(model.space.as_rows(kept.rows.x))
    return residuals if kept.sigma is None else residuals / kept.sigma


def _of_other_norm(record: FitRecord, kept: Observations) -> Scatter:
    residuals, freedom = _residuals(record.model, kept), _freedom(record, kept)
    if kept.repeats is not None:
        residuals = np.repeat(residuals, np.round(kept.repeats * min(1, 1e5 / kept.count)).astype(int))
    if record.norm.p == 1:  # the fit passes through a row for each term, and those show no noise
        residuals = residuals[
            np.argsort(np.abs(residuals))[round(len(residuals) * (1 - freedom / kept.count)) :]
        ]
    if len(residuals) > _MOST_RESIDUALS:
        residuals = np.quantile(residuals, np.linspace(0, 1, _MOST_RESIDUALS + 2)[1:-1])
    note = (
        "the residual standard deviation, R², χ² and the test for lack of fit belong to least squares, and "
        f"have no meaning at p = {record.norm.p:g}"
    )
    return Scatter(freedom, notes=(note,), residuals=np.sort(residuals) if len(residuals) else None)


def _of_least_squares(record: FitRecord, kept: Observations) -> Scatter:
    model, freedom = record.model, _freedom(record, kept)
    if not freedom > 0:
        return Scatter(0.0, notes=("the fit passes through every row, so no residual can test it; add rows",))
    is_whole = kept.rows.size == record.n_rows
    repeats = np.ones(kept.rows.size) if kept.repeats is None else kept.repeats
    roots = np.sqrt(repeats) / (1 if kept.sigma is None else kept.sigma)

    @cache
    def matrix() -> Floats:
        """The terms that were fitted, which may be fewer than the model's basis has."""
        columns = model.matrix(model.space.as_rows(kept.rows.x)) * roots[:, None]
        return columns if kept.whitening is None else columns @ kept.whitening

    missed = _length(_residuals(model, kept) * np.sqrt(repeats)) if is_whole else kept.loss * kept.unit
    # The noise is measured by the unweighted fit, where the weights are those of a plan.
    is_planned = (
        kept.sigma is None
        and kept.whitening is not None
        and np.ptp(kept.factors) > _ALIKE * kept.factors.max()
    )
    noise = _least_residual(matrix(), kept.rows.y * roots) if is_planned else missed
    if record.relaxed is not None:  # the tests and the noise hold for the fit without inequalities
        noise = record.relaxed.loss * kept.unit
    constant, notes = _constant(model, matrix, roots, kept.whitening), []
    if constant is None:
        notes.append("the model has no constant, so R² compares it with 0, and not with the mean")
    total = _spread(kept.rows.y, roots, constant) if is_whole else _spread_of_all(model, kept, constant)
    if record.constraints and not is_whole:  # its residuals need not be orthogonal to it
        total = _spread(kept.rows.y, roots, constant) * math.sqrt(kept.count / repeats.sum())
        notes.append(f"R² was estimated with the spread of {kept.rows.size:,} of the rows")
    r_squared = adjusted = None
    if total is not None and total > _ROUNDING * _length(kept.rows.y * roots):
        r_squared = 1 - (missed / total) ** 2
        adjusted = 1 - (missed / total) ** 2 * (kept.count - (constant is not None)) / freedom
    lack, note = _lack_of_fit(
        _movable(record, kept), matrix, roots, noise if is_whole else None, kept.count - freedom
    )
    scatter = Scatter(freedom, None, noise / math.sqrt(freedom), r_squared, adjusted, lack, (*notes, *note))
    if noise <= _ROUNDING * _length(kept.rows.y * roots) or record.error <= model.tolerance(0):
        return scatter
    return replace(scatter, doubts=_doubts(record, kept, matrix, roots))


def _doubts(
    record: FitRecord, kept: Observations, matrix: Callable[[], Floats], roots: Floats
) -> tuple[Doubt, ...]:
    """Shrunk terms have no plain leverages, and a row that stands for several has no single residual."""
    if kept.whitening is None or kept.repeats is not None or not 0 < kept.whitening.shape[1] <= _MOST_JUDGED:
        return ()
    y, movable = kept.rows.y, _movable(record, kept).rows.y
    fitted = (y - movable) + matrix() @ _solved(matrix(), movable * roots) / roots
    points = record.model.space.as_rows(kept.rows.x)
    return doubts_about_noise(
        record.model, points, y, fitted, roots, matrix(), _settings(kept), record.yscale.natural(y)
    )


def _movable(record: FitRecord, kept: Observations) -> Observations:
    """With the part of y that the free terms are fitted to. Pins fix the rest."""
    if not record.constraints.through:
        return kept
    y = kept.rows.y - record.model(record.model.space.as_rows(kept.rows.x))
    return replace(kept, rows=kept.rows._replace(y=y))


def _settings(kept: Observations) -> Indices:
    """The number of each row's x among the distinct ones."""
    return np.unique(kept.rows.x.reshape(kept.rows.size, -1), axis=0, return_inverse=True)[1].ravel()


def _least_residual(matrix: Floats, b: Floats) -> float:
    return _length(b - matrix @ _solved(matrix, b))


def _solved(matrix: Floats, b: Floats) -> Floats:
    if not matrix.size:
        return np.zeros(matrix.shape[1])
    sizes = np.maximum(np.abs(matrix).max(axis=0), np.finfo(float).tiny)
    return lstsq(matrix / sizes, b, lapack_driver="gelsy")[0] / sizes


def _constant(
    model: Model, matrix: Callable[[], Floats], roots: Floats, whitening: Floats | None
) -> Floats | None:
    """The coefficients of the constant 1, if the terms hold it. In a mixture they do, to its rounding."""
    if model.is_held[0] and not model.terms[0].any():
        return model.constant
    if not model.space.mixture:
        return None
    coefficients = _solved(matrix(), roots)
    if _length(matrix() @ coefficients - roots) > _ROUNDED * _length(roots):
        return None
    return coefficients if whitening is None else whitening @ coefficients


def _spread(y: Floats, roots: Floats, constant: Floats | None) -> float:
    """The length of y about its mean, or about 0 where the model has no constant."""
    mean = 0.0 if constant is None else np.average(y, weights=(roots / roots.max()) ** 2)
    return _length((y - mean) * roots)


def _spread_of_all(model: Model, kept: Observations, constant: Floats | None) -> float | None:
    """As `_spread`, where not all rows were kept. The fit's own part follows from their whitening."""
    if kept.whitening is None:
        return None
    fitted = _solved(kept.whitening, model.coefficients)
    if constant is not None:
        direction = _solved(kept.whitening, constant)
        fitted = fitted - direction * (direction @ fitted) / (direction @ direction)
    return math.hypot(_length(fitted), kept.loss) * kept.unit


def _lack_of_fit(
    kept: Observations, matrix: Callable[[], Floats], roots: Floats, missed: float | None, terms: float
) -> tuple[LackOfFit | None, list[str]]:
    """`missed` is the length of the residuals, or None if the rows are only a part, which is fitted anew."""
    from scipy.special import fdtrc

    y, count = kept.rows.y, kept.rows.size if kept.repeats is None else float(kept.repeats.sum())
    index = _settings(kept)
    settings, weights = int(index.max()) + 1, (roots / roots.max()) ** 2
    if settings == len(y) or count <= settings:
        return None, []
    if settings <= terms:
        return None, [
            "the model has a term for each setting, so a lack of fit cannot show; add other settings"
        ]
    pure = _length((y - (np.bincount(index, weights * y) / np.bincount(index, weights))[index]) * roots)
    if pure <= _ROUNDING * _length(y * roots):
        return None, ["the replicates agree exactly, so they show no noise to test a lack of fit against"]
    notes = [f"the lack of fit was tested on {len(y):,} of the rows"] * (missed is None)
    missed = _least_residual(matrix(), y * roots) if missed is None else missed
    freedom, pure_freedom = settings - terms, count - settings
    ratio = max((missed / pure) ** 2 - 1, 0.0) * pure_freedom / freedom
    return LackOfFit(ratio, float(fdtrc(freedom, pure_freedom, ratio)), freedom, pure_freedom), notes


def _sigmas(points: Floats, sigma: Floats | None) -> Floats | None:
    """At each setting their root mean square, in the order of the settings."""
    if sigma is None:
        return None
    if np.ptp(sigma) <= _ALIKE * sigma.max():
        return np.append(points[0], sigma[0])[None]
    settings, index = np.unique(points, axis=0, return_inverse=True)
    squares = np.bincount(index.ravel(), (sigma / sigma.max()) ** 2) / np.bincount(index.ravel())
    kept = np.unique(np.linspace(0, len(settings) - 1, _MOST_SIGMAS).round().astype(int))
    return np.column_stack([settings, sigma.max() * np.sqrt(squares)])[kept]
