"""Regular blocks through pyarrow. It splits, groups and converts, and the rules stay those of `Cells`.

Arrays pass to NumPy by their buffers, since pyarrow's own conversion would import pandas.
"""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray
from pyarrow import csv

from polyquery._types import Floats, Indices
from polyquery.files.tables.values.cells import Cells

_COMMONLY_MISSING = ["", "NA", "N/A", "n/a", "nan", "NaN", "NAN", "null", "NULL", "None", "#N/A", "-", "?"]
_PLAIN = {mark: re.compile(rf" *[-+]?(0+[{mark}]?0*|[{mark}]0+)([eE][-+]?0+)? *") for mark in ".,"}
_ZERO, _NEWLINE, _COMMA, _POINT = b"0\n,."


def split(data: bytes, delimiter: str, width: int, columns: Sequence[int]) -> list[str]:
    """These columns as text, with a cell on each line."""
    return [_text_of(array) for array in _read(data, delimiter, width, dict.fromkeys(columns))]


def read(
    data: bytes, delimiter: str, width: int, marks: Mapping[int, str | None], words: Sequence[str]
) -> list[Cells | Floats]:
    """Each column as numbers if it has a decimal mark and nothing but plain numbers, and else as cells.

    Cells that are exactly one of the `words` are missing.
    """
    missing = [*_COMMONLY_MISSING, *words]
    try:
        return list(map(_numbers_or_cells, _read(data, delimiter, width, marks, missing)))
    except (pa.ArrowInvalid, _NotFiniteError):
        return list(map(_cells, _read(data, delimiter, width, dict.fromkeys(marks), missing)))


def as_numpy(array: Any, dtype: DTypeLike) -> NDArray[Any]:
    """An array of fixed width as it is stored. What stands in the place of a null is arbitrary."""
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def with_nulls(values: NDArray[Any], array: Any, null: Any) -> NDArray[Any]:
    if not array.null_count:
        return values
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return np.where(bits[array.offset :][: len(array)].view(bool), values, null)


class _NotFiniteError(Exception):
    """pyarrow has taken a word such as `inf` for a number."""


def _read(
    data: bytes, delimiter: str, width: int, marks: Mapping[int, str | None], missing: Sequence[str] = ()
) -> list[Any]:
    decimal = next(filter(None, marks.values()), ".")
    types = {str(column): pa.float64() if mark == decimal else pa.string() for column, mark in marks.items()}
    table = csv.read_csv(
        pa.BufferReader(b"\n" + data if data.startswith(b"\xef") else data),  # or it would drop a mark
        csv.ReadOptions(
            use_threads=False, block_size=len(data) + 2, column_names=list(map(str, range(width)))
        ),
        csv.ParseOptions(delimiter=delimiter),
        csv.ConvertOptions(
            check_utf8=False,
            column_types=types,
            include_columns=list(types),
            null_values=missing,
            strings_can_be_null=True,
            decimal_point=decimal,
        ),
        memory_pool=pa.system_memory_pool(),  # its own pool would keep 30 MB more
    )
    return [pa.concat_arrays(it.chunks) if it.num_chunks > 1 else it.chunk(0) for it in table.columns]


def _numbers_or_cells(array: Any) -> Cells | Floats:
    if array.type != pa.float64():
        return _cells(array)
    values = with_nulls(as_numpy(array, np.float64), array, np.nan)
    if np.count_nonzero(np.isfinite(values)) + array.null_count < len(values):
        raise _NotFiniteError
    return values


def _cells(array: Any) -> Cells:
    return _ArrowCells(array) if _buffers(array)[1].max(initial=0) < 128 else Cells(_text_of(array))


def _buffers(array: Any) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """Where each string begins, and their bytes. The reader leaves a null no bytes, so it counts as empty."""
    _, offsets, data = array.buffers()
    places = np.frombuffer(offsets, np.int32, len(array) + 1)
    return places, np.frombuffer(data or b"", np.uint8, int(places[-1]))


def _text_of(array: Any) -> str:
    offsets, codes = _buffers(array)
    return np.insert(codes, offsets[1:-1], _NEWLINE).tobytes().decode()


class _ArrowCells(Cells):
    """Cells of ASCII that stay in their buffer."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self._offsets, self._bytes = _buffers(array)
        digits = self._bytes - np.uint8(_ZERO)
        grouped = self._strings(self._bytes - digits * (digits < 10)).dictionary_encode()
        self._codes = as_numpy(grouped.indices, np.int32).astype(np.intp)
        shapes = _text_of(grouped.dictionary).split("\n")
        self._count_shapes(dict(zip(shapes, np.bincount(self._codes).tolist(), strict=True)))

    @cached_property
    def text(self) -> str:  # type: ignore[override]
        return _text_of(self._array)

    def characters(self, rows: Indices, length: int) -> NDArray[Any]:
        return np.lib.stride_tricks.sliding_window_view(self._bytes, length)[self._offsets[rows]]

    def plain_numbers(self, decimal: str) -> Floats | None:
        if not all(map(_PLAIN[decimal].fullmatch, self.shapes)):
            return None
        codes = self._bytes if decimal == "." else np.where(self._bytes == _COMMA, _POINT, self._bytes)
        present = np.packbits(self.having(self.shapes), bitorder="little") if self.any_missing else None
        strings = self._strings(codes, present)
        if any(" " in shape for shape in self.shapes):
            from pyarrow import compute

            strings = compute.ascii_trim_whitespace(strings)
        try:
            numbers = strings.cast(pa.float64())
        except pa.ArrowInvalid:  # beyond the range of float64
            return None
        return with_nulls(as_numpy(numbers, np.float64), numbers, np.nan)

    def _strings(self, codes: NDArray[Any], present: NDArray[np.uint8] | None = None) -> Any:
        """Cells of the same lengths, with other bytes."""
        buffers = [None if it is None else pa.py_buffer(it) for it in (present, self._offsets, codes)]
        return pa.Array.from_buffers(pa.string(), len(self._array), buffers)
