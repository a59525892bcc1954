"""Elapsed times."""

import numpy as np
import pytest


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("0:05:00", 300),
        ("125:00:01.5", 450_001.5),
        ("-0:00:30", -30),
        ("01:02.5", 62.5),
        ("2 days 01:00:00", 176_400),
    ],
)
def test_forms(read, cell, seconds):
    assert read(f"t,y\n{cell},1\n").column("t")[0] / np.timedelta64(1, "s") == seconds


@pytest.mark.parametrize(("cell", "message"), [("5:30", "write all three"), ("0:61:00", "60 or more")])
def test_refusals(read, cell, message):
    with pytest.raises(ValueError, match=f"line 2.*{message}"):
        read(f"t,y\n{cell},1\n").column("t")


def test_times_of_day_that_pass_midnight_draw_a_warning(read):
    _, (warning,) = read("t,y\n23:50:00,1\n00:00:00,2\n").column_and_warnings("t")
    assert "line 3" in warning
