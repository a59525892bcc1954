"""Parquet files, read a batch of rows at a time, and only in the chosen columns."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import parquet

from polyquery._types import Indices
from polyquery.errors import BadValueError
from polyquery.files.scratch import BLOCK_ROWS, Scratch, Spill, row_blocks, spilled
from polyquery.files.tables.blocks.arrow import as_numpy, with_nulls
from polyquery.files.tables.blocks.columns import HEAD_ROWS, TextColumns, Values, holds_values
from polyquery.files.tables.blocks.pieces import SplitPiece
from polyquery.files.tables.blocks.sources import Span, SpanStream
from polyquery.files.tables.options import ReadOptions
from polyquery.files.tables.values.cells import cell_text
from polyquery.files.tables.values.codes import without_words, words_among
from polyquery.files.tables.values.numbers import MAX_EXACT_INTEGER

_BUFFER_BYTES = 1 << 20  # without a buffer, a row group is read whole, and one may hold the whole file
_BATCH_CELLS = 1 << 21


class ParquetColumns:
    """Parquet has typed columns and no lines: its rows are numbered from 1."""

    def __init__(self, span: Span, missing: Sequence[str]) -> None:
        self._span, self._words = span, words_among(missing)
        with self._opened() as file:
            self.size: int = file.metadata.num_rows
            self.names: list[str] = file.schema_arrow.names
            self._types = file.schema_arrow.types
        self.width = len(self.names)

    def lines(self) -> Iterator[Indices]:
        return (np.arange(rows.start, rows.stop) + 1 for rows in row_blocks(self.size))

    def texts(self, column: int, rows: int = BLOCK_ROWS) -> Iterator[str]:
        for (array,) in self._batches([column], rows):
            text = "\n".join(_cells(array))
            yield text if _is_typed(array.type) else without_words(text, self._words)

    def cell(self, row: int, column: int) -> str:
        for (array,) in self._batches([column]):
            if row < len(array):
                is_zoned = getattr(array.type, "tz", None) and array[row].is_valid
                return next(_cells(array.slice(row, 1))) + ("Z" if is_zoned else "")
            row -= len(array)
        raise IndexError(row)

    def holds_values(self, column: int) -> bool:
        return _is_typed(self._types[column]) or holds_values(self.texts(column, HEAD_ROWS))

    def values(self, columns: Sequence[int], options: ReadOptions, has_remarks: bool) -> list[Values]:
        spills = {column: Spill() for column in columns if _is_typed(self._types[column])}
        for arrays in self._batches(list(spills)) if spills else ():
            for spill, array in zip(spills.values(), arrays, strict=True):
                spill.append(_values(array))
        return [
            self._exact(column, spills[column].array())
            if column in spills
            else self._as_text(column).values([0], options, has_remarks)[0]
            for column in columns
        ]

    def _exact(self, column: int, values: NDArray[Any]) -> NDArray[Any]:
        """Whole numbers stay so if none is missing and float64 would round some."""
        kind = self._types[column]
        if not (pa.types.is_integer(kind) and np.maximum(values.max(), -values.min()) >= MAX_EXACT_INTEGER):
            return values
        dtype = np.int64 if pa.types.is_signed_integer(kind) else np.uint64
        integers = spilled(as_numpy(array, dtype) for (array,) in self._batches([column]))
        return integers if max(int(integers.max()), -int(integers.min())) > MAX_EXACT_INTEGER else values

    def _as_text(self, column: int) -> TextColumns:
        def heads() -> Iterator[str]:
            others = (other for other, kind in enumerate(self._types) if not _is_typed(kind))
            return (next(self.texts(other, HEAD_ROWS)) for other in others)

        scratch = Scratch()
        pieces = [SplitPiece([text], range(text.count("\n") + 1), scratch) for text in self.texts(column)]
        return TextColumns(pieces, 1, elsewhere=heads)

    def _batches(self, columns: list[int], rows: int = BLOCK_ROWS) -> Iterator[list[Any]]:
        names = [self.names[column] for column in columns]
        namesakes = [self.names[:column].count(self.names[column]) for column in columns]
        size = min(rows, max(1, _BATCH_CELLS // len(columns)))
        with self._opened() as file:
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(size, [group], list(dict.fromkeys(names)), use_threads=False):
                    places = map(batch.schema.get_all_field_indices, names)
                    yield [batch.column(own[which]) for own, which in zip(places, namesakes, strict=True)]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        options = {"buffer_size": _BUFFER_BYTES, "pre_buffer": False, "page_checksum_verification": True}
        try:
            yield parquet.ParquetFile(SpanStream(self._span), **options)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise BadValueError(f"cannot be read as Parquet: {error}") from None


def _is_number(kind: Any) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def _is_typed(kind: Any) -> bool:
    is_time = pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_duration(kind)
    return bool(is_time) or _is_number(kind)


def _cells(array: Any) -> Iterator[str]:
    """Whole numbers keep all their digits, since they may be labels."""
    if _is_typed(array.type) and not pa.types.is_integer(array.type):
        return map(str, _values(array))
    return map(cell_text, array.to_pylist())


def _values(array: Any) -> NDArray[Any]:
    kind = array.type
    if _is_number(kind):
        floats = array if kind == pa.float64() else array.cast(pa.float64(), safe=False)
        return with_nulls(as_numpy(floats, np.float64), floats, np.nan)
    if pa.types.is_date32(kind):
        times = as_numpy(array, np.int32).astype("M8[D]")
    else:
        times = as_numpy(
            array, f"{'m' if pa.types.is_duration(kind) else 'M'}8[{getattr(kind, 'unit', 'ms')}]"
        )
    return with_nulls(times, array, np.array("NaT", times.dtype))
