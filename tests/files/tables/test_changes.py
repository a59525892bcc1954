"""A column whose meaning changes from page to page, or from file to file."""

import io

import pandas as pd
import pytest

from polyquery.files.tables import read_table
from polyquery.files.tables.reader import read_tables

PAGES = b"time,heat,level\ns,K,m\n1,280,2\n2,281,3\ntime,heat,level\ns,K,cm\n3,282,400\n4,283,500\n"


def test_a_page_with_another_unit_draws_a_warning_for_that_column():
    table = read_table(io.BytesIO(PAGES))
    assert table.column_and_warnings("heat")[1] == []
    assert table.column_and_warnings("level")[1] == [
        "the unit of column 3 ('level') is 'm' below line 1 but 'cm' below line 5; no value was converted"
    ]


def test_so_does_a_page_of_one_of_several_files(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"time,level\ns,m\n-1,1\n0,1\n")
    (tmp_path / "b.csv").write_bytes(PAGES)
    (warning,) = read_tables([tmp_path / "a.csv", tmp_path / "b.csv"]).column_and_warnings("level")[1]
    assert f"'cm' below line 5 of {tmp_path / 'b.csv'}" in warning


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("first", ["", "Z"])
@pytest.mark.parametrize("second", ["", "+02:00"])
def test_files_with_and_without_a_zone_draw_a_warning(tmp_path, suffix, first, second):
    paths = [tmp_path / "a.csv", tmp_path / f"b.{suffix}"]
    paths[0].write_text(f"time,y\n2024-05-01 10:00{first},1\n2024-05-02 10:00{first},2\n")
    frame = pd.DataFrame({"y": [3, 4], "time": pd.to_datetime([f"2024-06-0{d} 10:00{second}" for d in "12"])})
    getattr(frame, f"to_{suffix}")(paths[1], index=False)
    warnings = read_tables(paths).column_and_warnings("time")[1]
    assert ["have a zone in" in it for it in warnings] == [True] * (bool(first) != bool(second))
