"""What `polyquery predict` prints: values, the x behind readings, and the optimum. A row is a line."""

import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import polyquery as pq
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError

_LEVEL = 0.95


class Limits(NamedTuple):
    """--band, --new and --sigma."""

    level: float | None
    new: bool
    sigma: float | None

    def at(self, fit: pq.Fit, x: Any) -> tuple[Any, ...]:
        if self.level is None and not self.new:
            return ()
        return fit.band(x, self.level or _LEVEL, new=self.new, sigma=self.sigma)


def value_rows(fit: pq.Fit, points: NDArray[Any], limits: Limits) -> list[list[Any]]:
    if isinstance(fit.origin, np.timedelta64) and points.dtype.kind != "m":
        points = _as_durations(points, fit.unit == "D")
    inputs = points if isinstance(fit.domain, list | dict) or len(fit.ranges) > 1 else points[:, 0]
    with np.errstate(all="ignore"):  # far outside the domain, inf or nan is the answer
        columns = [fit(inputs), *limits.at(fit, inputs)]
    _warn_if_outside(inputs, fit)
    return np.column_stack(columns).tolist()


def optimum_row(fit: pq.Fit, sign: int, limits: Limits) -> list[Any]:
    """The point, as `predict` takes it, and the value there."""
    best = fit.maximum() if sign > 0 else fit.minimum()
    if best.on_boundary:
        kind = "maximum" if sign > 0 else "minimum"
        tell("note", f"the {kind} is on the boundary, so a better setting may lie beyond it")
    if isinstance(best.x, dict):
        point = ",".join(f"{name}={value}" for name, value in best.x.items())
    else:
        point = ",".join(map(str, best.x)) if np.ndim(best.x) else str(best.x)
    if (ends := limits.at(fit, best.x)) and sys.stdout.isatty():
        of = "a new run there" if limits.new else "that value"
        tell(
            "note", f"the columns are the point, its value, and the {limits.level or _LEVEL:g} limits of {of}"
        )
    return [point, best.value, *ends]


def reading_rows(fit: pq.Fit, readings: NDArray[Any], limits: Limits) -> list[list[Any]]:
    """One reading that has no single x must not cost the others theirs, so it gives nan and a warning."""
    level, readings = limits.level or _LEVEL, readings.copy()
    try:
        found = fit.invert(readings, level, sigma=limits.sigma)
    except pq.InputError as error:
        reasons = [_refusal(fit, reading) for reading in readings.tolist()] if error.parameter == "y" else []
        if all(reason or np.isnan(reading) for reason, reading in zip(reasons, readings, strict=False)):
            raise
        is_refused = np.array(reasons) != ""
        readings[is_refused] = np.nan
        first = int(is_refused.argmax())
        tell(
            "warning",
            f"nan stands for {is_refused.sum():,} of {len(readings):,} readings, the first being number "
            f"{first + 1}: {reasons[first]}",
        )
        found = fit.invert(readings, level, sigma=limits.sigma)
    tell("note", f"the columns are x, its {100 * level:g}% limits, and its standard error")
    columns = (found.x, found.low, found.high, found.standard_error)
    return list(
        map(list, zip(*(it if it.dtype.kind in "Mm" else it.tolist() for it in columns), strict=True))
    )


def _refusal(fit: pq.Fit, reading: float) -> str:
    with warnings.catch_warnings(action="ignore", category=pq.FitWarning):  # they come with the answer
        try:
            fit.invert(reading, sigma=0)
        except pq.InputError as error:
            return error.problem
    return ""


def _as_durations(counts: NDArray[Any], are_days: bool) -> NDArray[Any]:
    """In the finest unit that holds them."""
    tell("note", f"this model takes durations, so x counts {'days' if are_days else 'seconds'}")
    seconds = counts * (86400.0 if are_days else 1.0)
    for unit, ticks in [("ns", 1e9), ("us", 1e6), ("ms", 1e3), ("s", 1.0)]:
        if not (np.abs(seconds) * ticks > 2.0**62).any():
            return np.round(seconds * ticks).astype(f"m8[{unit}]")
    raise BadValueError(f"{np.nanmax(np.abs(counts)):g} is too long for a duration")


def _warn_if_outside(inputs: NDArray[Any], fit: pq.Fit) -> None:
    missed = fit.outside(inputs)
    if len(rows := np.flatnonzero(missed)):
        tell(
            "warning",
            f"{len(rows):,} of {len(missed):,} points outside the domain, the first being number "
            f"{rows[0] + 1}: the model was fitted {missed[rows[0]]}, and may be far off beyond that",
        )
