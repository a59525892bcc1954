"""Whether the rows or the calls plainly contradict the constraints, which the fit obeys all the same.

A shape raises a polynomial's loss even where the truth has it, so the loss proves nothing. Shapes and
bounds are therefore tested on local levels of y, without any model.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import fdtrc, ndtri

from polyquery._types import EPS, Floats
from polyquery.analysis.validation.replicates import Replicates
from polyquery.kernels.passes import Chunk
from polyquery.models.constraints import SHAPES
from polyquery.models.record import FitRecord
from polyquery.regression.norm import Norm

_DEVIATIONS = 4.0  # of a level, within which it may lie by chance
_GROUPS = (4, 16)  # into which rows are cut, from broad trends to local ones
_LEAST_GROUP = 3  # rows, on the thinner side of a quantile too
_ORDER = 6  # of the differences that show a function's noise, and of its local interpolation
_SLOW = 2.0  # how much of their way to a slope the secants may have left, in their last change
_MOST_CALLS = 400  # that are compared
_ROUNDING = 100 * EPS
_NORMAL_MEDIAN = 0.6745  # of |z|
# Pins are at odds with rows whose error they raise by this factor, if that is significant at this level.
_COSTLY, _SIGNIFICANT, _LEAST_SPARE = 2.0, 1e-3, 2
_COSTLY_FOR_CALLS = 10.0  # whose residuals are no noise, and far smaller than the error at a corner


class _Levels(NamedTuple):
    """At each ascending x, the truth lies within `margin` of y."""

    x: Floats
    y: Floats
    margin: Floats


class _Clash(NamedTuple):
    size: float  # beyond the margins of error, in the units of y
    text: str


def on_contradiction(record: FitRecord) -> str:
    """A finding, or else nothing."""
    if not record.constraints.names or not math.isfinite(record.error):
        return ""
    is_curve = len(record.model.space) == 1 and not record.model.space.categories
    subject = "the data contradict" if record.calls is None else "f contradicts"
    if found := _of_data(record) if record.calls is None else is_curve and _of_calls(record):
        return f"{subject} {found}. The fit obeys all the same; check that constraint, or drop it"
    if (record.calls is None or not is_curve) and (cost := _on_cost_of_pins(record)):
        return f"{cost}: either {subject} it, or the degree is too low for it. Check it, or raise the degree"
    return ""


def _of_data(record: FitRecord) -> str:
    if (kept := record.observations) is None or record.relaxed is None or record.constraints.interval is None:
        return ""
    # An exact copy of a row says nothing new. Rows at one x stay in their order, which shows their noise.
    order = np.sort(np.unique(kept.rows.x + 1j * kept.rows.y, return_index=True)[1])
    order = order[np.argsort(kept.rows.x[order], kind="stable")]
    x, y = kept.rows.x[order], record.yscale.natural(kept.rows.y[order])
    weights = (
        np.ones(len(x)) if kept.rows.scale is None or record.yscale.is_log else kept.rows.scale[order] ** 2
    )
    clashes = (it for levels in _grouped(x, y, weights, record.norm) for it in _clashes(record, levels))
    return max(clashes, default=_Clash(0, "")).text


def _grouped(x: Floats, y: Floats, weights: Floats, norm: Norm) -> Iterator[_Levels]:
    """The level of each group of neighbouring rows: their mean, or below p = 2 their quantile."""
    if len(x) <= _LEAST_GROUP:
        return
    steps, share = np.abs(np.diff(y, 2)) / math.sqrt(6), norm.quantile or 0.5
    noise = np.median(steps) / _NORMAL_MEDIAN if norm.p < 2 else Norm(2.0)(steps) / math.sqrt(len(steps))
    most = int(len(x) * 2 * min(share, 1 - share)) // _LEAST_GROUP
    if most < _GROUPS[0] and share == 0.5:  # each row speaks for itself
        yield _Levels(x, y, np.full(len(x), _DEVIATIONS * noise + _ROUNDING * np.abs(y).max()))
    for count in {min(count, most) for count in _GROUPS} - {0}:
        groups = np.array_split(np.arange(len(x)), count)
        yield _Levels(*np.transpose([_level(x[it], y[it], weights[it], noise, norm) for it in groups]))


def _level(x: Floats, y: Floats, weights: Floats, noise: float, norm: Norm) -> tuple[float, float, float]:
    """Scatter about a line counts as noise. Its excess may be curvature, which never averages out."""
    weights = weights / weights.sum() if weights.any() else np.full(len(x), 1 / len(x))
    centre, level, factor = float(weights @ x), float(weights @ y), 1.0
    t, size = (x - centre) / (np.ptp(x) or 1.0), max(float(np.abs(y - level).max()), noise) or 1.0
    misses = (y - level - t * (weights @ (t * (y - level)) / (weights @ t**2 or 1.0))) / size
    scatter = max(math.sqrt(weights @ misses**2 * len(x) / max(len(x) - 2, 1)), noise / size)
    if norm.p < 2:
        share = norm.quantile or 0.5
        order = np.argsort(y)
        level = float(y[order[np.searchsorted(np.cumsum(weights[order])[:-1], share)]])
        factor = math.sqrt(2 * math.pi * share * (1 - share)) * math.exp(ndtri(share) ** 2 / 2)
        scatter = math.hypot(scatter, math.sqrt(weights @ (y - weights @ y) ** 2) / size)
    bias = math.sqrt(max(scatter**2 - (noise / size) ** 2, 0))
    margin = size * (_DEVIATIONS * factor * scatter * math.sqrt(weights @ weights) + bias)
    return centre, level, margin + _ROUNDING * abs(level)


def _of_calls(record: FitRecord) -> str:
    """For a function, only a clash that explains much of the fit's largest residual is reported."""
    assert record.calls is not None
    x, first = np.unique(record.calls.x[:, 0], return_index=True)
    x, y = (it[:: len(x) // _MOST_CALLS + 1] for it in (x, record.calls.y[first]))
    if len(x) <= _ORDER + 1:
        return ""
    levels = _Levels(x, y, np.full(len(x), _DEVIATIONS * _noise_of_calls(x, y) + _ROUNDING * np.abs(y).max()))
    worst = max([*_clashes(record, levels), *_missed_pins(record, levels)], default=_Clash(0, ""))
    return worst.text if worst.size > np.abs(y - record.surface(x[:, None])).max() / 4 else ""


def _noise_of_calls(x: Floats, y: Floats) -> float:
    """The typical size of high divided differences, each scaled to the deviation of one value."""
    windows = sliding_window_view(x, _ORDER + 1)
    gaps = (windows[:, :, None] - windows[:, None]) / np.ptp(windows, axis=1)[:, None, None]
    factors = 1 / np.prod(gaps + np.eye(_ORDER + 1), axis=2)
    factors /= np.hypot.reduce(factors, axis=1, keepdims=True)
    return (
        float(np.median(np.abs((factors * sliding_window_view(y, _ORDER + 1)).sum(axis=1)))) / _NORMAL_MEDIAN
    )


def _missed_pins(record: FitRecord, levels: _Levels) -> Iterator[_Clash]:
    """f is interpolated at each pin among the calls, twice, so that the difference shows how well."""
    from scipy.interpolate import BarycentricInterpolator

    for (x,), y, slope in record.constraints.through:
        if not levels.x[0] <= x <= levels.x[-1]:
            continue
        near = np.argsort(np.abs(levels.x - x))[: _ORDER + 1]
        reach = float(np.ptp(levels.x[near]))
        local = (
            BarycentricInterpolator((levels.x[it] - x) / reach, levels.y[it], rng=0)
            for it in (near, near[:-2])
        )
        fine, coarse = (curve.derivatives(0.0, 2) for curve in local)
        margins = _DEVIATIONS * np.abs(fine - coarse) + levels.margin[0] * np.array([1, _ORDER**2])
        where = f"through at x = {_shown(record, x)}, where"
        yield _Clash(
            abs(fine[0] - y) - margins[0], f"{where} it is {_about(fine[0], margins[0])} and not {y:.10g}"
        )
        if slope is not None and not _may_have_slope(levels, x, slope):
            size = abs(fine[1] - slope * reach) - margins[1]
            yield _Clash(
                size, f"{where} its slope is {_about(fine[1] / reach, margins[1] / reach)} and not {slope:g}"
            )


def _may_have_slope(levels: _Levels, x: float, slope: float) -> bool:
    """Where f is not smooth, as x^1.5 at 0, interpolants agree on a wrong slope.

    The secants still tend to the right one, which is then within a few times their last change.
    """
    middles, secants = levels.x[:-1] / 2 + levels.x[1:] / 2, np.diff(levels.y) / np.diff(levels.x)
    nearest = secants[np.argsort(np.abs(middles - x))[:2]]
    return bool(np.abs(nearest - slope).min() <= _SLOW * np.ptp(nearest))


def _about(value: float, margin: float) -> str:
    """With the digits that are known."""
    digits = 10 if margin <= 1e-10 * abs(value) else max(int(math.log10(abs(value) / margin + 1)), 1)
    return f"about {value:.{digits}g}"


def _clashes(record: FitRecord, levels: _Levels) -> Iterator[_Clash]:
    constraints = record.constraints
    x, low, high = levels.x, levels.y - levels.margin, levels.y + levels.margin
    for bound, excess in zip(
        constraints.bounds, (constraints.bounds[0] - high, low - constraints.bounds[1]), strict=True
    ):
        if excess[worst := int(excess.argmax())] > 0:
            text = (
                f"bounds: near x = {_shown(record, x[worst])}, y is {levels.y[worst]:.4g}, beyond {bound:g}"
            )
            yield _Clash(excess[worst], text)
    for name in constraints.shapes:
        order, sign = SHAPES[name]
        under, over = (low, high) if sign > 0 else (-high, -low)
        size, first, last = _fall(x, under, over) if order == 1 else _bulge(x, under, over)
        if size > 0:
            verb = ("falls", "rises", "bends down", "bends up")[2 * (order - 1) + (sign < 0)]
            ends = f"from x = {_shown(record, x[first])} to {_shown(record, x[last])}"
            yield _Clash(size, f"the shape {name!r}: y {verb} {ends}")


def _fall(x: Floats, low: Floats, high: Floats) -> tuple[float, int, int]:
    """The most by which a level is surely above a later one, and their places."""
    falls = np.where(x[:, None] < x, low[:, None] - high, -np.inf)
    first, last = np.unravel_index(falls.argmax(), falls.shape)
    return float(falls[first, last]), int(first), int(last)


def _bulge(x: Floats, low: Floats, high: Floats) -> tuple[float, int, int]:
    """The most by which a level is surely above a chord, and the places of the ends of that."""
    hull: list[int] = []
    for k in range(len(x)):
        while (
            len(hull) > 1 and np.interp(x[hull[-1]], x[[hull[-2], k]], high[[hull[-2], k]]) <= high[hull[-1]]
        ):
            hull.pop()
        hull.append(k)
    bulges = np.where((x[0] < x) & (x < x[-1]), low - np.interp(x, x[hull], high[hull]), -np.inf)
    after = max(int(np.searchsorted(hull, bulges.argmax())), 1)
    return float(bulges.max()), hull[after - 1], hull[min(after, len(hull) - 1)]


def _on_cost_of_pins(record: FitRecord) -> str:
    """The same terms are fitted without the pins. A pin may lie far from the rows, where only they reach."""
    model, kept, norm = record.model, record.observations, record.norm
    if not record.constraints.through or (kept is None and record.calls is None):
        return ""
    if kept is None:
        assert record.calls is not None
        y = record.yscale.fitted(record.calls.y)
        rows = Replicates.of(Chunk(record.calls.x[~np.isnan(y)], y[~np.isnan(y)]), None, 1.0, norm)
    else:
        rows = Replicates.of(kept.rows, kept.repeats, kept.unit, norm)
    matrix = model.matrix(rows.settings)[:, model.is_held]
    if (spare := len(rows.y) - matrix.shape[1]) < _LEAST_SPARE:
        return ""
    fitted = model.coefficients if record.relaxed is None else record.relaxed.coefficients
    rows = replace(rows, y=rows.y - (model.matrix(rows.settings) @ fitted)[rows.index])
    pinned = rows.error(rows.y)
    free = rows.error(rows.y - (matrix @ rows.fitted(matrix, np.ones(len(rows), bool)))[rows.index])
    if not pinned > max(
        (_COSTLY if record.calls is None else _COSTLY_FOR_CALLS) * free,
        model.tolerance(0) * rows.factors.max(),
    ):
        return ""
    count = record.constraints.equalities
    if free and fdtrc(count, spare, (min(pinned / free, 1e100) ** 2 - 1) * spare / count) > _SIGNIFICANT:
        return ""
    return f"through raises the error from {free:.3g} to {pinned:.3g}"


def _shown(record: FitRecord, x: float) -> str:
    clock = record.model.space.clock
    return f"{x:.4g}" if clock is None else str(clock.time(x))
