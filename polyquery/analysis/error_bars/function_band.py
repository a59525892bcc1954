"""The band of a function's fit. Its shape comes from the calls, and its overall size from `error`.

The shape is the size of the nearby residuals, raised by the leverage where calls are far away. Nothing
depends on how the calls or the terms were chosen, so a loaded fit has the same band.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.analysis.error_bars.local_size import LocalSize
from polyquery.analysis.extrapolation.failed_region import are_near_failures, has_failed_region
from polyquery.errors import BadValueError, argument, warn
from polyquery.models.protocol import Model
from polyquery.models.record import FitRecord
from polyquery.regression.linalg import row_norms_squared
from polyquery.regression.norm import Norm

ONE_SIGMA = math.erf(math.sqrt(0.5))  # the level of one standard deviation
_MOST_CALLS, _MOST_TERMS = 600, 400  # that are used for the shape
_ROUNDING = 4 * EPS  # of the largest value
_LEAST_FREEDOM = 1e-4  # 1 - leverage, below which a residual is mostly the solver's own
_MOST_ON_INTERVAL = 8.0  # leverage: there the polynomial follows a stand-in, which no gap makes wild
# Parts of the error: that always hides between the calls, that is a rough guess at it, and that a curve's
# residuals must show to be taken for all of it.
_LEAST_UNSEEN, _UNSURE, _ALL_SEEN = 0.02, 0.15, 0.9
_FREEDOM = 7  # of Student's t for the unseen error, whose size at any one point is itself uncertain
_DEVIATION = math.sqrt(_FREEDOM / (_FREEDOM - 2))
_ABOVE_THE_LARGEST = 2.0  # by which an estimate of the largest error may fall short
_FEWEST_LOBES = 7
_FLOOR = 0.6  # of the mean local size. In several variables a fit can meet the calls, and miss between them.
_POINTS = 2048  # in the sample of the space
_TINY = 1e-200  # the size of values that are all 0
_SQUARES = Norm(2.0)
_ENTRIES_AT_ONCE = 1 << 20

_BANDS: WeakKeyDictionary[FitRecord, _Band] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class _Shape:
    """In proportion to the error that is to be expected at each point."""

    model: Model
    columns: Floats  # takes the model's matrix to one whose squared rows add up to the leverage
    local: LocalSize
    floor: float  # under the local size, for the error that the residuals do not show
    highest: float  # the leverage that is reached inside the space

    @staticmethod
    def of(model: Model, columns: Floats, local: LocalSize, floor: float, points: Floats) -> _Shape:
        leverage = _in_parts(
            lambda part: row_norms_squared(model.matrix(part) @ columns), points, len(columns)
        )
        return _Shape(model, columns, local, floor, float(leverage.max()))

    def __call__(self, points: Floats) -> Floats:
        return _in_parts(self._at, points, max(len(self.columns), len(self.local.sizes)))

    def _at(self, points: Floats) -> Floats:
        """A fit is seldom as wild in a gap as plain least squares would be, but it is beyond the space."""
        leverage = 1 + row_norms_squared(self.model.matrix(points) @ self.columns)
        tamed = np.minimum(leverage, 1 + (_MOST_ON_INTERVAL if self.model.space.interval else self.highest))
        tamed = tamed**0.25 * np.sqrt(np.maximum(leverage / (1 + self.highest), 1))
        return self.size_at(_features(self.model, points)) * tamed

    def size_at(self, features: Floats) -> Floats:
        return np.hypot(self.local(features), self.floor)


@dataclass(frozen=True, eq=False)
class _Band:
    """At points that stand for the space, the error over the shape is `seen` + `unseen` · t."""

    shape: _Shape
    seen: Floats
    unseen: float
    least_size: float | None
    rounding: float

    def factor(self, level: float) -> float:
        """The multiple of the shape that covers this part of the space."""
        from scipy.optimize import brentq
        from scipy.special import stdtr, stdtrit

        def excess(factor: float) -> float:
            beyond = stdtr(_FREEDOM, offsets - factor) + stdtr(_FREEDOM, -offsets - factor)
            return float(beyond.mean()) - (1 - level)

        offsets = self.seen / self.unseen
        enough = offsets.max() - stdtrit(_FREEDOM, (1 - level) / 2) + 1
        return self.unseen * float(brentq(excess, 0, enough))


def applies(record: FitRecord) -> bool:
    return record.calls is not None and not record.calls.are_runs and record.covariance is None


def has_band(record: FitRecord) -> bool:
    """Whether the fit is of a function, with an error to go by."""
    return applies(record) and math.isfinite(record.error)


def reach(record: FitRecord, points: Floats, level: float) -> Floats:
    """How far f may lie from the polynomial at each point, on the scale of the fit."""
    if not has_band(record):
        raise BadValueError(
            "this fit has no band, since no call was left to judge its error by",
            "raise " + argument("budget") + " or lower " + argument("degree"),
        )
    if record not in _BANDS:
        _BANDS[record] = _estimated(record)
    band = _BANDS[record]
    sizes = np.minimum(band.factor(level) * band.shape(points), _most(record, points))
    return (sizes + band.rounding) * _units(record.model, points, band.least_size)


def _most(record: FitRecord, points: Floats) -> Floats | float:
    """Pieces may outnumber the calls, whose leverage then says little. Their largest error still holds."""
    if not (record.model.has_pieces and record.norm.p == math.inf) or record.weighting == "weighted":
        return math.inf
    low, high = record.model.breaks[[0, -1]]
    return np.where((low <= points[:, 0]) & (points[:, 0] <= high), _ABOVE_THE_LARGEST * record.error, np.inf)


def warn_if_failing(record: FitRecord, points: Floats) -> None:
    if are_near_failures(record, points).any() and has_failed_region(record):
        warn(
            "calls failed over a region, where the fit is only extrapolated, so its band may not hold there",
            "failed-region",
        )


def _answered_points(record: FitRecord) -> Floats:
    """A sample of the part of the space to which `error` refers."""
    points = record.model.space.sample(_POINTS)
    is_failing = are_near_failures(record, points)
    return points if is_failing.all() else points[~is_failing]


def _estimated(record: FitRecord) -> _Band:
    model, misses = record.model, _Misses.of(record)
    points = _answered_points(record)
    columns, freedom = _leverage(model, misses.x, _units(model, misses.x, misses.least_size) * misses.typical)
    sizes = np.maximum(np.abs(misses.residuals) / np.sqrt(freedom), misses.rounding / 4)
    local = _local_size(model, misses.x, sizes / misses.typical)
    floor = _FLOOR * _mean(local(_features(model, points)), _SQUARES) if len(model.space) > 1 else 0.0
    shape = _Shape.of(model, columns, local, floor, points)
    profile, error = shape(points), _root_mean_square(record, misses, sizes, freedom)
    if len(model.space) == 1:
        seen, unseen = _along_a_curve(record, misses, points[:, 0], error)
        seen = seen / profile
    else:  # the calls are too sparse to be joined, and show only how the sizes are distributed
        seen, part = local.sizes / shape.size_at(local.features), float(freedom.mean())
        seen *= math.sqrt(part) * error / (_mean(seen, _SQUARES) * _mean(profile, _SQUARES))
        unseen = error * max(math.sqrt(1 - part), _LEAST_UNSEEN)
    return _Band(
        shape, seen, unseen / _mean(profile, _SQUARES) / _DEVIATION, misses.least_size, misses.rounding
    )


def _along_a_curve(record: FitRecord, misses: _Misses, at: Floats, error: float) -> tuple[Floats, float]:
    """The size of the residual at these points, and the root mean square of what it leaves of the `error`."""
    seen = np.abs(_between_calls(misses.x[:, 0], misses.residuals, at))
    part, size = _mean(seen, record.norm) / misses.typical, _mean(seen, _SQUARES)
    if misses.error is None:
        is_resolved = len(misses.x) >= 2 * len(record.model.terms)
        return seen, max(_UNSURE * size, misses.rounding) if is_resolved else error
    if part >= _ALL_SEEN:
        return seen / min(part, 1.0), _LEAST_UNSEEN * size
    return seen, math.sqrt(1 - part**2) * (size / part if part > _UNSURE else error)


@dataclass(frozen=True, eq=False)
class _Misses:
    """The calls, and by how much the fit misses them, in the units of its error."""

    x: Floats
    residuals: Floats
    error: float | None  # None if it has a weight, which is not on record
    least_size: float | None  # of the values, if the error is relative to them
    rounding: float

    @staticmethod
    def of(record: FitRecord) -> _Misses:
        assert record.calls is not None
        model, is_log = record.model, record.yscale.is_log
        x, y = model.space.as_rows(record.calls.x), record.yscale.fitted(record.calls.y)
        order = np.lexsort((y, *x.T))  # so that the order of the answers changes nothing
        x, y, size = x[order], y[order], max(float(np.abs(y).max()), float(is_log)) or _TINY
        is_relative = record.weighting == "relative" and not is_log
        least_size = float(np.abs(y[y != 0]).min(initial=size)) if is_relative else None
        rounding = _ROUNDING * (1.0 if is_relative else size)
        error = None if record.weighting == "weighted" else max(record.error, rounding / 4)
        return _Misses(x, (y - model(x)) / _units(model, x, least_size), error, least_size, rounding)

    @property
    def typical(self) -> float:
        return max(self.error or _mean(self.residuals, _SQUARES), self.rounding)


def _root_mean_square(record: FitRecord, misses: _Misses, sizes: Floats, freedom: Floats) -> float:
    """The residuals tell how that compares with the error in the fit's own norm."""
    if misses.error is None:
        return _mean(sizes / np.sqrt(freedom), _SQUARES)
    return misses.error * (_mean(sizes, _SQUARES) / _mean(sizes, record.norm))


def _local_size(model: Model, x: Floats, sizes: Floats) -> LocalSize:
    kept = slice(None, None, -(-len(x) // _MOST_CALLS))
    # Along a curve the residual changes its sign about once a term, and the band should not pinch there.
    lobe = 1 / (2 * max(len(model.terms), _FEWEST_LOBES)) if len(model.space) == 1 else 0.0
    return LocalSize.fitted(_features(model, x[kept]), sizes[kept], max(1 / len(x[kept]), lobe))


def _in_parts(function: Callable[[Floats], Floats], points: Floats, width: int) -> Floats:
    parts = np.array_split(points, len(points) * width // _ENTRIES_AT_ONCE + 1)
    return np.concatenate([function(part) for part in parts])


def _units(model: Model, points: Floats, least_size: float | None) -> Floats:
    """What the error is measured in at each point."""
    return np.ones(len(points)) if least_size is None else np.maximum(np.abs(model(points)), least_size)


def _features(model: Model, points: Floats) -> Floats:
    """The fit's own value is one, since an oblique kink or a jump often follows a contour."""
    return points if points.shape[1] == 1 else np.column_stack([points, model(points)])


def _leverage(model: Model, x: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The `columns` of a shape, and 1 less the leverage of each call.

    They are those of a ridge regression in which each term is about as large as it was found to be, so they
    exist even for more terms than calls.
    """
    matrix = model.matrix(x) / errors[:, None]
    spreads = np.hypot.reduce(matrix, axis=0) / math.sqrt(len(x))
    priors = np.hypot(model.coefficients, 1 / np.where(spreads > 0, spreads, np.inf))
    used = np.argsort(-priors * spreads, kind="stable")[:_MOST_TERMS]
    root = np.linalg.qr(np.vstack([matrix[:, used] * priors[used], np.eye(len(used))]), mode="r")
    columns = np.zeros((len(priors), len(used)))
    columns[used] = priors[used, None] * np.linalg.inv(root)
    freedom = np.maximum(1 - row_norms_squared(matrix @ columns), _LEAST_FREEDOM)
    return columns / np.median(errors), freedom


def _between_calls(x: Floats, residuals: Floats, at: Floats) -> Floats:
    """The residual of a curve, as far as the calls show it."""
    from scipy.interpolate import PchipInterpolator

    knots, first = np.unique(x, return_index=True)
    if len(knots) < 2:
        return np.zeros(len(at))
    unit, width = float(np.abs(residuals).max()) or 1.0, 2.0 ** np.frexp(np.ptp(knots))[1]
    curve = PchipInterpolator(knots / width, residuals[first] / unit)
    return unit * np.asarray(curve(at.clip(knots[0], knots[-1]) / width))


def _mean(values: Floats, norm: Norm) -> float:
    return norm(values) / float(len(values) ** (1 / norm.p))
