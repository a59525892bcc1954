"""Limits for a new observation: the uncertainty of the fit, together with the noise of one more reading."""

from __future__ import annotations

import math

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.error_bars.uncertainty import covariance_of, coverage_factor, errors_at
from polyquery.analysis.inference.effects import joint_test
from polyquery.analysis.inference.scatter import scatter_of
from polyquery.errors import BadValueError, argument, warn
from polyquery.models.record import FitRecord, Scatter

_ERRATIC = 1.3  # the factor by which a row's sigma typically misses that of its neighbours
_SIGNIFICANT = 0.05
_NORMAL_RANGE = 1.349  # the interquartile range of the normal distribution


def new_limits(
    record: FitRecord, points: Floats, level: float, sigma: Floats | None = None
) -> tuple[Floats, Floats]:
    """Limits for one more observation at each point. `sigma` is its known standard deviation, if any."""
    values, errors, freedom = record.model(points), errors_at(record, points), covariance_of(record).freedom
    if sigma is not None:
        total = np.hypot(errors, sigma)
        with np.errstate(all="ignore"):  # Welch and Satterthwaite's rule, where sigma is exact
            freedom = np.where(errors > 0, freedom * (total / errors) ** 4, np.inf)  # type: ignore[assignment]
        reach = coverage_factor(freedom, level) * total
    elif record.norm.p == 2:
        reach = coverage_factor(freedom, level) * np.hypot(errors, noise_at(record, points))
    else:
        low, high = _extreme_residuals(_scatter(record), level)
        scale = _sigma_at(_scatter(record), points)
        values = values + scale * (low + high) / 2
        reach = np.hypot(scale * (high - low) / 2, coverage_factor(freedom, level) * errors)
    return values - reach, values + reach


def noise_at(record: FitRecord, points: Floats) -> Floats:
    """The standard deviation of a reading. In other norms than 2, the residuals' quartiles give it."""
    scatter = _scatter(record)
    if scatter.sigma_kind == "absolute":
        return _sigma_at(scatter, points)
    if scatter.residuals is not None:
        return (
            _sigma_at(scatter, points) * np.ptp(np.quantile(scatter.residuals, [0.25, 0.75])) / _NORMAL_RANGE
        )
    if scatter.residual_sd is None:
        raise BadValueError(
            "no residual is left to show the noise", "give a reading's as " + argument("sigma")
        )
    return _sigma_at(scatter, points) * scatter.residual_sd


def warn_of_assumed_noise(record: FitRecord) -> None:
    """Where a new reading may be noisier than the rows make it seem."""
    _warn_if_sigma_is_erratic(record)
    _warn_if_blocks_differ(record)


def _warn_if_blocks_differ(record: FitRecord) -> None:
    if (blocks := record.blocks) is None or blocks.root is None:
        return
    rows = np.column_stack([blocks.differences, blocks.root])
    if joint_test("blocks", rows, covariance_of(record).freedom).p_value < _SIGNIFICANT:
        spread = np.std([0, *blocks.differences], ddof=1)
        warn(
            f"these limits hold in the average block, but the blocks differ with a standard deviation of "
            f"{spread:.2g}{' in log y' * record.yscale.is_log}. For a reading from a new block, give a sigma "
            "that includes this",
            "blocks-differ",
        )


def _warn_if_sigma_is_erratic(record: FitRecord) -> None:
    """A new reading takes the sigma of the rows near it, which is sound only where sigma follows x."""
    if (scatter := scatter_of(record)) is None or (sigmas := scatter.sigmas) is None or len(sigmas) < 3:
        return
    logs = np.log(sigmas[:, -1])
    misses = (
        np.diff(logs, 2) / 2 if sigmas.shape[1] == 2 else logs - logs[_nearest(sigmas, sigmas[:, :-1], 2)]
    )
    if np.median(np.abs(misses)) > math.log(_ERRATIC):
        warn(
            "sigma varies from row to row, and a new reading was given that of the nearest rows; give its "
            "own as sigma",
            "erratic-sigma",
        )


def _scatter(record: FitRecord) -> Scatter:
    if (scatter := scatter_of(record)) is None:
        raise BadValueError(
            "this model was stored without the scatter of its rows",
            "fit it again, or give a reading's standard deviation as " + argument("sigma"),
        )
    return scatter


def _sigma_at(scatter: Scatter, points: Floats) -> Floats:
    if (sigmas := scatter.sigmas) is None or len(sigmas) == 1:
        return np.full(len(points), 1.0 if sigmas is None else sigmas[0, -1])
    if points.shape[1] == 1:
        return np.interp(points[:, 0], *sigmas.T)
    return sigmas[_nearest(sigmas, np.nan_to_num(points), 1), -1]


def _nearest(sigmas: Floats, points: Floats, rank: int) -> Floats:
    from scipy.spatial import KDTree

    sizes = np.where(np.ptp(sigmas[:, :-1], axis=0) > 0, np.ptp(sigmas[:, :-1], axis=0), 1)
    return KDTree(sigmas[:, :-1] / sizes).query(points / sizes, [rank])[1][:, 0]


def _extreme_residuals(scatter: Scatter, level: float) -> Floats:
    """The two residuals that a new one lies between with this chance, whatever the noise's distribution."""
    residuals = np.empty(0) if scatter.residuals is None else scatter.residuals
    if len(residuals) + 1 < (needed := math.ceil(2 / (1 - level) - 1e-9)):
        raise BadValueError(
            f"in this norm, {100 * level:g}% limits for a new reading come from {needed - 1:,} residuals or "
            f"more, and there are {len(residuals):,}",
            "lower the level, give the reading's standard deviation as "
            + argument("sigma")
            + ", or use "
            + argument("p", 2),
        )
    return np.quantile(residuals, [(1 - level) / 2, (1 + level) / 2], method="weibull")
