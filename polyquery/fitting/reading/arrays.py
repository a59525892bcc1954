"""A user's arrays, checked in one pass and handed on as a `Dataset`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery._units import with_numpy_mask
from polyquery.errors import BadTypeError, BadValueError, Text, argument, warn
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.reading.cleaning import NAMES, Reader
from polyquery.inputs.dates import Clock, as_times
from polyquery.inputs.domains import MAX_VARIABLES
from polyquery.kernels import cluster
from polyquery.kernels.passes import Chunk, Rows, join
from polyquery.kernels.summaries import Span

# Up to this many rows (100 MB), converting once is cheaper than converting in every pass.
_CONVERT_ONCE = 1 << 22
# The check of plain arrays is so quick that on shorter blocks most of its time would be Python's.
_LONG_BLOCK = 1 << 18
# A fit keeps all of this many rows, for plots and standard errors, or about that many of more.
ALL_KEPT, _SOME_KEPT, _THIN = 20_000, 8192, 16
_SPARSER = 3  # every so many of those are enough to build a basis on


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
    reader = Reader(p, _clock(raw), nan_policy)
    first = replace(raw, block_rows=_LONG_BLOCK) if _need_no_copy(columns) else raw
    survey = first.prepared(partial(reader.surveyed, _stride(raw.size)), raw.size).sweep(lambda it: it)
    if survey is None:
        raise BadValueError("no row is left to fit: each is masked, has weight 0 or is not finite")
    size, unit = survey.size, survey.scales.high
    _check_ranges(columns[0].dtype, survey.x, unit + survey.total_weight)
    reader = Reader(p, reader.clock, nan_policy, unit, trusted=size == raw.size)
    sample, repeats = _joined(survey.thinned if reader.trusted else _thinned(raw, reader, size), reader)
    rows = _rows(raw, reader, size)
    if survey.extremes is not None and sample.size < size:
        extremes = survey.extremes.chunk(None if sample.scale is None else unit)
        rows = replace(rows, landmarks=join([sample.take(slice(None, None, _SPARSER)), extremes]))
    data = Dataset(rows, sample, survey.total_weight, unit, repeats, unit > 1e3 * survey.scales.low)
    return data, Extent(reader.clock, survey.x, survey.y)


def _rows(raw: Rows, reader: Reader, size: int) -> Rows:
    """Those that count, as the later passes read them."""
    if reader.trusted and _need_no_copy(raw.columns):
        return replace(raw, columns=(*raw.columns[:2], None))
    rows = raw.prepared(reader.chunk, size)
    # Least squares takes two more passes, which read the columns of several variables as they lie.
    is_brief = reader.p == 2 and reader.trusted and raw.columns[0].ndim == 2 and size > ALL_KEPT
    if size <= _CONVERT_ONCE and raw.is_local and not is_brief:
        return replace(raw, columns=rows.collect()[:3], size=size)
    return rows


def _stride(size: int) -> int:
    return 1 if size <= ALL_KEPT else size // _SOME_KEPT | 1


def _thinned(raw: Rows, reader: Reader, size: int) -> list[list[Any]]:
    """As the survey's, where only this many of the rows count."""
    stride = _stride(size)

    def thinned(start: int, *parts: Any) -> list[list[Any]]:
        parts = tuple(None if part is None else part[-start % stride :: stride] for part in parts)
        kept = reader.cleaned(start, *parts) if len(parts[0]) else None
        return [] if kept is None else [kept]

    is_quick = raw.is_local and stride >= _THIN  # so few rows are read that they need no blocks
    whole = replace(raw, block_rows=raw.size) if is_quick else raw
    pieces = whole.prepared(thinned, size).sweep(lambda piece: piece)
    return pieces or _thinned(raw, reader, size // 2 - 1)  # the rows that count have the stride's period


def _joined(pieces: list[list[Any]], reader: Reader) -> tuple[Chunk, Floats | None]:
    """The sample, and its sample_weight."""
    x, y, weight, sigma = (
        None if parts[0] is None else np.concatenate(parts) for parts in zip(*pieces, strict=True)
    )
    assert x is not None and y is not None
    return Chunk(x, y, reader.scale(weight, sigma)), weight


def _need_no_copy(columns: tuple[Any, ...]) -> bool:
    x, y, weight, sigma = columns
    return weight is None and sigma is None and _is_plain(x) and _is_plain(y)


def _is_plain(column: Any) -> bool:
    return type(column) is np.ndarray and column.dtype == np.float64 and column.flags.forc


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
    for name, values in zip(NAMES[1:], (y, sample_weight, sigma), strict=True):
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
