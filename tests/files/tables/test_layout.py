"""Finding the table in a file."""

import io
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from polyquery.files.tables import describe_lines, read_table
from polyquery.files.tables.blocks.lines import MAX_COLUMNS, MAX_LINE_LENGTH
from tests.instruments import DAMAGED, INSTRUMENTS, LOAD, SIGNAL

ROWS = "0.5,10\n1.5,-20\n2.5,30\n"
CLEAN = "load,signal\n" + ROWS
ALIGNED = ROWS.replace(",", "   ")
SAME_TABLE = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "tabs and spaces": "load signal\n0.5 \t10\n1.5 -20\n\t2.5\t\t30\n",
    "markdown": "| load | signal |\n|---|--:|\n| 0.5 | 10 |\n| 1.5 | -20 |\n| 2.5 | 30 |\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "old Mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "DOS end mark": CLEAN + "\x1a",
    "declared delimiter": "sep=:\n" + CLEAN.replace(",", ":"),
    "title": "Run 7, second try\n\n" + CLEAN,
    "title as wide as the table": "Model,SP-1\n" + CLEAN,
    "long preamble": "Date: 2024-01-31 12:00:00\n" * 20 + "gain,1.5\n" * 20 + CLEAN,
    "stray quote in the preamble": '"3 inch pipe\n' + CLEAN,
    "units row": "Load,Signal\nkN,mV\n" + ROWS,
    "groups row": "Input,Output\nload,signal\n" + ROWS,
    "units in names": "Load (kN),signal/mV\n" + ROWS,
    "aligned names with units": "Load (kN) Signal [mV]\n" + ALIGNED,
    "header in a comment": "# made by savetxt\n# load signal\n" + ALIGNED,
    "comments and gaps": "load,signal\n0.5,10\n\n# 9,9\n1.5,-20\n  \n,\n2.5,30\n",
    "comment after a row": "load signal\n0.5 10\n1.5 -20 # again\n2.5 30\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "one trailing delimiter": CLEAN.replace("-20", "-20,"),
    "quoted": '"load", "signal"\n"0,5", "10"\n"1,5", "-20"\n"2,5", "30"\n',
    "footer": CLEAN + "End of data\n",
    "totals": "id,load,signal\na,0.5,10\nb,1.5,-20\nc,2.5,30\nTotal,4.5,20\nMean,1.5,6.7\n",
    "repeated label": "load,signal,rating\n0.5,10,average\n1.5,-20,good\n2.5,30,average\n",
    "notes on some rows": 'load,signal,note\n0.5,10\n1.5,-20,"hot; 5, 6"\n2.5,30\n',
    "numbers in the notes": "load,signal,note\n0.5,10,at 100 200\n1.5,-20,at 100 300\n2.5,30,at 100 400\n",
    "line breaks in cells": 'load,signal,"my\nnote"\n0.5,10,"a\n7,7,b"\n1.5,-20,\n2.5,30,c\n',
    "ditto marks": 'load,signal,note\n0.5,10,"\n1.5,-20,"\n2.5,30,5" pipe\n',
    "pandas index": ",load,signal\n0,0.5,10\n1,1.5,-20\n2,2.5,30\n",
}


@pytest.mark.parametrize("text", SAME_TABLE.values(), ids=SAME_TABLE)
def test_every_layout_gives_the_clean_table(read, text):
    table = read(text)
    assert table.column("load").tolist() == [0.5, 1.5, 2.5]
    assert table.column("SIGNAL").tolist() == [10, -20, 30]


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_instrument_files(tmp_path, name):
    (tmp_path / name).write_bytes(INSTRUMENTS[name])
    table = read_table(tmp_path / name)
    x, y = table.column("load"), table.column("signal")
    assert_array_equal(x[~np.isnan(y)], LOAD)
    assert_allclose(y[~np.isnan(x)], SIGNAL, rtol=1e-12)


def test_a_column_that_lost_its_decimal_marks_is_refused_by_name(read):
    table = read(DAMAGED)
    assert table.column("load").tolist() == [0.75, 1, 1.25, 1.5]
    with pytest.raises(ValueError, match=r"line 2, column 2 \('signal'\).*lost its decimal mark"):
        table.column("signal")


def test_nist_file_with_sixty_lines_of_preamble(shared):
    table = read_table(shared / "reference/nist/Filip.dat")
    expected = np.genfromtxt(shared / "reference/nist/filip.csv", delimiter=",", names=True)
    assert_array_equal(table.column(2), expected["x"])
    assert_array_equal(table.column(1), expected["y"])
    assert_array_equal(table.lines, np.arange(61, 143))


def test_every_skipped_line_is_reported(read):
    table = read("Title\nx,y\ns,V\n1,2\n\n# off\n3,4\n5\n6,7\nEnd\n")
    assert table.names == ("x", "y")
    assert table.lines.tolist() == [4, 7, 8, 9]
    assert table.notes == (
        "skipped 2 lines above the data (lines 1, 3)",
        "skipped 1 line of totals or text below the data (line 10)",
        "skipped 2 lines with no data or a comment (lines 5-6)",
        "too few cells on line 8; the last ones count as missing",
    )


def test_totals_among_the_data_are_pointed_out(read):
    table = read("id,x,y\na,1,2\nb,2,3\nSubtotal,3,5\nc,3,4\n")
    assert table.notes == ("rows labelled as totals lie among the data, and were kept (line 4)",)


def test_empty_cells_between_tabs_keep_their_columns(read):
    assert_array_equal(read("a\tb\tc\n1\t\t3\n4\t5\t\n").column("c"), [3, np.nan])


def test_long_lists_of_lines_are_cut():
    assert describe_lines(range(1, 41, 2)) == "lines 1, 3, 5, 7, 9, 11, 13, 15 and 12 more"


@pytest.mark.parametrize("text", [ROWS, "My run\n" + ROWS, "Mass: 12.5 mg\n" + ALIGNED])
def test_without_a_header_no_row_is_lost(read, text):
    table = read(text)
    assert table.names == ("", "")
    assert table.column(1).tolist() == [0.5, 1.5, 2.5]


@pytest.mark.parametrize("first", ["#DIV/0!,5", "NA,NA", "#N/A,5", ",5", "#WERT!,5"])
def test_a_first_row_with_missing_cells_is_data(read, first):
    assert_array_equal(read(f"x,y\n{first}\n{ROWS}").column("x"), [np.nan, 0.5, 1.5, 2.5])


def test_a_header_with_numbers_needs_a_flag(read):
    text = "time,400\n" + ROWS
    with pytest.raises(ValueError, match=r"line 1.*--header.*--no-header"):
        read(text)
    assert read(text, header=True).column("400").tolist() == [10, -20, 30]
    assert read(text, header=False).column(2).tolist() == [400, 10, -20, 30]
    assert read(text, skip=1).column(2).tolist() == [10, -20, 30]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("x,y\n", "no rows of numbers"),
        ("x,y\n0,5,1,2\n1,5,2,5\n", "line 1 has 2 names.*4 cells"),
        (CLEAN + "1,234.5,7\n", "line 5.*3 cells where the table has 2"),
        ("x,y,\n1,2,\n3,4,\n1,234.5,7,\n", "line 4.*4 cells"),
        ("a b c\n1 2 3\n4 6\n7 8 9\n", "line 3.*2 cells.*write nan"),
        ("x,y\nabout 1,2\n3,4\n5,6\n", r"line 2, column 1 \('x'\): 'about 1' is not a number"),
        ("x,y\n1,2\noops,oops\n3,4\n5,6\n7,8\n", "line 3, column 1"),
        ("x,y\n1 kg,2 V\n3,4\n5,6\n", "line 2, column 1"),
        (CLEAN + "5kg,6V\n", "line 5, column 1"),
        (CLEAN + CLEAN, "2 tables.*lines 2-4.*lines 6-8.*--table 1"),
        ("x,y\n" + "1" * (MAX_LINE_LENGTH + 1), "line 2 is longer than the limit"),
        ("1" * (5 * MAX_LINE_LENGTH), "line 1 is longer than the limit"),
        ("1," * MAX_COLUMNS + "1", "limit of 16,384 columns"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text).column(1)


def test_irregular_lines_far_below_the_head(read):
    rows = [f"{n},{2 * n}" for n in range(30_000)]
    rows[15_000] += ","
    rows[25_000:25_000] = ["", "# pause"]
    table = read("x,y\n" + "\n".join(rows))
    assert_array_equal(table.column("y"), 2 * np.arange(30_000))
    assert table.lines[-1] == 30_003
    rows[-2] = "1,2x"
    with pytest.raises(ValueError, match="line 30002, column 2"):
        read("x,y\n" + "\n".join(rows)).column("y")


def test_choosing_columns(read):
    table = read("t,T,a,a,1\n1,2,3,4,5\n", header=True)
    assert [table.find(key) for key in ("t", "T", "3", 1, "#1")] == [1, 2, 3, 1, 1]
    for key in ("a", "1"):
        with pytest.raises(ValueError, match="could be any of"):
            table.find(key)
    for key in ("z", 0, 6, ""):
        with pytest.raises(ValueError, match=r"no column.*1 \('t'\), 2 \('T'\)"):
            table.find(key)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *[
            (encoding, "µ°é")
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ],
        ("cp1251", "Температура образца"),
    ],
)
def test_encodings(read, encoding, name):
    table = read(f"x,{name}\n{ROWS}".encode(encoding))
    assert table.column(name).tolist() == [10, -20, 30]
    assert bool(table.notes) == encoding.startswith("cp")


def test_a_stated_encoding_is_used_strictly(read):
    data = f"x,温度\n{ROWS}".encode("gbk")
    assert read(data, encoding="gbk").names == ("x", "温度")
    with pytest.raises(ValueError, match="not valid utf-8"):
        read(data, encoding="utf-8")


@pytest.mark.parametrize(
    "option",
    [
        {"encoding": "hex"},
        {"delimiter": "ab"},
        {"decimal": ";"},
        {"date_order": "x"},
        {"skip": -1},
        {"skip": 9},
    ],
    ids=str,
)
def test_bad_options_name_their_flag(read, option):
    with pytest.raises(ValueError, match="--" + next(iter(option)).replace("_", "-")):
        read(CLEAN, **option)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert read_table("-").column(2).tolist() == [10, -20, 30]


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.csv: No such file"):
        read_table(tmp_path / "absent.csv")


def test_a_header_of_years_needs_a_flag(read):
    text = "Country,2000,2010\nA,1.5,2.1\nB,2.5,3.0\nC,3.5,4.2\n"
    with pytest.raises(ValueError, match=r"line 1.*years.*--header"):
        read(text)
    assert read(text, header=True).column("2010").tolist() == [2.1, 3.0, 4.2]
    assert len(read("2000,2010\n2001,2012\n2002,2015\n")) == 3
