"""The warnings on a fit of data that is the best for its rows, and still of little use."""

from __future__ import annotations

import math

from polyquery.analysis import prediction
from polyquery.errors import warn
from polyquery.fitting.arrays import Extent
from polyquery.fitting.specification import Specification
from polyquery.inputs.interval import Interval
from polyquery.models.protocol import Model
from polyquery.models.record import FitRecord

# A curve that leaves the range of y by the first multiple of its height is worth a validation. One that
# leaves it by the second is not describing the data.
_SUSPECT, _SWING = 0.5, 5.0
_FEW_ROWS_A_TERM = 2  # in several variables, below which a fit is worth a validation
# A prediction error, as a part of a constant's, from which a fit explains little, and up to which it hardly
# matters how rough the estimate is.
_LITTLE, _NEGLIGIBLE = 0.8, 1e-4


def warn_if_of_little_use(record: FitRecord, spec: Specification, extent: Extent) -> None:
    """One warning at most, on the plainest fault.

    Given terms are the user's own question, and their error answers it truly however weak the trend. So they
    draw a warning only where that error flatters them.
    """
    is_suspect = len(spec.space) > 1 and record.n_rows < _FEW_ROWS_A_TERM * spec.least_terms
    if spec.space.interval is not None and spec.powers is None:
        farthest, excursion = _farthest_value(record.model, extent)
        is_suspect, low, high = excursion > _SUSPECT, extent.y.low, extent.y.high
        if excursion > _SWING:
            warn(
                f"between the data points the curve swings to {farthest:.3g}, while y stays in "
                f"[{low:.3g}, {high:.3g}]. Use it only near the data, or lower the degree"
            )
            return
    if spec.is_fixed and not (is_suspect and prediction.is_overfitted(record)):
        return
    if finding := prediction.on_explaining_little(record, _LITTLE):
        warn(finding, "explains-little")
    elif not spec.is_fixed and prediction.validation_of(record).unexplained > _NEGLIGIBLE:
        prediction.warn_if_rough(record)


def _farthest_value(model: Model, extent: Extent) -> tuple[float, float]:
    """That of a curve over the range of x, and how many heights of y it lies beyond y's range."""
    degree, low, high = len(model.terms) - 1, extent.y.low, extent.y.high
    if degree < 2:
        return high, 0.0
    values = model(Interval(extent.x.low, extent.x.high).chebyshev_points(4 * degree)[:, None])
    least, most = float(values.min()), float(values.max())
    farthest, beyond = (least, low - least) if low - least > most - high else (most, most - high)
    height = high - low + 1e-6 * abs(high)
    return farthest, math.inf if math.isnan(beyond) else beyond / height if height else 0.0
