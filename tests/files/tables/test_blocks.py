"""A file that is read in blocks gives what it gives when read whole, with pyarrow and without."""

import bz2
import gzip
import io
import lzma
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from polyquery.errors import BadValueError
from polyquery.files import scratch
from polyquery.files.tables import read_table
from polyquery.files.tables.blocks import columns, sources, threads
from polyquery.files.tables.blocks.pieces import RegularPiece
from polyquery.files.tables.blocks.regular import regularity
from tests.untidy_tables import all_about, untidy_table

ROWS = "".join(f"{n}.5,{n % 7}.25\n" for n in range(60))


@pytest.fixture(params=["pyarrow", "numpy"])
def engine(request, monkeypatch):
    if request.param == "pyarrow":
        pytest.importorskip("pyarrow")
    else:
        monkeypatch.setitem(sys.modules, "pyarrow", None)


@pytest.mark.parametrize("seed", range(60))
def test_blocks_change_no_value_and_no_message(monkeypatch, in_small_blocks, seed):
    monkeypatch.setattr(columns, "HEAD_ROWS", 5)  # so that the head often misleads
    whole = all_about(*untidy_table(seed))
    in_small_blocks([40, 150, 400][seed % 3])
    assert all_about(*untidy_table(seed)) == whole
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert all_about(*untidy_table(seed)) == whole


@pytest.mark.parametrize(
    ("usual", "late"),
    [
        *(
            ("0.25", cell)
            for cell in ["inf", "1e999", "nan(1)", "0x10", "1_0", "0,5", "1,234", "1,234.5", "1D2"]
        ),
        *(("1,234", cell) for cell in ["0,123", "1,5", "1.5"]),
        *(("7", cell) for cell in ["1,5", "9007199254740993", "99999999999999999999", "-999"]),
        *(("03/04/2024", cell) for cell in ["13/04/2024", "04/13/2024", "04/04/2024 10:00:00.5", "5"]),
    ],
)
def test_a_late_cell_counts_for_the_whole_column(engine, monkeypatch, in_small_blocks, usual, late):
    monkeypatch.setattr(columns, "HEAD_ROWS", 5)
    data = ("n;v\n" + "".join(f"{n};{late if n == 30 else usual}\n" for n in range(45))).encode()
    whole = all_about(data, {})
    in_small_blocks()
    assert all_about(data, {}) == whole


def test_every_double_is_the_nearest(engine, read, in_small_blocks):
    numbers = np.random.default_rng(0).integers(0x7FF << 52, size=500).view(float).tolist()
    cells = [
        *map(repr, numbers),
        *(f"{number:.19e}" for number in numbers),
        "-0.0",
        "2.2250738585072011e-308",
    ]
    cells += ["9007199254740993.0", "9007199254740993.00000000000000000001", "2.4703282292062328e-324"]
    in_small_blocks(2000)
    table = read("n,v\n" + "".join(f"{n},{cell}\n" for n, cell in enumerate(cells)), missing=("none",))
    assert table.column("v").tobytes() == np.array(list(map(float, cells))).tobytes()


def test_only_an_irregular_block_is_split_line_by_line(read, in_small_blocks):
    in_small_blocks()
    table = read(f"x,y\n{ROWS}# a comment\n{ROWS}7\n{ROWS}")
    kinds = [isinstance(piece, RegularPiece) for piece in table.content.pieces]
    assert kinds.count(False) == 1 < kinds.count(True)


@pytest.mark.parametrize(
    ("text", "delimiter", "expected"),
    [
        ("1,2\r\n-3,\r\n,4", ",", (2, True)),
        ('"a, b",1e5\n"c ""d""","2"', ",", (2, True)),
        ("  1   2\n 3\t4 ", " ", (2, True)),
        ("1,2\nNA,NA", ",", (2, False)),
        ("1,2\n # 3,4", ",", (2, False)),
        ("1,2\nx,24N", ",", (2, False)),
        ("1,2\n3\n4,5,6", ",", None),
        ('1, "a,b"\n2, "c,d"', ",", None),
        ('1,"a\nb",2', ",", None),
    ],
)
def test_regularity(text, delimiter, expected):
    found = regularity(text.encode(), delimiter)
    assert (found and found[:2]) == expected


def test_memory_does_not_grow_with_the_file(engine, read, tmp_path, in_small_blocks, monkeypatch):
    def peak(rows):
        (path := tmp_path / "rows.csv").write_text(
            "x,y\n" + "0.5,1.25\n1.5,-999\n2.5,3\n3.5,4\n" * (rows // 4)
        )
        tracemalloc.start()
        assert np.isnan(read_table(path).column("y")[1])
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    in_small_blocks(1 << 14)
    monkeypatch.setattr(scratch, "BLOCK_ROWS", 2048)
    monkeypatch.setattr(sources, "CHUNK_BYTES", 1 << 14)
    monkeypatch.setattr(sources, "MAX_LINE_BYTES", 1 << 14)
    monkeypatch.setattr(threads, "_MOST_THREADS", 1)
    read("x,y\n" + ROWS * 40).column("y")  # whatever is imported on first use
    assert peak(110_000) - peak(10_000) < 100_000 * 2  # a column alone would take 8 bytes a row


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files_and_their_members(read, pack):
    text = f"x,y\n{ROWS}".encode()
    assert all_about(pack(text[:101]) + pack(text[101:]), {}) == all_about(text, {})
    with pytest.raises(BadValueError, match=r"^the table: the compressed file is cut short"):
        read(pack(text)[:-5])
    damaged = bytearray(pack(text))
    damaged[len(damaged) // 2] ^= 0x10
    with pytest.raises(BadValueError, match=r"^the table: the compressed file is damaged"):
        read(bytes(damaged))


@pytest.mark.parametrize("rows", [1, 1000])
def test_a_file_may_grow_while_it_is_read_but_not_change(tmp_path, in_small_blocks, rows):
    in_small_blocks()
    (path := tmp_path / "log.csv").write_text(f"x,y\n{ROWS}")
    table = read_table(path)
    with path.open("a") as stream:
        stream.write(ROWS)
    assert_array_equal(table.column("x"), np.arange(60) + 0.5)
    path.write_text("x,y\n" + "1,2\n" * rows)
    with pytest.raises(BadValueError, match=r"log\.csv: the file changed while it was being read"):
        table.column("y")


def test_parquet_is_read_by_row_groups_in_the_chosen_columns(read, in_small_blocks):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    values = {
        "time": np.datetime64("2024-01-01T00:00", "ms") + np.arange(50),
        "stamp": 2**60 + np.arange(50),
        "y": arrow.array([None if n == 33 else n / 4 for n in range(50)], arrow.float32()),
        "text": [f"{n},5" if n != 41 else "oops" for n in range(50)],
        "spoilt": np.arange(50.0),
    }
    parquet.write_table(arrow.table(values), stream := io.BytesIO(), row_group_size=16)
    data, place = bytearray(stream.getvalue()), parquet.read_metadata(stream).row_group(2).column(4)
    data[place.data_page_offset : place.data_page_offset + 8] = b"\xff" * 8
    in_small_blocks(in_memory=100)
    table = read(bytes(data))
    assert_array_equal(table.column("time"), values["time"], strict=True)
    assert_array_equal(table.column("stamp"), values["stamp"], strict=True)
    assert table.cells(2)[-1] == str(2**60 + 49)
    assert_array_equal(table.column("y"), np.where(np.arange(50) == 33, np.nan, np.arange(50) / 4))
    with pytest.raises(BadValueError, match=r"line 42, column 4 \('text'\): 'oops' is not a number"):
        table.column("text")
    with pytest.raises(BadValueError, match="the table: cannot be read as Parquet"):
        table.column("spoilt")
