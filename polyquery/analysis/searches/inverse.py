"""Calibration: the x that gave a reading.

Its limits are the ends of the stretch of x whose limits for a new observation hold the reading. For a line,
they are Fieller's.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from polyquery._types import Floats, Indices, Mask
from polyquery.analysis.error_bars import function_band
from polyquery.analysis.error_bars.uncertainty import coverage_factor, errors_at, warn_if_understated
from polyquery.analysis.inference.readings import new_limits, noise_at, warn_of_assumed_noise
from polyquery.analysis.inference.statistics import has_statistics, warn_if_inadequate
from polyquery.analysis.searches.curves import grid, grids_of_pieces, jumps, last_where, monotone_stretches
from polyquery.errors import BadValueError, argument, warn
from polyquery.models.protocol import Model
from polyquery.models.record import FitRecord

# The search for a limit steps outwards by this factor at a time, from a quarter of a standard error.
_GROWTH, _STEPS = 1.25, 100
_MOST_LISTED, _PROBES = 8, 257
_MISMATCH = 10.0  # times their mean error, by which the pieces of a continuous function may differ at a break
_SHORT = 1e-6  # of the domain: a piece that counts as one point


class Inverse(NamedTuple):
    """An entry for each reading. What has no meaning for the fit is NaN."""

    x: Floats
    standard_error: Floats
    low: Floats
    high: Floats


def inverse(record: FitRecord, y: Floats, level: float, sigma: Floats | None) -> Inverse:
    """`sigma` is each reading's known standard deviation. By default it is as noisy as the rows were."""
    space = record.model.space
    if len(space) > 1 or space.categories:
        raise BadValueError(
            f"invert needs a fit of one number, and this one is of {', '.join(space.labels)}: a reading does "
            "not tell one point",
            "fit the rows in which only one of them varies",
        )
    x = _solutions(record, y)
    with np.errstate(all="ignore"):
        slopes, unknown = np.abs(record.model.gradient(x[:, None])[:, 0]), np.full(len(x), np.nan)
        if not has_statistics(record):
            return _of_function(record, x, slopes, level, sigma)
        errors = unknown
        try:
            noise = noise_at(record, x[:, None]) if sigma is None else sigma
            errors = np.hypot(errors_at(record, x[:, None]), noise) / slopes
            low, high = _limits(record, x, y, errors, level, sigma)
        except BadValueError as error:
            warn(f"x has no limits: {error}", "no-limits")
            return Inverse(x, errors, unknown, unknown)
    warn_if_understated(record)
    warn_if_inadequate(record)
    if sigma is None:
        warn_of_assumed_noise(record)
    return Inverse(x, errors, low, high)


def _of_function(record: FitRecord, x: Floats, slopes: Floats, level: float, sigma: Floats | None) -> Inverse:
    """The reading's own noise and the fit's band there, carried over to x by the slope."""

    def reach(part: float) -> Floats:
        own = function_band.reach(record, x[:, None], part) if function_band.has_band(record) else np.nan
        return np.hypot(own, 0.0 if sigma is None else coverage_factor(np.inf, part) * sigma) / slopes

    return Inverse(x, reach(function_band.ONE_SIGMA), x - reach(level), x + reach(level))


def _solutions(record: FitRecord, given: Floats) -> Floats:
    """The one solution in the domain for each reading. NaN gives NaN."""
    model, y = record.model, record.yscale.fitted(given)
    leaps = _true_jumps(record)
    slight = np.nextafter(np.setdiff1d(jumps(model), leaps), -np.inf)
    knots = np.setdiff1d(monotone_stretches(model), slight)
    values, slack = model(knots[:, None]), model.tolerance(0)
    # A reading that rounding puts just beyond a stretch belongs to its end.
    is_at_knot = np.abs(y[:, None] - values) <= slack
    readings, stretches = np.nonzero(
        (np.sign(y[:, None] - values[:-1]) * np.sign(y[:, None] - values[1:]) < 0)
        & ~is_at_knot[:, :-1]
        & ~is_at_knot[:, 1:]
        & ~np.isin(knots[1:], leaps)
    )
    is_below = values[stretches] < y[readings]
    roots = last_where(
        lambda x: (model(x[:, None]) < y[readings]) == is_below, knots[stretches], knots[stretches + 1]
    )
    # Rounding may split one flat stretch into several, whose knots are one solution.
    is_repeat = np.pad(is_at_knot[:, :-1], ((0, 0), (1, 0))) & (np.ptp(values) > slack)
    on_knot, which = np.nonzero(is_at_knot & ~is_repeat)
    readings, roots = np.append(readings, on_knot), np.append(roots, knots[which])
    if model.has_pieces:
        readings, roots = _with_level_pieces(model, y, readings, roots)
    if model.space.region is not None:
        is_allowed = model.space.allows(roots[:, None])
        readings, roots = readings[is_allowed], roots[is_allowed]
    if (is_amiss := (np.bincount(readings, minlength=len(y)) != 1) & ~np.isnan(given)).any():
        first = int(is_amiss.argmax())
        raise _refusal(model, given[first], np.sort(roots[readings == first]), record.yscale.natural(values))
    x = np.full(len(y), np.nan)
    x[readings] = roots
    return x


def _true_jumps(record: FitRecord) -> Floats:
    """Where a function's pieces meet within their own error, they stand for a curve that is continuous."""
    model, at = record.model, jumps(record.model)
    sizes = np.abs(model(at[:, None]) - model(np.nextafter(at, -np.inf)[:, None]))
    return at[sizes > model.tolerance(0) + (0 if has_statistics(record) else _MISMATCH * record.error)]


def _with_level_pieces(model: Model, y: Floats, readings: Indices, roots: Floats) -> tuple[Indices, Floats]:
    """A reading that a whole piece gives has both ends of that as solutions."""
    x, slack = grids_of_pieces(model, len(model.power_terms) + 1), model.tolerance(0)
    values = model(x.reshape(-1, 1)).reshape(x.shape)
    is_level = (np.ptp(values, axis=1) <= slack) & (np.ptp(x, axis=1) > _SHORT * np.ptp(x))
    found, pieces = np.nonzero((np.abs(y[:, None] - values[:, 0]) <= slack) & is_level)
    others = ~np.isin(readings, found)
    return np.append(readings[others], [found, found]), np.append(roots[others], x[pieces][:, [0, -1]].T)


def _refusal(model: Model, reading: float, roots: Floats, values: Floats) -> BadValueError:
    low, high = (_text(model, end) for end in model.space.variables[0].window)
    if len(roots) == 0 and len(jumps(model)) and values.min() < reading < values.max():
        return BadValueError(
            f"no x from {low} to {high} gives {reading:.10g}: the fit jumps over it at a break",
            "check the reading, or fit with " + argument("continuity", 0),
            parameter="y",
        )
    if len(roots) == 0:
        return BadValueError(
            f"no x from {low} to {high} gives {reading:.10g}: the fit runs from {values.min():.6g} to "
            f"{values.max():.6g} there",
            "check the reading, or fit with a wider " + argument("domain") + " to extrapolate",
            parameter="y",
        )
    listed = ", ".join(_text(model, root) for root in roots[:_MOST_LISTED]) + ", ..." * (
        len(roots) > _MOST_LISTED
    )
    return BadValueError(
        f"{len(roots)} values of x give {reading:.10g}: {listed}",
        "fit only the stretch on which the curve keeps its direction",
        parameter="y",
    )


def _text(model: Model, x: float) -> str:
    clock, window = model.space.clock, model.space.variables[0].window
    return str(clock.time(x)) if clock else f"{round(x, 9 - int(np.log10(window.radius))) + 0.0:.10g}"


def _limits(
    record: FitRecord, x: Floats, y: Floats, errors: Floats, level: float, sigma: Floats | None
) -> tuple[Floats, Floats]:
    fitted = record.yscale.fitted(y)[:, None]

    def could_give(at: Floats) -> Mask:
        """For each reading, whether the points in its row could have given it."""
        noise = None if sigma is None else np.repeat(sigma, at.shape[1])
        low, high = (end.reshape(at.shape) for end in new_limits(record, at.reshape(-1, 1), level, noise))
        return (low <= fitted) & (fitted <= high)

    if record.norm.quantile not in (None, 0.5):
        raise BadValueError("a reading does not scatter around a quantile's curve", "fit the median")
    radius, ends = record.model.space.variables[0].window.radius, []
    steps = np.fmin(errors, radius)[:, None] / 4 * np.append(0, _GROWTH ** np.arange(_STEPS))
    for outwards in (x[:, None] - steps, x[:, None] + steps):
        is_inside = could_give(outwards)
        is_inside[:, 0] = True
        first, rows = is_inside.argmin(axis=1), np.arange(len(x))
        found = last_where(
            lambda at: could_give(at[:, None])[:, 0], outwards[rows, first - 1], outwards[rows, first]
        )
        is_endless = (first == 0) & (errors > 0)
        ends.append(
            np.where(is_endless, np.copysign(np.inf, outwards[:, -1] - x), np.where(first == 0, x, found))
        )
    probes = np.tile(grid(record.model, _PROBES), (len(x), 1))
    _warn_of_ambiguity(record.model, y, ends, probes, could_give(probes))
    return ends[0], ends[1]


def _warn_of_ambiguity(model: Model, y: Floats, ends: list[Floats], probes: Floats, could_give: Mask) -> None:
    low, high = ends
    is_elsewhere = could_give & ((probes < low[:, None]) | (probes > high[:, None]))
    if (is_endless := np.isinf(low) | np.isinf(high)).any():
        warn(
            "the curve is too flat or too uncertain to bound the x of the reading "
            f"{y[is_endless.argmax()]:.10g}",
            "unbounded-inverse",
        )
    elif is_elsewhere.any():
        row, column = np.argwhere(is_elsewhere)[0]
        warn(
            f"within its noise, the reading {y[row]:.10g} may also come from x near "
            f"{_text(model, probes[row, column])}, outside the limits",
            "ambiguous-inverse",
        )
