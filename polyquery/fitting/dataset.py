"""A user's arrays, checked in one pass and handed on as `Rows`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import warn
from polyquery.fitting.dates import Clock, as_times
from polyquery.kernels.passes import Chunk, Rows
from polyquery.kernels.summaries import Span

NAN_POLICIES = ("raise", "omit")
_NAMES = ("x", "y", "sample_weight", "sigma")
# Up to this many rows (100 MB), converting once is cheaper than converting in every pass.
_CONVERT_ONCE = 1 << 22


@dataclass(frozen=True)
class Dataset:
    """The rows that count, with what the first pass learnt about them."""

    rows: Rows
    clock: Clock | None
    x: Span
    y: Span
    total_weight: float
    is_uneven: bool  # whether the rows' scales differ by orders of magnitude
    unit: float  # by which every row's scale has been divided

    def error(self, loss: float, p: float) -> float:
        """The weighted mean that a loss on `rows` stands for."""
        return float(loss * (self.unit / self.total_weight ** (1 / p)))


def read_dataset(
    x: Any, y: Any, sample_weight: Any, sigma: Any, *, p: float, nan_policy: str, workers: int | None
) -> Dataset:
    """Check the arrays, and leave out rows that are masked, weightless or, if asked, not finite."""
    columns = _columns(x, y, sample_weight, sigma)
    clock = Clock.of(columns[0]) if columns[0].dtype.kind in "Mm" else None
    reader = _Reader(p, clock, omit=nan_policy == "omit")
    raw = Rows(columns, len(columns[0]), reader.cleaned, workers)
    survey = raw.sweep(reader.survey)
    if survey is None:
        raise ValueError("no row is left to fit: each is masked, has weight 0 or is not finite")
    size, x_span, y_span, total_weight, scales = survey
    if not math.isfinite(x_span.high - x_span.low + scales.high + total_weight):
        raise ValueError("the range of x or the size of the weights overflows float64; rescale them")
    if columns[0].dtype.kind in "iu" and math.ulp(max(-x_span.low, x_span.high)) > max(
        1, 1e-9 * (x_span.high - x_span.low)
    ):
        warn("x holds integers too large for float64 to tell apart well; subtract the first, or give dates")
    rows = raw.prepared(replace(reader, unit=scales.high, trusted=size == raw.size).chunk, size)
    plain = size == raw.size and all(c is None for c in columns[2:]) and all(map(_is_plain, columns[:2]))
    if plain:
        rows = Rows((*columns[:2], None), size, workers=workers)
    elif size <= _CONVERT_ONCE:
        rows = Rows(rows.collect()[:3], size, workers=workers)
    return Dataset(rows, clock, x_span, y_span, total_weight, scales.high > 1e3 * scales.low, scales.high)


def _is_plain(column: Any) -> bool:
    return type(column) is np.ndarray and column.dtype == np.float64


def _columns(x: Any, y: Any, sample_weight: Any, sigma: Any) -> tuple[Any, ...]:
    times = as_times(x)
    first = _one_dimensional("x", _checks.real_array("x", x) if times is None else times)
    if len(first) == 0:
        raise ValueError("x is empty; give at least one row")
    columns: list[Any] = [first]
    for name, values in zip(_NAMES[1:], (y, sample_weight, sigma), strict=True):
        if values is None and name != "y":
            columns.append(None)
            continue
        array = _checks.real_array(name, values)
        if array.ndim == 0 and name != "y":
            array = np.broadcast_to(array, len(first))
        columns.append(_one_dimensional(name, array))
        if len(array) != len(first):
            raise ValueError(
                f"{name} has {len(array)} rows but x has {len(first)}; give one value for each x"
            )
    return tuple(columns)


def _one_dimensional(name: str, array: Floats) -> Floats:
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must be one column of values, got shape {array.shape}")
    return array


@dataclass(frozen=True)
class _Reader:
    """Turns slices of the user's columns into chunks."""

    p: float
    clock: Clock | None
    omit: bool
    unit: float = 1.0
    trusted: bool = False  # a pass has found that every row counts

    def chunk(self, start: int, *raw: Any) -> Chunk | None:
        columns = self._floats(raw) if self.trusted else self.cleaned(start, *raw)
        return None if columns is None else Chunk(columns[0], columns[1], self._scale(*columns[2:]), start)

    def survey(self, columns: list[Any]) -> tuple[int, Span, Span, float, Span]:
        x, y, weight, sigma = columns
        with np.errstate(over="ignore"):
            scale, total = self._scale(weight, sigma), len(x) if weight is None else float(weight.sum())
        return len(x), Span.of(x), Span.of(y), total, Span(1, 1) if scale is None else Span.of(scale)

    def cleaned(self, start: int, *raw: Any) -> list[Any] | None:
        """The block's columns as float64, without the rows that do not count."""
        columns = self._floats(raw)
        masks = [c.mask for c in raw if isinstance(c, np.ma.MaskedArray)]
        if not masks and all(_is_sound(name, c) for name, c in zip(_NAMES, columns, strict=True)):
            return columns
        keep = np.ones(len(columns[0]), bool) if columns[2] is None else columns[2] != 0
        for mask in masks:
            keep &= ~mask
        for name, column in zip(_NAMES, columns, strict=True):
            if column is not None and self.omit:
                keep &= np.isfinite(column)
            elif column is not None:
                remedy = "remove the row, or pass nan_policy='omit' to leave such rows out"
                self._refuse(name, column, keep & ~np.isfinite(column), start, remedy)
        for name, column, least in zip(_NAMES[2:], columns[2:], ("0 or more", "above 0"), strict=True):
            if column is not None:
                self._refuse(name, column, keep & (column <= 0), start, f"it must be {least}")
        return [None if c is None else c[keep] for c in columns] if keep.any() else None

    def _refuse(self, name: str, column: Floats, bad: Floats, start: int, remedy: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            value = "NaT" if name == "x" and self.clock else column[row]
            raise ValueError(f"{name} is {value} in row {start + row}; {remedy}")

    def _floats(self, raw: tuple[Any, ...]) -> list[Any]:
        x = raw[0] if self.clock is None else self.clock.numbers(np.asarray(raw[0]))
        return [None if c is None else np.asarray(c, np.float64) for c in (x, *raw[1:])]

    def _scale(self, weight: Floats | None, sigma: Floats | None) -> Floats | None:
        if weight is None:
            return None if sigma is None else 1 / (sigma * self.unit)
        return weight ** (1 / self.p) / (self.unit if sigma is None else sigma * self.unit)


def _is_sound(name: str, column: Floats | None) -> bool:
    return column is None or (bool(np.isfinite(column).all()) and (name in ("x", "y") or column.min() > 0))
