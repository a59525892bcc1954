"""Workbooks and Parquet."""

import datetime
import decimal
import io
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

DAYS = [datetime.date(2024, 3, day) for day in (1, 2, 3)]


@pytest.fixture(scope="module")
def workbook():
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    rows = [[], ["Run 7"], ["day", "load", "signal\n(V)"]]
    rows += zip(DAYS, [1.234, 987, 1 / 3], [1e-20, "#DIV/0!", "2.5"], strict=True)
    for row in rows:
        book.active.append(row)
    book.create_sheet("Other").append([7, 8])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def test_a_sheet_is_read_like_a_text_table(read, workbook):
    table = read(workbook)
    assert table.lines.tolist() == [4, 5, 6]
    assert table.column("day").tolist() == DAYS
    assert table.column("load").tolist() == [1.234, 987, 1 / 3]
    assert_array_equal(table.column("signal"), [1e-20, np.nan, 2.5])
    assert "--sheet" in table.notes[0]


def test_choosing_a_sheet(read, workbook):
    assert read(workbook, sheet="other").column(2).tolist() == [8]
    assert read(workbook, sheet="2").column(1).tolist() == [7]
    with pytest.raises(ValueError, match="'Sheet', 'Other'"):
        read(workbook, sheet="third")


def test_parquet(read):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {
        "day": DAYS,
        "count": [1, None, 3],
        "price": [decimal.Decimal("1.50"), None, decimal.Decimal("2.25")],
        "text": ["1,5", None, "2"],
        "far": [1.0, 2.0, np.inf],
    }
    stream = io.BytesIO()
    parquet.write_table(arrow.table(columns), stream)
    table = read(stream.getvalue())
    assert table.column("DAY").tolist() == DAYS
    assert_array_equal(table.column("count"), [1, np.nan, 3])
    assert_array_equal(table.column("price"), [1.5, np.nan, 2.25])
    assert_array_equal(table.column("text"), [1.5, np.nan, 2])
    with pytest.raises(ValueError, match=r"line 3, column 5 .* not finite"):
        table.column("far")


@pytest.mark.parametrize(("start", "module"), [(b"PK\x03\x04", "python_calamine"), (b"PAR1\x15", "pyarrow")])
def test_a_cut_file_and_a_missing_extra(read, monkeypatch, start, module):
    pytest.importorskip(module)
    with pytest.raises(ValueError, match="cannot be read as"):
        read(start + bytes(100))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match="`tables` extra"):
        read(start + bytes(100))
