"""Columns that are read with a warning."""

import pytest


@pytest.mark.parametrize(
    ("name", "cells", "said"),
    [
        ("t", "23:50:00 00:00:00", "line 3, column 1 ('t'): '00:00:00' is read as an elapsed time"),
        ("Date", "45359 45361", "a spreadsheet's date"),
        ("t", "1700000000000000000 NA 1700000000000001010", "too many digits"),
    ],
)
def test_doubts(read, name, cells, said):
    table = read(f"{name},y\n" + "".join(f"{cell},1\n" for cell in cells.split()))
    (warning,) = table.column_and_warnings(1)[1]
    assert said in warning
