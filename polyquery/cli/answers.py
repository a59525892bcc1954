"""What `polyquery predict` prints: values, the x behind readings, and the optimum. A row is a line."""

import itertools
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import polyquery as pq
from polyquery.cli.model_file import listing
from polyquery.cli.terminal import about, labelled, tell
from polyquery.errors import BadValueError, warn, withheld_warnings
from polyquery.files.scratch import Spill

_LEVEL = 0.95
_VALUES_AT_A_TIME = 1 << 18
_PRINTED_AT_A_TIME = 1 << 14


class Limits(NamedTuple):
    """--band, --new and --sigma."""

    level: float | None
    new: bool
    sigma: float | None

    def at(self, fit: pq.Fit | pq.Fits, x: Any) -> tuple[Any, ...]:
        if self.level is None and not self.new:
            return ()
        if isinstance(fit, pq.Fits):
            return fit.band(x, self.level or _LEVEL, new=self.new)
        return fit.band(x, self.level or _LEVEL, new=self.new, sigma=self.sigma)


def first_of(model: pq.Fit | pq.Fits) -> pq.Fit:
    """It speaks for all outputs in what concerns the variables."""
    return model[0] if isinstance(model, pq.Fits) else model


def sole_output(model: pq.Fit | pq.Fits, flag: str) -> pq.Fit:
    if len(outputs := labelled(model)) > 1:
        names = listing([label for label, _ in outputs])
        raise BadValueError(f"{flag} is for one output at a time", f"choose --y from {names}")
    return first_of(model)


def tell_order(model: pq.Fit | pq.Fits, parts: str, more: str = "") -> None:
    if isinstance(model, pq.Fits):
        tell("note", f"the {parts} are those of {listing([label for label, _ in labelled(model)])}{more}")


def value_rows(model: pq.Fit | pq.Fits, points: NDArray[Any], limits: Limits) -> NDArray[Any]:
    """Each output has its value, and then its limits. The points are taken a part at a time."""
    fit, outputs = first_of(model), len(labelled(model))
    are_counts = isinstance(fit.origin, np.timedelta64) and points.dtype.kind != "m"
    if are_counts:
        tell("note", f"this model takes durations, so x counts {'days' if fit.unit == 'D' else 'seconds'}")
    rows, outside, size = Spill(), _Outside(), max(1, _VALUES_AT_A_TIME // outputs)
    with _once_for_each_kind() if len(points) > size else nullcontext():
        for start in range(0, len(points), size):
            part = points[start : start + size]
            part = _as_durations(part, fit.unit == "D") if are_counts else part
            inputs = part if isinstance(fit.domain, list | dict) or len(fit.ranges) > 1 else part[:, 0]
            with np.errstate(all="ignore"):  # far outside the domain, inf or nan is the answer
                columns = [model(inputs), *limits.at(model, inputs)]
            rows.append(np.stack(columns, axis=-1).reshape(len(part), -1))
            outside.add(fit.outside(inputs))
    tell_order(model, "columns", ", each with its lower and upper limit" * (len(columns) > 1))
    outside.warn()
    return rows.array()


def as_text(rows: NDArray[Any] | list[list[Any]]) -> Iterator[str]:
    """Lines with tabs between their cells, some thousands at a time."""
    if isinstance(rows, list):
        yield from ("\t".join(map(str, row)) + "\n" for row in rows)
        return
    size, line = max(1, _PRINTED_AT_A_TIME // rows.shape[1]), "\t".join(["%r"] * rows.shape[1]) + "\n"
    for part in (rows[start : start + size] for start in range(0, len(rows), size)):
        yield (line * len(part)) % tuple(part.ravel().tolist())


@contextmanager
def _once_for_each_kind() -> Iterator[None]:
    """Each part of the points would repeat a warning."""
    with withheld_warnings() as withheld:
        yield
    for warning in {warning.kind: warning for warning in reversed(withheld)}.values():
        warn(str(warning), warning.kind)


def optimum_rows(model: pq.Fit | pq.Fits, signs: list[int], limits: Limits) -> list[list[Any]]:
    """A line for each output and each sign."""
    tell_order(model, "lines", ", first their maxima and then their minima" * (len(signs) > 1))
    rows = []
    for sign, (label, fit) in itertools.product(signs, labelled(model)):
        with about(label):
            rows.append(_optimum_row(fit, sign, limits, label))
    if (limits.level or limits.new) and sys.stdout.isatty():
        of = "a new run there" if limits.new else "that value"
        tell(
            "note", f"the columns are the point, its value, and the {limits.level or _LEVEL:g} limits of {of}"
        )
    return rows


def _optimum_row(fit: pq.Fit, sign: int, limits: Limits, label: str) -> list[Any]:
    """The point, as `predict` takes it, and the value there."""
    best = fit.maximum() if sign > 0 else fit.minimum()
    if best.on_boundary:
        kind = ("maximum" if sign > 0 else "minimum") + f" of {label!r}" * bool(label)
        tell("note", f"the {kind} is on the boundary, so a better setting may lie beyond it")
    if isinstance(best.x, dict):
        point = ",".join(f"{name}={value}" for name, value in best.x.items())
    else:
        point = ",".join(map(str, best.x)) if np.ndim(best.x) else str(best.x)
    return [point, best.value, *limits.at(fit, best.x)]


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
    seconds = counts * (86400.0 if are_days else 1.0)
    for unit, ticks in [("ns", 1e9), ("us", 1e6), ("ms", 1e3), ("s", 1.0)]:
        if not (np.abs(seconds) * ticks > 2.0**62).any():
            return np.round(seconds * ticks).astype(f"m8[{unit}]")
    raise BadValueError(f"{np.nanmax(np.abs(counts)):g} is too long for a duration")


@dataclass
class _Outside:
    """Counts the points that lie outside the domain."""

    seen: int = 0
    count: int = 0
    first: str = ""

    def add(self, missed: NDArray[Any]) -> None:
        if len(rows := np.flatnonzero(missed)) and not self.count:
            self.first = f"number {self.seen + rows[0] + 1}: the model was fitted {missed[rows[0]]}"
        self.seen, self.count = self.seen + len(missed), self.count + len(rows)

    def warn(self) -> None:
        if self.count:
            tell(
                "warning",
                f"{self.count:,} of {self.seen:,} points outside the domain, the first being {self.first}, "
                "and may be far off beyond that",
            )
