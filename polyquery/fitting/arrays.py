"""A user's arrays, checked in one pass and handed on as a `Dataset`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery._units import with_numpy_mask
from polyquery.errors import BadTypeError, BadValueError, Text, argument, warn
from polyquery.fitting.dataset import Dataset
from polyquery.inputs.dates import Clock, as_times
from polyquery.inputs.domains import MAX_VARIABLES
from polyquery.kernels import cluster
from polyquery.kernels.passes import Chunk, Rows
from polyquery.kernels.summaries import Span

NAN_POLICIES = ("raise", "omit")
GAPS = "gaps"  # the policy for one of several outputs: a NaN in y leaves the row out, and nothing else does
_NAMES = ("x", "y", "sample_weight", "sigma")
# Up to this many rows (100 MB), converting once is cheaper than converting in every pass.
_CONVERT_ONCE = 1 << 22
# A fit keeps all of this many rows, for plots and standard errors, or about that many of more.
_ALL_KEPT, _SOME_KEPT, _THIN = 20_000, 8192, 16


class Extent(NamedTuple):
    """What the first pass learnt about the rows that count."""

    clock: Clock | None
    x: Span
    y: Span


def read_arrays(
    x: Any,
    y: Any,
    sample_weight: Any,
    sigma: Any,
    *,
    p: float,
    nan_policy: str,
    workers: int | None,
    observer: Callable[[float], None] | None = None,
) -> tuple[Dataset, Extent]:
    """Check the arrays, and leave out rows that are masked, weightless or, if asked, not finite."""
    columns = _columns(x, y, sample_weight, sigma)
    is_remote = any(map(cluster.is_dask, columns))
    source, columns = (cluster.DaskRows, cluster.aligned(columns)) if is_remote else (Rows, columns)
    raw = source(columns, len(columns[0]), workers=workers, observer=observer)
    reader = _Reader(p, _clock(raw), nan_policy)
    survey = raw.prepared(reader.surveyed, raw.size).sweep(lambda summary: summary)
    if survey is None:
        raise BadValueError("no row is left to fit: each is masked, has weight 0 or is not finite")
    size, x_span, y_span, total_weight, scales = survey
    _check_ranges(columns[0].dtype, x_span, scales.high + total_weight)
    reader = _Reader(p, reader.clock, nan_policy, unit=scales.high, trusted=size == raw.size)
    is_ready = size == raw.size and columns[2] is columns[3] is None and all(map(_is_plain, columns[:2]))
    rows = replace(raw, columns=(*columns[:2], None)) if is_ready else raw.prepared(reader.chunk, size)
    if not is_ready and size <= _CONVERT_ONCE and not is_remote:
        rows = replace(raw, columns=rows.collect()[:3], size=size)
    if is_ready and size <= _ALL_KEPT:
        sample, repeats = Chunk(columns[0].copy(), columns[1].copy()), None
    else:
        sample, repeats = _sample(raw, reader, size)
    data = Dataset(rows, sample, total_weight, scales.high, repeats, scales.high > 1e3 * scales.low)
    return data, Extent(reader.clock, x_span, y_span)


def _sample(raw: Rows, reader: _Reader, size: int) -> tuple[Chunk, Floats | None]:
    stride = 1 if size <= _ALL_KEPT else size // _SOME_KEPT | 1

    def thinned(start: int, *parts: Any) -> list[list[Any]]:
        parts = tuple(None if part is None else part[-start % stride :: stride] for part in parts)
        kept = (
            reader.floats(parts)
            if reader.trusted
            else reader.cleaned(start, *parts)
            if len(parts[0])
            else None
        )
        return [] if kept is None else [kept]

    whole = (
        raw if not raw.is_local or stride < _THIN else replace(raw, block_rows=raw.size)
    )  # few rows are read
    pieces = whole.prepared(thinned, size).sweep(lambda piece: piece)
    if not pieces:  # the rows that count have the period of the stride
        return _sample(raw, reader, size // 2 - 1)
    x, y, weight, sigma = (
        None if parts[0] is None else np.concatenate(parts) for parts in zip(*pieces, strict=True)
    )
    assert x is not None and y is not None
    return Chunk(x, y, reader.scale(weight, sigma)), weight


def _is_plain(column: Any) -> bool:
    return type(column) is np.ndarray and column.dtype == np.float64 and column.flags.c_contiguous


def _clock(raw: Rows) -> Clock | None:
    def extremes(start: int, times: Floats, *_: Any) -> Span | None:
        known = np.ma.compressed(times)
        known = known[~np.isnat(known)]
        return Span(known.min(), known.max()) if len(known) else None

    if raw.columns[0].dtype.kind not in "Mm":
        return None
    if (span := raw.prepared(extremes, raw.size).sweep(lambda span: span)) is None:
        raise BadValueError(argument("x") + " holds no date that is not missing")
    return Clock.of(np.array([span.low, span.high]))


def _check_ranges(dtype: Any, x: Span, weights: float) -> None:
    if not np.isfinite(x.high - x.low + weights).all():
        raise BadValueError("the range of x or the size of the weights overflows float64", "rescale them")
    if dtype.kind in "iu" and np.any(
        np.spacing(np.maximum(-x.low, x.high)) > np.maximum(1, 1e-9 * (x.high - x.low))
    ):
        warn("x holds integers too large for float64 to tell apart well; subtract the first, or give dates")


def real_column(name: Text, values: Any, kinds: str = "biuf") -> Any:
    """An array of NumPy or Dask, whose dtype is of one of these kinds."""
    if not cluster.is_dask(values):
        times = as_times(with_numpy_mask(values)) if "M" in kinds else None
        return _checks.real_array(name, values) if times is None else times
    if values.dtype.kind not in kinds:
        raise BadTypeError(
            argument(name) + f" must hold real numbers, got dtype {values.dtype}",
            "convert it with astype(float)",
        )
    return values


def _columns(x: Any, y: Any, sample_weight: Any, sigma: Any) -> tuple[Any, ...]:
    first = real_column("x", x, "biufMm")
    if first.ndim != 2 or first.shape[1] < 2:
        first = _one_dimensional("x", first)
    elif first.shape[1] > MAX_VARIABLES or first.dtype.kind in "Mm":
        raise BadValueError(
            argument("x") + f" has shape {first.shape}",
            f"give a row a point, of at most {MAX_VARIABLES} numbers",
        )
    if len(first) == 0:
        raise BadValueError(argument("x") + " is empty", "give at least one row")
    columns: list[Any] = [first]
    for name, values in zip(_NAMES[1:], (y, sample_weight, sigma), strict=True):
        if values is None and name != "y":
            columns.append(None)
            continue
        array = real_column(name, values)
        if array.ndim == 0 and name != "y":
            array = np.broadcast_to(array, len(first))
        columns.append(_one_dimensional(name, array))
        if len(array) != len(first):
            raise BadValueError(
                argument(name) + f" has {len(array)} rows but x has {len(first)}", "give one value for each x"
            )
    return tuple(columns)


def _one_dimensional(name: str, array: Floats) -> Floats:
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim != 1:
        each = " for each output" * (name == "y")
        raise BadValueError(argument(name) + f" must be one column of values{each}, got shape {array.shape}")
    return array


@dataclass(frozen=True)
class _Reader:
    """Turns slices of the user's columns into chunks."""

    p: float
    clock: Clock | None
    nan_policy: str
    unit: float = 1.0
    trusted: bool = False  # a pass has found that every row counts

    def chunk(self, start: int, *raw: Any) -> Chunk | None:
        columns = self.floats(raw) if self.trusted else self.cleaned(start, *raw)
        return None if columns is None else Chunk(columns[0], columns[1], self.scale(*columns[2:]), start)

    def surveyed(self, start: int, *raw: Any) -> tuple[int, Span, Span, float, Span] | None:
        """How many rows count, the spans of x and y, the total weight, and the span of the scales."""
        if raw[2] is raw[3] is None and type(raw[0]) is type(raw[1]) is np.ndarray:
            spans = [Span.of(column) for column in self.floats(raw)[:2]]
            if all(np.isfinite([span.low, span.high]).all() for span in spans):  # so is every value, then
                return len(raw[0]), spans[0], spans[1], len(raw[0]), Span(1, 1)
        if (columns := self.cleaned(start, *raw)) is None:
            return None
        x, y, weight, sigma = columns
        with np.errstate(over="ignore"):
            scale, total = self.scale(weight, sigma), len(x) if weight is None else float(weight.sum())
        return len(x), Span.of(x), Span.of(y), total, Span(1, 1) if scale is None else Span.of(scale)

    def cleaned(self, start: int, *raw: Any) -> list[Any] | None:
        """The block's columns as float64, without the rows that do not count."""
        columns = self.floats(raw)
        masks = [np.ma.getmaskarray(c) for c in raw if isinstance(c, np.ma.MaskedArray)]
        if not masks and all(_is_sound(name, c) for name, c in zip(_NAMES, columns, strict=True)):
            return columns
        keep = np.ones(len(columns[0]), bool) if columns[2] is None else columns[2] != 0
        for mask in masks:
            keep &= ~_by_row(mask)
        if self.nan_policy == GAPS:
            keep &= ~np.isnan(columns[1])
        for name, column in zip(_NAMES, columns, strict=True):
            if column is not None and self.nan_policy == "omit":
                keep &= ~_by_row(~np.isfinite(column))
            elif column is not None:
                remedy = "remove the row, or pass nan_policy='omit' to leave such rows out"
                self._refuse(name, column, keep & _by_row(~np.isfinite(column)), start, remedy)
        for name, column, least in zip(_NAMES[2:], columns[2:], ("0 or more", "above 0"), strict=True):
            if column is not None:
                self._refuse(name, column, keep & (column <= 0), start, f"it must be {least}")
        return [None if c is None else c[keep] for c in columns] if keep.any() else None

    def _refuse(self, name: str, column: Floats, bad: Floats, start: int, remedy: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            value = "NaT" if name == "x" and self.clock else column[row]
            raise BadValueError(argument(name) + f" is {value} in row {start + row}", f"{remedy}")

    def floats(self, raw: tuple[Any, ...]) -> list[Any]:
        x = raw[0] if self.clock is None else self.clock.numbers(np.asarray(raw[0]))
        return [None if c is None else np.ascontiguousarray(c, np.float64) for c in (x, *raw[1:])]

    def scale(self, weight: Floats | None, sigma: Floats | None) -> Floats | None:
        if weight is None:
            return None if sigma is None else 1 / (sigma * self.unit)
        return weight ** (1 / self.p) / (self.unit if sigma is None else sigma * self.unit)


def _by_row(flags: Any) -> Floats:
    return flags if flags.ndim == 1 else flags.any(axis=1)


def _is_sound(name: str, column: Floats | None) -> bool:
    return column is None or (bool(np.isfinite(column).all()) and (name in ("x", "y") or column.min() > 0))
