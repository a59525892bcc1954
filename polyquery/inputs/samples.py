"""`Samples`: a distribution that is known by its samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from polyquery import _checks
from polyquery._units import unit_of
from polyquery.errors import BadTypeError, BadValueError, warn
from polyquery.inputs import frames
from polyquery.inputs.dates import as_times
from polyquery.inputs.levels import MAX_CATEGORIES, level_text

Column = NDArray[Any]  # of floats, of integers, or of texts as objects

_FEW_ROWS = 20  # with fewer, even the mean is uncertain by a quarter of a standard deviation


class Samples:
    """A distribution in which each of these rows is equally likely.

    One column is one variable of a `domain`. As the whole `domain`, a table or an (n, k) array is the joint
    distribution, with the table's names. Integers stay integers, and texts are categories.
    Rows with a missing value are left out, with a warning.

    Examples
    --------
    >>> import numpy as np, polyquery as pq
    >>> wind = np.arange(1.0, 41.0)
    >>> fit = pq.fit(lambda wind, gust: gust - wind, 1, domain=pq.Samples({"wind": wind, "gust": wind**2}))
    >>> round(fit.mean(), 6)
    533.0
    """

    def __init__(self, data: Any) -> None:
        names, given, self.is_table = _columns_of(data)
        self.names = None if names is None else tuple(names)
        titles = [f"column {name!r} of Samples" for name in names or range(len(given))]
        titles = titles if self.is_table else ["Samples"]
        given = frames.paired_in_memory(dict(zip(titles, given, strict=True)))
        self.columns = _complete_rows(list(map(_typed, titles, given)), titles)

    def __len__(self) -> int:
        return len(self.columns[0])

    def __repr__(self) -> str:
        width = list(self.names) if self.names else f"{len(self.columns)} columns"
        return f"Samples({len(self):,} rows{f' of {width}' * self.is_table})"


def marginals_of(samples: Samples) -> dict[str, Samples] | list[Samples] | Samples:
    """The domain that has each column as a variable of its own."""
    if not samples.is_table:
        return samples
    parts = [of_clean_columns([column], None, is_table=False) for column in samples.columns]
    return parts if samples.names is None else dict(zip(samples.names, parts, strict=True))


def of_clean_columns(columns: list[Column], names: tuple[str, ...] | None, is_table: bool) -> Samples:
    """Samples that have been checked before, and so draw no second warning."""
    samples = Samples.__new__(Samples)
    samples.columns, samples.names, samples.is_table = columns, names, is_table
    return samples


def _columns_of(data: Any) -> tuple[list[str] | None, list[Any], bool]:
    """Their names, the columns, and whether they make a table."""
    if (names := frames.column_names(data)) is not None:
        if not names or not all(isinstance(name, str) and name for name in names):
            raise BadValueError(f"the columns of Samples must have names, got {names!r:.80}")
        return names, frames.columns(data, names, "Samples"), True
    if isinstance(data, str | bytes) or not (hasattr(data, "__iter__") and getattr(data, "ndim", None) != 0):
        raise BadTypeError(f"Samples takes a column, a table or an (n, k) array, got {data!r:.80}")
    if hasattr(data, "iloc") and data.ndim == 2:
        return None, [data.iloc[:, j] for j in range(data.shape[1])], True
    cells = data if hasattr(data, "shape") else np.array(list(data), object)
    if len(cells.shape) > 2 or 0 in cells.shape:
        raise BadValueError(f"Samples has shape {cells.shape}", "give a row for each sample")
    if len(cells.shape) == 1:
        return None, [cells], False
    return None, [cells[:, j] for j in range(cells.shape[1])], True


def _typed(title: str, column: Any) -> tuple[Column, bool]:
    """The column as floats or texts, with NaN or None where it is missing, and whether it held integers."""
    if unit_of(column) is not None:
        raise BadTypeError(f"{title} has a unit", "give bare numbers, in the unit that f takes")
    if as_times(column) is not None:
        raise BadTypeError(f"{title} holds dates or durations", "give numbers, or leave it out")
    values = np.ma.filled(column.astype(object), None) if np.ma.isMaskedArray(column) else np.asarray(column)
    if values.ndim != 1 or not len(values):
        raise BadValueError(f"{title} has shape {values.shape}", "give one value for each row")
    if values.dtype.kind not in "OUST":
        return _checks.floats(title, values), values.dtype.kind in "iub"
    items = np.asarray(column, object).tolist() if values.dtype.kind != "O" else values.tolist()
    known = [item for item in items if level_text(item) is not None]
    texts = sum(isinstance(item, str | bytes) for item in known)
    if 0 < texts < len(known):
        raise BadTypeError(f"{title} mixes texts and numbers", "give only one kind")
    if texts:
        return np.array(list(map(level_text, items)), object), False
    numbers = _checks.floats(title, [np.nan if level_text(item) is None else item for item in items])
    if numbers.ndim != 1:
        raise BadValueError("the rows of Samples differ in length", "give one value for each variable")
    return numbers, all(isinstance(item, int | np.integer | np.bool_) for item in known)


def _complete_rows(typed: list[tuple[Column, bool]], titles: list[str]) -> list[Column]:
    if len({len(column) for column, _ in typed}) > 1:
        raise BadValueError("the columns of Samples differ in length", "give one value a row in each")
    known = [column.astype(bool) if column.dtype == object else np.isfinite(column) for column, _ in typed]
    for title in (title for title, has_value in zip(titles, known, strict=True) if not has_value.any()):
        raise BadValueError(f"{title} has no values", "fill it in, or leave it out")
    is_whole = np.all(known, axis=0)
    if (count := int(is_whole.sum())) < 2:
        raise BadValueError(f"Samples needs two rows or more without a missing value, but has {count}")
    columns = [column[is_whole].astype(np.int64 if is_int else column.dtype) for column, is_int in typed]
    for title, column in zip(titles, columns, strict=True):
        column.flags.writeable = False
        if column.dtype == object and len(set(column)) > MAX_CATEGORIES:
            raise BadValueError(
                f"{title} has more than the limit of {MAX_CATEGORIES} different texts",
                "leave it out, or convert it to numbers",
            )
    if count < len(is_whole):
        warn(
            f"{len(is_whole) - count:,} of the {len(is_whole):,} rows of Samples have a value that is "
            "missing or not finite, and are left out"
        )
    elif count < _FEW_ROWS:
        warn(
            f"Samples has only {count} rows, and the norm and the moments refer to just those; "
            "if they stand for more, give a distribution"
        )
    return columns
