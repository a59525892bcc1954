import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from polyquery.cli.callables.last_number import OutputError, last_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1\n2\n-3\r\n\ndone\n", -3),
        ("x=0.5 y=+.25", 0.25),
        ("7 1.0D-3", 1e-3),
        ("7 -2.5d+02", -250),
        ("7 1.Q2", 100),
        ("7 1.0-103", 1e-103),
        ("7 -0.25+120", -0.25e120),
        ("The drag is 1.5.", 1.5),
        ("7 drag....15", 15),
        ("7 run2:1.5", 1.5),
        ("1.5 in run2, v1.2.3, out-3.dat, /tmp/a/4.txt, x86_64", 1.5),
        ("1.5 m/s^2 m^-2 m**2 m²", 1.5),
        ("7 1.5kN", 1.5),
        ("7 1.5e3eV", 1500),
        ("7 1.5m/s", 1.5),
        ("7 −1.5e−3", -1.5e-3),
        ("\x1b[1;32m1.5\x1b[0m", 1.5),
        ('{"x": 7, "y": [1.5]}', 1.5),
        ("7, 15,", 15),
        ("0.25,125.5", 125.5),
        ("-1,0.367", 0.367),
        ("0.25,-3", -3),
        ("nan at first, then 1.5 nanometres of information", 1.5),
    ],
)
def test_the_last_number_is_read(text, value):
    assert last_number(text) == value


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["{!r}", "{:.17E}", "{:+.17g}"]))
def test_no_digit_is_lost(value, form):
    assert last_number(f"step 3: y={form.format(value)}\n") == value


@pytest.mark.parametrize(
    "ending",
    ["nan", "NaN.", "-nan(ind)", "-Inf", "+Infinity m", "∞", "*****", "y*****", "NA", "None", "null}"],
)
def test_a_missing_value_does_not_uncover_the_number_before(ending):
    with pytest.raises(OutputError, match="the last value printed is"):
        last_number(f"x = 0.5\ny = {ending}\nfinished\n")


@pytest.mark.parametrize(
    "numeral",
    [
        *["1,5", "-0,25E-3", "1,234", "1,234.5", "1.234,5", "1,234,567.8", "1'234.5", "1\u202f234.5"],
        *["12:30", "2024-01-31", "3/4", "10^-3", "10-100", "1.2.3", "2nd", "0x1F", "1+2j", "2.5j"],
        *["1.5e", "1.5e-", "1.0E 03", "1.500-2.500", "1.500*****", "1.#INF", "--5"],
    ],
)
def test_what_could_be_misread_is_refused(numeral):
    with pytest.raises(OutputError, match=re.escape(f"{numeral!r}, is not clearly one number")):
        last_number(f"7 {numeral}")


@pytest.mark.parametrize(("text", "reason"), [(" \n", "nothing was printed"), ("run2 ok\n", "'run2 ok'")])
def test_no_number(text, reason):
    with pytest.raises(OutputError, match=reason):
        last_number(text)
