"""The warnings on a fit of data that is the best for its rows, and still of little use."""

from __future__ import annotations

import math

import numpy as np

from polyquery.analysis.inference.contradictions import on_contradiction
from polyquery.analysis.ranks import ranks_of
from polyquery.analysis.validation import prediction
from polyquery.analysis.validation.replicates import Replicates
from polyquery.errors import warn
from polyquery.fitting.reading.arrays import Extent
from polyquery.fitting.specification import Specification
from polyquery.inputs.interval import Interval
from polyquery.inputs.scales import log_places
from polyquery.models.protocol import Model
from polyquery.models.record import FitRecord

# A curve that leaves the range of y by the first multiple of its height is worth a validation. One that
# leaves it by the second is not describing the data.
SUSPECT, _SWING = 0.5, 5.0
_PROBES = 4  # points for each degree at which the curve is looked at
FEW_ROWS_A_TERM = 2  # in several variables, below which a fit is worth a validation
# A prediction error, as a part of a constant's, from which a fit explains little, and up to which it hardly
# matters how rough the estimate is.
LITTLE, _NEGLIGIBLE = 0.8, 1e-4
# From the first such part on, residuals with this correlation between neighbours are worth a warning.
NOTICEABLE, ALIKE = 0.05, 0.35
_CROWDED = 0.05  # the part of x's range that holds half of the rows, from which log x is the likely remedy


def warn_if_of_little_use(record: FitRecord, spec: Specification, extent: Extent) -> None:
    """One warning at most, on the plainest fault.

    Given terms are the user's own question, and their error answers it truly however weak the trend. So they
    draw a warning only where that error flatters them.
    """
    if finding := on_contradiction(record):
        warn(finding, "contradicted-constraint")
        return
    is_suspect = len(spec.space) > 1 and record.n_rows < FEW_ROWS_A_TERM * spec.least_terms
    if record.model.space.interval is not None and spec.powers is None and not record.yscale.is_log:
        low, high = extent.y.low, extent.y.high
        farthest, excursion = _farthest_value(record.model, Interval(extent.x.low, extent.x.high), low, high)
        is_suspect = excursion > SUSPECT
        if excursion > _SWING:
            warn(
                f"between the data points the curve swings to {farthest:.3g}, while y stays in "
                f"[{low:.3g}, {high:.3g}]. Use it only near the data, or lower the degree"
            )
            return
    if spec.is_fixed and not (is_suspect and prediction.is_overfitted(record)):
        return
    validation = prediction.validation_of(record)
    if finding := prediction.on_explaining_little(record, LITTLE, _on_crowding(record)):
        warn(finding, "explains-little")
    elif spec.is_fixed:
        return
    elif math.isnan(validation.error) and record.n_rows > 1:
        warn("no row is left to check the fit by, so its error at new points is unknown; add rows")
    elif validation.caveat and not validation.unexplained <= _NEGLIGIBLE:
        prediction.warn_if_rough(record)
    elif validation.unexplained > NOTICEABLE and (correlation := _serial_correlation(record)) > ALIKE:
        warn(
            f"neighbouring residuals are alike (correlation {correlation:.2f}), as in a time series or "
            "where a cycle is missed. The chosen degree may follow that, and the error bars are too small; "
            "give the degree of the trend, and average over the cycle",
            "correlated-residuals",
        )


def _on_crowding(record: FitRecord) -> str:
    if record.observations is None or record.model.space.clock or record.model.space.categories:
        return ""
    if log_places(record.model.space):
        return ""
    low, middle, high = np.quantile(record.observations.rows.x, [0, 0.5, 1], axis=0)
    if not np.any((low > 0) & (middle - low < _CROWDED * (high - low))):
        return ""
    return (
        "The rows crowd at the low end of x, where no polynomial can follow; fit against log x: xscale='log'"
    )


def _serial_correlation(record: FitRecord) -> float:
    """That of the residuals in the order of a lone x, by their ranks. 0 if chance could explain it."""
    if (kept := record.observations) is None or len(record.model.space) > 1:
        return 0.0
    rows = Replicates.of(kept.rows, kept.repeats, kept.unit, record.norm)
    if record.error <= rows.rounding:
        return 0.0
    ranks = ranks_of(rows.means - record.model(rows.settings)) - (len(rows) + 1) / 2
    correlation = float(ranks[1:] @ ranks[:-1] / (ranks @ ranks or 1.0))
    return correlation if correlation > 4 / math.sqrt(len(rows)) else 0.0


def is_tame(model: Model, interval: Interval, low: float, high: float) -> bool:
    """Whether a curve of a given degree, on rows that span this interval and these y, draws no warning."""
    return _farthest_value(model, interval, low, high)[1] <= SUSPECT


def _farthest_value(model: Model, interval: Interval, low: float, high: float) -> tuple[float, float]:
    """That of a curve over the range of x, and how many heights of y it lies beyond y's range."""
    if (degree := len(model.terms) - 1) < 2:
        return high, 0.0
    values = model(interval.chebyshev_points(_PROBES * degree)[:, None])
    least, most = values.item(values.argmin()), values.item(values.argmax())
    farthest, beyond = (least, low - least) if low - least > most - high else (most, most - high)
    height = high - low + 1e-6 * abs(high)
    return farthest, math.inf if math.isnan(beyond) else beyond / height if height else 0.0
