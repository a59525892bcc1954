"""`fit` and `predict` on files that take several blocks, and `fit` on several files."""

import errno
import gzip
import io
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest


def rows(start, stop, order="xy", delimiter=","):
    cells = (
        {"x": n / 4, "y": 1 + n / 2 + n % 3 / 8, "w": 1 + n % 2, "g": "ab"[n % 2]} for n in range(start, stop)
    )
    return "".join(delimiter.join(str(row[name]) for name in order) + "\n" for row in cells)


@pytest.fixture
def untidy(run):
    gaps = "3,,1,a\n,,,\n# restarted\n4,-999,2,b\n,5,1,a\n"
    Path("t.csv").write_text(
        f"Bench 7\nx,y,w,g\n{rows(0, 150, 'xywg')}{gaps}{rows(150, 300, 'xywg')}The end\n"
    )


@pytest.mark.parametrize(
    "line",
    [
        "fit t.csv --x x --y y --degree 2 --weight w --json",
        "fit t.csv --x x --y y --y w --degree 1 --json",
        "fit t.csv --x x --x g --y y --degree 1",
        "fit t.csv --x w --y y --sigma x --degree 1",
        "predict m.json t.csv --band 0.9",
    ],
)
def test_blocks_and_temporary_files_change_nothing(run, untidy, in_small_blocks, monkeypatch, line):
    assert run("fit t.csv --x x --y y --degree 1 --out m.json").status == 0
    whole = run(line)
    assert "line" in whole.err
    in_small_blocks(300, in_memory=100)
    assert run(line) == whole


def test_predict_counts_over_all_its_parts(run, monkeypatch):
    Path("t.csv").write_text(f"x,y\n{rows(0, 20)}")
    Path("p.csv").write_text(f"x,y\n{rows(0, 30)}")
    run("fit t.csv --degree 1 --out m.json")
    whole = run("predict m.json p.csv")
    monkeypatch.setattr("polyquery.cli.answers._VALUES_AT_A_TIME", 8)
    assert run("predict m.json p.csv") == whole
    assert "10 of 30 points outside the domain, the first being number 21" in whole.err


def test_a_full_disk_is_named_with_its_remedy(run, untidy, in_small_blocks, monkeypatch):
    class Full(io.RawIOBase):
        def seek(self, place):
            return place

        def write(self, data):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    in_small_blocks(in_memory=100)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Full())
    outcome = run("fit t.csv --x x --y y --degree 1")
    assert (outcome.status, outcome.out) == (1, "")
    assert "cannot write a temporary file" in outcome.err
    assert "set TMPDIR" in outcome.err


def test_several_files_are_one_table_whatever_their_dialects(run, monkeypatch):
    Path("all.csv").write_text(f"x,y\n{rows(0, 40)}")
    Path("a.csv").write_text(f"x,y,g\n{rows(0, 10, 'xyg')}")
    Path("b.csv").write_text(f"Title\nw;Y;x\n{rows(10, 20, 'wyx', ';').replace('.', ',')}1;;7\n", "utf-16")
    Path("c.gz").write_bytes(gzip.compress(f"y\tx\n{rows(20, 30, 'yx', chr(9))}".encode()))
    piped = gzip.compress(f"x,y\n1,-999\n{rows(30, 40)}".encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(piped)))
    outcome = run("fit a.csv b.csv c.gz - --degree 2 --json")
    assert outcome.json["coefficients"] == run("fit all.csv --degree 2 --json").json["coefficients"]
    assert outcome.json["incomplete_lines"] == [13, 2]
    assert outcome.json["incomplete_files"] == [
        {"file": name, "count": 1} for name in ("b.csv", "standard input")
    ]
    assert "note: b.csv: skipped 1 line above the data" in outcome.err
    assert (
        "2 of 42 rows for missing or failed cells (line 13 of b.csv; line 2 of standard input)" in outcome.err
    )


@pytest.mark.parametrize(
    ("second", "said"),
    [
        ("x,z\n1,2\n2,3\n", "b.csv has no column 'y', which a.csv has"),
        ("x,y (kN)\n1,2\n2,3\n", "b.csv has no column 'y'"),
        ("x,y,y\n1,2,3\n2,3,4\n", "b.csv has no single match for column 2 ('y') of a.csv"),
        ("1,2\n2,3\n", "a.csv names its columns and b.csv does not"),
        ("y,x\n1,2\n2,3\n2kg,4\n3,5\n", "b.csv: line 4, column 1 ('y'): '2kg' is not a number"),
        (
            "x,y\n2024-01-01,2\n2024-01-02,3\n",
            "b.csv: line 2, column 1 ('x'): '2024-01-01' does not go with the",
        ),
        ("", "b.csv: the file is empty"),
    ],
)
def test_a_file_that_does_not_fit_the_first_is_named(run, second, said):
    Path("a.csv").write_text(f"x,y\n{rows(0, 10)}")
    Path("b.csv").write_text(second)
    outcome = run("fit a.csv b.csv --degree 1")
    assert outcome.status == 2
    assert said in outcome.err


def test_files_with_dates_of_different_precision(run):
    Path("a.csv").write_text("t,y\n2024-01-01,0\n2024-01-02,2\n")
    Path("b.csv").write_text("t,y\n2024-01-03 12:00,5\n2024-01-04 06:00,6.5\n")
    np.testing.assert_allclose(
        run("fit a.csv b.csv --degree 1 --json").json["coefficients"], [0, 2], atol=1e-12
    )


def test_other_units_and_a_repeated_file_draw_warnings(run):
    Path("a.csv").write_text(f"x,y\ns,kN\n{rows(0, 10)}")
    Path("b.csv").write_text(f"x,y\ns,N\n{rows(0, 10)}")
    said = run("fit a.csv b.csv ./a.csv --degree 1").err
    assert "the unit of column 2 ('y') is 'kN' in a.csv but 'N' in b.csv" in said
    assert "a.csv is given more than once" in said


def test_a_compressed_sheet_is_not_extended(run):
    Path("runs.csv").write_bytes(packed := gzip.compress(f"x,y\n{rows(0, 10)}".encode()))
    outcome = run("plan --extend 2 --out runs.csv --degree 1")
    assert "rows cannot be added to a compressed file" in outcome.err
    assert Path("runs.csv").read_bytes() == packed
