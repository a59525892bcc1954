"""Files with several tables or pages, and what is said of the lines that are left out."""

import random

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from polyquery.errors import BadValueError

PREAMBLES = [
    *("Station North", "", "# Current vs voltage", "# missing values are -99.99", "gain{d}5", "Run 2"),
    *("Date: 2024-01-31", "Samples{d}4{d}4", "----------", "# made on a Tuesday morning", "Operator{d}Kim"),
]
TITLES = ["", "Second series", "# method B", "Run 2", "Page 2 of 3"]
FOOTERS = ["", "End of data", "Trend{d}0.1", "# done", "Source: the bench", "-99.99"]
NAMES = [["t", "v"], ["t", "v", "temp"], ["year", "level", "depth"], ["conc", "signal"]]
CODES = ["-99.99", "-999", "9999", "NA", "***"]


def random_file(rng):
    """The text, and for each of its tables the (line, x, y) of every row."""
    delimiter, mark = rng.choice(",;\t "), rng.choice(["", "", "# "])
    lines = [line.format(d=delimiter) for line in rng.sample(PREAMBLES, rng.randrange(5))]
    tables, names = [], None
    for block in range(rng.randint(1, 3)):
        if block:
            lines += rng.sample(TITLES, rng.randrange(3))
        if not block or rng.random() < 0.6:  # otherwise this is another page
            names, x = rng.choice(NAMES), 1
            tables.append([])
        lines.append(mark + delimiter.join(names))
        count = rng.randint(4, 9)
        coded = rng.randrange(2 * count)
        for row in range(count):
            y = round(rng.uniform(10, 20), 2)
            cells = [str(x), rng.choice(CODES) if row == coded else str(y), "7"]
            lines.append(delimiter.join(cells[: len(names)]))
            tables[-1].append((len(lines), x, np.nan if row == coded else y))
            x += rng.randint(1, 3)
    if footer := rng.sample(FOOTERS, rng.randrange(3)):
        lines += [line.format(d=delimiter) for line in footer]
    return "\n".join(lines) + "\n", tables


def rows_of(table):
    return np.column_stack([table.lines, table.column(1), table.column(2)])


def test_random_files_give_their_rows_or_a_refusal(read):
    right, asked = 0, 0
    for seed in range(400):
        text, tables = random_file(random.Random(seed))
        if len(tables) > 1:
            with pytest.raises(BadValueError):
                rows_of(read(text))
        for number, rows in enumerate(tables, 1):
            asked += 1
            try:
                found = rows_of(read(text, table=number if len(tables) > 1 else None))
            except BadValueError:
                continue
            assert_array_equal(found, rows, err_msg=f"seed {seed}, table {number}:\n{text}")
            right += 1
    assert right > 0.9 * asked


def test_a_repeated_header_continues_rows_that_are_in_no_order(read):
    page = "x,y\n3,1\n1,2\n2,3\n"
    assert len(read(page + page)) == 6
    with pytest.raises(ValueError, match="2 tables"):
        read("First\n" + page + "Second\n" + page)


def test_a_comment_among_the_rows_is_no_header(read):
    table = read("x y\n1 2\n2 4\n# lamp changed\n3 6\n4 8\n")
    assert (len(table), table.warnings) == (4, ())


def test_rows_that_start_over_without_a_header_draw_a_warning(read):
    (warning,) = read("1 1\n2 2\n3 3\n\n\n1 11\n2 12\n3 13\n").warnings
    assert "start over at line 6" in warning


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("7,8,9\nx,y\n1,2\n3,4\n", "1 row of numbers outside the table, as settings or totals (line 1)"),
        ("id,x,y\na,1,2\nb,3,4\nTotal,4,6\nMean,2,3\n", "2 rows of numbers"),
        ("x,y\n1,5\n2,4\n3,7\n4,5\n10,21\n", "1 row (line 6)"),
    ],
)
def test_rows_of_numbers_that_are_left_out_are_counted(read, text, said):
    (warning,) = read(text).warnings
    assert said in warning


def test_skipping_is_advised_only_where_it_works(read):
    with pytest.raises(ValueError, match="--skip 1 "):
        read("1948 1950\n1948 1 2\n1949 3 4\n1950 5 6\n", header=False)
    for text in ("a b c\n1 2 3\n4 5 6\n7 8 9\n1 2\n", "a b c\n1 2 3\n4 6\n7 8 9\n1 2 3\n1 2\n4 5 6\n"):
        with pytest.raises(ValueError, match=r"write nan for a missing value$"):
            read(text)


def test_a_banner_above_rows_without_a_header(read):
    banner = "Made in 2003\n*** Mauna Loa ***\n*** September 2004 ***\nRows follow\n"
    text = banner + "".join(f"MLO {n} 4 0 316.5\n" for n in range(9))
    assert read(text).column(2).tolist() == list(range(9))


def test_page_headers_whose_names_begin_with_digits(read):
    header = "      24N\nYear  -90N  Glob\n"
    table = read(f"{header}1880 -4 -2\n1881 -3 -1\n\n{header}1882 -2 -7\n1883 -1 -5\n{header}")
    assert table.column("Glob").tolist() == [-2, -1, -7, -5]


def test_a_caption_before_the_names(read):
    table = read("NULL. -999.25 : null value\n~A DEPTH DT\n1 20.5\n2 -999.25\n3 22.5\n")
    assert_array_equal(table.column("DT"), [20.5, np.nan, 22.5])
