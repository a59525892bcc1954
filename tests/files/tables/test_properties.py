"""Random dialects read back the same, and random bytes are refused cleanly."""

import csv
import io
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from polyquery.errors import BadValueError

PREAMBLE = ["Sample A, run 2", "", "# comment", "Mass: 12.5 mg", "Area : 0,001 cm²", "Date: 2024-01-31"]
NOTES = ["ok", "café", "a, b; c", 'a 5" pipe', "run 5 of 7"]
FRAGMENTS = [*"0123456789,;.\t\n\r \"'#-+eD:/|x\0", "\n1,2", "nan", "2024-01-31", "Jan", "sep=", "−", "1,234"]


def spell(value, style, decimal):
    return format(value, style).translate(str.maketrans(".,", decimal + {".": ",", ",": "."}[decimal]))


@settings(max_examples=300)
@given(
    rows=st.lists(st.tuples(*[st.integers(-(10**9), 10**9)] * 2), min_size=2, max_size=8),
    style=st.sampled_from([".2f", ",.2f", ".12e", ".12E"]),
    decimal=st.sampled_from(".,"),
    delimiter=st.sampled_from(",;\t| "),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    preamble=st.lists(st.sampled_from(PREAMBLE), max_size=4),
    header=st.sampled_from(
        [[], [["load", "signal", "note"]], [["Load", "Signal", "Note"], ["kN", "V", "-"]]]
    ),
    note=st.none() | st.sampled_from(NOTES),
    trailing=st.booleans(),
)
def test_random_dialects_read_back(
    read, rows, style, decimal, delimiter, quoting, ending, encoding, preamble, header, note, trailing
):
    values = np.array(rows) / 100
    preamble = preamble if header else []
    records = header + [[spell(x, style, decimal), spell(y, style, decimal), note] for x, y in values]
    text = io.StringIO(newline="")
    text.writelines(line + ending for line in preamble)
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending).writerows(
        record[: 3 if note else 2] + [""] * (trailing and delimiter != " ") for record in records
    )
    table = read(text.getvalue().encode(encoding))
    assert_array_equal(table.column("load" if header else 1), values[:, 0])
    assert_array_equal(table.column("signal" if header else 2), values[:, 1])
    assert_array_equal(table.lines, len(preamble) + len(header) + 1 + np.arange(len(values)))


@pytest.mark.parametrize("size", [300, 5000, 100_000])
def test_random_bytes_are_refused(read, size):
    for seed in range(5):
        with pytest.raises(ValueError, match=r"^the table: "):
            read(random.Random(seed).randbytes(size))


@settings(max_examples=600)
@given(
    content=st.binary(max_size=60) | st.lists(st.sampled_from(FRAGMENTS), max_size=40).map("".join),
    header=st.sampled_from([None, True, False]),
)
def test_any_input_gives_columns_or_a_message(read, content, header):
    try:
        table = read(content, header=header)
        columns = [table.column(number + 1) for number in range(len(table.names))]
    except ValueError as error:
        assert type(error) is BadValueError
        assert str(error).startswith("the table: ")
    else:
        assert {len(column) for column in columns} == {len(table)}
