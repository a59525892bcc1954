"""Numbers and dates."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal


@pytest.fixture
def column(read):
    """Read cells, given with | between them, as a column beside one of whole numbers."""

    def column(cells, delimiter="\t", **options):
        rows = [f"{row}{delimiter}{cell}" for row, cell in enumerate(cells.split("|"))]
        return read("\n".join([f"n{delimiter}v", *rows]), **options).column("v")

    return column


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1.234|2.500", [1.234, 2.5]),
        ("1,234|2,5", [1.234, 2.5]),
        ("1,234|0,500", [1.234, 0.5]),
        ("1,234.5|2,000|7", [1234.5, 2000, 7]),
        ("1.234,5|2.000|7", [1234.5, 2000, 7]),
        ("1,234,567|2,000", [1234567, 2000]),
        ("12,34,567.5", [1234567.5]),
        ("1\u00a0234,5|1 000", [1234.5, 1000]),
        ("1'234.5|1’000", [1234.5, 1000]),
        ("−1.5|+.5|5.|1e−3|１２", [-1.5, 0.5, 5, 0.001, 12]),
        ("1.5D+02|0.12-105|1d0", [150, 0.12e-105, 1]),
        ("1||nan|NA|n/a|#DIV/0!|#N/A|#ЗНАЧ!|-|NULL|-1.#IND|2", [1, *[np.nan] * 10, 2]),
    ],
)
def test_numbers(column, cells, expected):
    assert_array_equal(column(cells), np.array(expected, dtype=float), strict=True)


@pytest.mark.parametrize(
    "cell",
    ["1_0", "10²", "1.2.3", "1,5", "0,123", "12 34", "(3)", "3-", "5%", "2 kg", "inf", "1e999", "1-100"],
)
def test_a_damaged_cell_is_refused_with_its_place(column, cell):
    with pytest.raises(ValueError, match=r"line 4, column 2 \('v'\)"):
        column(f"1.5|2.5|{cell}|3.5")


@pytest.mark.parametrize(
    ("cells", "delimiter", "with_point", "with_comma"),
    [
        ("1,234|5", "\t", [1234, 5], [1.234, 5]),
        ("1.234|5", ";", [1.234, 5], [1234, 5]),
        ("1.234|987", "\t", [1.234, 987], [1234, 987]),
        ("1.234|1,234", "\t", [1.234, 1234], [1234, 1.234]),
    ],
)
def test_ambiguous_marks_need_the_flag(column, cells, delimiter, with_point, with_comma):
    with pytest.raises(ValueError, match=r"ambiguous.*--decimal"):
        column(cells, delimiter)
    assert column(cells, delimiter, decimal="point").tolist() == with_point
    assert column(cells, delimiter, decimal="comma").tolist() == with_comma


def test_a_slipped_comma_is_not_taken_for_thousands(column):
    with pytest.raises(ValueError, match=r"line 3.*'1,234' is ambiguous"):
        column("0.512|1,234|2.345")


@pytest.mark.parametrize(
    ("row", "expected"), [("0,5;1,234", 1.234), ("0.5;1,234", 1234), ("0.5;1.234", 1.234)]
)
def test_another_column_settles_the_mark(read, row, expected):
    assert read(f"x;y\n{row}\n").column("y").tolist() == [expected]


@pytest.mark.parametrize(
    "cells",
    [
        "2024-01-31|2024-02-01",
        "2024/1/31|2024/2/1",
        "31/01/2024|01/02/2024",
        "1/31/2024|2/1/2024",
        "31.01.24|1.2.24",
        "31 Jan 2024|1 February 2024",
        "31-JAN-24|01-FEB-24",
        "Wed, Jan 31, 2024|February 1st, 2024",
    ],
)
def test_days(column, cells):
    assert_array_equal(
        column(cells + "|"), np.array(["2024-01-31", "2024-02-01", "NaT"], "M8[D]"), strict=True
    )


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2024-03", "2024-03-01"),
        ("03.04.2024", "2024-04-03"),
        ("2024-01-31 14:30", "2024-01-31T14:30"),
        ("1/31/2024 12:05:09 AM", "2024-01-31T00:05:09"),
        ("1/31/2024 2:05 pm", "2024-01-31T14:05"),
        ("2024-01-31T14:30:00.25Z", "2024-01-31T14:30:00.250"),
        ("2024-01-31T00:30:00.123456789+05:30", "2024-01-30T19:00:00.123456789"),
        ("1600-01-31 23:00-0200", "1600-02-01T01:00"),
    ],
)
def test_times(column, cell, expected):
    assert column(cell)[0] == np.datetime64(expected)


def test_a_date_and_its_time_stay_together_between_spaces(read):
    table = read("when  y\n2024-01-31 14:30:00  1\n2024-01-31 14:31:00  2\n")
    assert np.diff(table.column("when")) == np.timedelta64(60, "s")


@pytest.mark.parametrize(
    ("order", "day"), [("dmy", "2005-04-03"), ("mdy", "2005-03-04"), ("ymd", "2003-04-05")]
)
def test_ambiguous_dates_need_the_flag(column, order, day):
    with pytest.raises(ValueError, match=f"ambiguous.*--date-order {order}"):
        column("03/04/05")
    assert column("03/04/05", date_order=order)[0] == np.datetime64(day)


@pytest.mark.parametrize(
    "cell",
    ["2023-02-29", "2024-13-01", "2024-01-00", "2024-01-31 25:00", "2024-01-31 10:00Z", "45322", "soon"],
)
def test_a_damaged_date_is_refused_with_its_place(column, cell):
    with pytest.raises(ValueError, match=r"line 4, column 2 \('v'\)"):
        column(f"2024-01-01|2024-01-02|{cell}|2024-01-04")


def test_dates_in_two_orders_are_refused(column):
    with pytest.raises(ValueError, match=r"line 4.*not a valid date"):
        column("13/01/2024|14/01/2024|01/15/2024")
